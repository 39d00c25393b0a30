# Stand in for library(sphstan) in rpy2's R, where the package need not be installed.
# Returns the environment that plays the part of its namespace.
function(folder, transport) {
  code <- new.env(parent = baseenv())
  for (file in list.files(file.path(folder, "R"), "[.]R$", full.names = TRUE)) {
    sys.source(file, code, keep.source = FALSE)
  }
  # An installed sphstan reads this too, and so leaves reticulate unloaded.
  options(sphstan.transport = transport)
  code$.onLoad()

  declared <- parseNamespaceFile(basename(folder), dirname(folder))
  homes <- list()
  for (import in declared$imports) {
    homes[import[[2]]] <- import[[1]]
    for (name in import[[2]]) code[[name]] <- getExportedValue(import[[1]], name)
  }
  attach(mget(declared$exports, code), name = "sph_stan", warn.conflicts = FALSE)
  apply(declared$S3methods, 1, function(method) {
    generic <- method[[1]]
    class <- method[[2]]
    # Methods for other packages' generics wait for those packages. stats sees base's generics.
    package <- if (is.na(method[[4]])) c(homes[[generic]], "stats")[[1]] else method[[4]]
    register <- function(...) {
      registerS3method(generic, class, code[[paste0(generic, ".", class)]], asNamespace(package))
    }
    setHook(packageEvent(package, "onLoad"), register)
    if (package == "stats" || isNamespaceLoaded(package)) register()
  })

  # rpy2 would print R's conditions and lose their classes, so they go back as data.
  code$fit_for_python <- function(names, values) {
    conditions <- list()
    keep <- function(condition, otherwise) {
      # The last is the broad class, such as sph_data_warning.
      class <- rev(c(otherwise, grep("^sph_.*_", class(condition), value = TRUE)))[[1]]
      conditions[[length(conditions) + 1]] <<- code$encode_message(list(
        class = class, message = paste(conditionMessage(condition), collapse = ""),
        kind = condition[["kind"]], advice = condition[["advice"]],
        rows = I(as.character(condition[["rows"]])), terms = I(as.character(condition[["terms"]]))
      ))
      NULL
    }
    value <- withCallingHandlers(
      tryCatch(
        do.call(code$sph_lm, stats::setNames(values, names), envir = globalenv()),
        error = function(condition) keep(condition, "sph_input_error"),
        interrupt = function(condition) keep(condition, "interrupt")
      ),
      warning = function(condition) {
        keep(condition, "sph_data_warning")
        invokeRestart("muffleWarning")
      }
    )
    if (!is.null(value)) value$call[[1]] <- quote(sph_lm)
    list(value, conditions)
  }

  # A Python sequence of one value is not the same prior as that value alone.
  code$prior_from_python <- function(message) {
    sent <- code$decode_message(message)
    sent$fields[sent$sequences] <- lapply(sent$fields[sent$sequences], I)
    code$as_prior(sent$fields)
  }
  code
}
