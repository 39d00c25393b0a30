# What was asked of ggeffects, which passes little of it on to insight::get_predicted().

# The arguments of ggpredict(), or NULL if `caller` is not of that package.
asked_of_ggeffects <- function(caller) {
  in_ggeffects <- function(frame) environmentName(topenv(frame)) == "ggeffects"
  has_question <- function(frame) {
    in_ggeffects(frame) && all(c("type", "terms", "condition") %in% names(frame))
  }
  frame <- if (in_ggeffects(caller)) Find(has_question, sys.frames(), right = TRUE)
  if (is.null(frame)) {
    return(NULL)
  }
  if (!is.null(frame[["vcov"]]) || !is.null(frame[["vcov.fun"]])) {
    refuse("ggpredict() does not take vcov for this fit. Give method or cluster to sph_lm().")
  }
  type <- c(frame[["type"]], "fixed")[[1]]
  if (!type %in% c("fixed", "fe", "random", "re")) {
    refuse(
      "ggpredict() takes type = \"fixed\" or \"random\" for this fit. For new responses, add ",
      "interval = \"prediction\"."
    )
  }
  named <- c(trimws(sub("[[].*", "", frame[["terms"]])), names(frame[["condition"]]))
  list(
    level = c(frame[["ci_level"]], frame[["ci.lvl"]], NA)[[1]], interval = frame[["interval"]],
    # It fills in some level of a grouping that was not asked about.
    group_columns = if (type %in% c("random", "re")) named
  )
}

# The `re.form` that keeps the groupings by these columns.
group_terms_by <- function(object, columns) {
  kept <- Filter(function(group) all(group$by %in% columns), object[["groups"]])
  bars <- unlist(lapply(unname(kept), function(group) {
    by <- Reduce(function(left, right) call(":", left, right), lapply(group$by, as.name))
    lapply(group$pieces, function(piece) bquote((.(piece$terms[[2]]) | .(by))))
  }))
  if (length(bars)) stats::as.formula(call("~", sum_of(bars))) else NA
}
