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
    import_service(),
    error = function(error) engine_error(how_to_install(conditionMessage(error)))
  )
  builtins <- reticulate::import_builtins(convert = FALSE)
  # Every reticulate maps a raw vector to a bytearray and back, but not all map bytes.
  function(request) reticulate::py_to_r(builtins$bytearray(service$handle(request)))
}
