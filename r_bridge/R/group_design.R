# The labels and columns of each grouping, for the rows of a fit and for new ones.

# For every row of the data, so that a missing value can drop its row from the whole model.
group_frames <- function(groups, data) {
  lapply(groups, function(group) {
    home <- environment(group$pieces[[1]]$formula)
    group$labels <- lapply(group$by, function(name) eval(as.name(name), data, home))
    group$frames <- lapply(group$pieces, function(piece) {
      rows <- if (length(all.vars(piece$formula))) data else data.frame(group$labels[[1]])
      frame_for_new_rows(stats::model.frame(piece$formula, rows, na.action = stats::na.pass), rows)
    })
    group
  })
}

complete_in_groups <- function(groups) {
  parts <- lapply(groups, function(group) c(group$labels, Filter(ncol, group$frames)))
  do.call(stats::complete.cases, unname(do.call(c, parts)))
}

# Whole numbers have one spelling, whether they are stored as integers or not.
label_text <- function(labels) {
  text <- lapply(labels, function(values) {
    text <- as.character(values)
    whole <- if (is.numeric(values)) which(values == round(values)) else integer()
    replace(text, whole, sprintf("%.0f", unclass(values)[whole]))
  })
  replace(do.call(paste, c(text, sep = ":")), !do.call(stats::complete.cases, labels), NA)
}

group_design <- function(group, positions) {
  labels <- lapply(group$labels, `[`, positions)
  text <- label_text(labels)
  pieces <- lapply(group$frames, columns_of_frame, positions)
  columns <- lapply(pieces, `[[`, "x")
  widths <- vapply(columns, ncol, integer(1))
  if (!all(widths)) refuse("Nothing varies in a group term. For an intercept, write (1 | g).")
  starts <- cumsum(widths) - widths
  set_of <- function(piece, start, width) start + (seq_len(width) - 1) * !piece$correlated
  list(
    by = group$by, levels = unique(stats::na.omit(text[do.call(order, labels)])), labels = text,
    columns = do.call(cbind, columns), sets = unlist(Map(set_of, group$pieces, starts, widths)),
    pieces = lapply(pieces, `[`, c("terms", "xlevels", "contrasts"))
  )
}

groups_in_rows <- function(groups, kept) {
  lapply(groups, function(group) {
    group$labels <- group$labels[kept]
    group$columns <- group$columns[kept, , drop = FALSE]
    group
  })
}

new_groups <- function(groups, newdata) {
  lapply(groups, function(group) {
    if (length(absent <- setdiff(group$by, names(newdata)))) {
      refuse(
        "newdata lacks the group column ", quoted(absent), ". Add it, with a new label for a ",
        "level not seen before, or pass re.form = NA for the population's line."
      )
    }
    columns <- lapply(group$pieces, new_columns, newdata)
    if (any(vapply(columns, is.null, logical(1)))) {
      refuse("newdata lacks a column of the varying terms ", quoted(colnames(group$columns)), ".")
    }
    labels <- as.list(newdata[group$by])
    list(
      labels = label_text(labels), numbers = I(unname(vapply(labels, is.numeric, logical(1)))),
      columns = do.call(cbind, columns)
    )
  })
}

memberships_for_python <- function(groups) {
  if (length(groups)) {
    lapply(groups, function(group) {
      found <- unique(group$labels[!is.na(group$labels)])
      list(
        found = I(found), codes = I(match(group$labels, found)), columns = unname(group$columns),
        numbers = group[["numbers"]]
      )
    })
  }
}

groupings_for_python <- function(groups) {
  if (length(groups)) {
    lapply(groups, function(group) {
      list(levels = I(group$levels), terms = I(colnames(group$columns)), sets = I(group$sets))
    })
  }
}

# The names of the groupings that `re.form` keeps, or NULL for all.
kept_groups <- function(object, re.form) {
  if (is.null(re.form)) {
    return(NULL)
  }
  if (identical(re.form, NA)) {
    return(I(character()))
  }
  if (!inherits(re.form, "formula")) refuse("re.form must be NULL, NA or a formula of group terms.")
  wanted <- group_terms(split_bars(re.form[[length(re.form)]])$bars, globalenv())
  if (!length(wanted)) {
    return(I(character()))
  }
  fitted <- group_terms(split_bars(model_formula(object)[[3]])$bars, globalenv())
  known <- names(ngrps(object))
  I(unname(vapply(wanted, function(group) {
    same <- Filter(function(other) setequal(other$by, group$by), fitted)
    if (!length(same) || !identical(varying_terms(same[[1]]), varying_terms(group))) {
      refuse("re.form must keep or drop all the terms of a group, among ", quoted(known), ".")
    }
    Find(function(name) setequal(strsplit(name, ":")[[1]], unlist(strsplit(group$by, ":"))), known)
  }, "")))
}

varying_terms <- function(group) {
  sort(unlist(lapply(group$pieces, function(piece) {
    terms <- stats::terms(piece$formula)
    c(if (attr(terms, "intercept")) "1", attr(terms, "term.labels"))
  })))
}
