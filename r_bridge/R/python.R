# Calls into Python. Only `transport` differs between reticulate and rpy2.

protocol <- 1
session <- new.env()

ask_python <- function(operation, ...) {
  request <- list(protocol = protocol, operation = operation, arguments = list(...))
  request <- encode_message(request)
  reply <- decode_message(transport()(request))
  for (found in reply$warnings) warning(as_warning(found))
  if (isTRUE(reply$interrupted)) {
    # Not an error, which try() in a loop over fits would swallow.
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
  }
  if (!is.null(reply$error)) {
    stop(errorCondition(reply$error$message, class = c(reply$error$class, "sph_error")))
  }
  reply$value
}

as_warning <- function(found) {
  classes <- unique(c(sprintf("sph_%s_warning", found$kind), found$class, "sph_warning"))
  warningCondition(
    found$message,
    kind = found$kind, rows = found$rows, terms = found$terms, advice = found$advice,
    class = classes
  )
}

ask_about <- function(object, operation, ...) {
  ask_python(operation, fit = checked_fit(object)$saved, ...)
}

# A function from the bytes of a request to those of its reply.
transport <- function() {
  from_rpy2 <- getOption("sphstan.transport")
  if (!is.null(from_rpy2)) {
    return(from_rpy2)
  }
  if (is.null(session$transport)) session$transport <- reticulate_transport()
  session$transport
}

reticulate_transport <- function() {
  service <- tryCatch(
    reticulate::import("sph_stan.r._service", convert = FALSE),
    error = function(error) {
      message <- how_to_install(conditionMessage(error))
      stop(errorCondition(message, class = c("sph_engine_error", "sph_error")))
    }
  )
  builtins <- reticulate::import_builtins(convert = FALSE)
  # Every reticulate maps a raw vector to a bytearray and back, but not all map bytes.
  function(request) reticulate::py_to_r(builtins$bytearray(service$handle(request)))
}

how_to_install <- function(cause, config = active_python(),
                           windows = .Platform$OS.type == "windows") {
  paste0(
    "sphstan needs the Python package sph_stan, and could not load it",
    if (!is.null(config)) paste0(" with ", config$python), ".\n",
    if (is.null(config) || is_temporary(config)) {
      own_python_steps(!is.null(config), windows)
    } else {
      paste0(
        "Install it from your clone of the project, with Python 3.11 or later:\n\n",
        "    ", shQuote(config$python), " -m pip install /path/to/clone\n\n",
        "Or set RETICULATE_PYTHON to a Python that has it. Then restart R.\n"
      )
    },
    "The cause: ", trimws(cause)
  )
}

active_python <- function() {
  if (reticulate::py_available()) reticulate::py_config()
}

# Left to choose, reticulate 1.41 and later has uv make a Python, which has no pip and may not last.
is_temporary <- function(config) {
  isTRUE(config$ephemeral) ||
    grepl("/(archive|builds|environments)-v[0-9]+/", gsub("\\", "/", config$python, fixed = TRUE))
}

own_python_steps <- function(is_temporary, windows) {
  folder <- path.expand("~/.venvs/sph_stan")
  python <- file.path(folder, if (windows) "Scripts/python.exe" else "bin/python")
  quoted <- function(path) shQuote(path, if (windows) "cmd" else "sh")
  paste0(
    if (is_temporary) "That is a temporary Python of reticulate's own, so install nothing there.\n",
    "In a terminal, with Python 3.11 or later and your clone of the project, run:\n\n",
    "    ", if (windows) "py" else "python3", " -m venv ", quoted(folder), "\n",
    "    ", quoted(python), " -m pip install /path/to/clone\n\n",
    "Then add this line to ", path.expand("~/.Renviron"), ", and restart R:\n\n",
    "    RETICULATE_PYTHON=\"", python, "\"\n\n"
  )
}
