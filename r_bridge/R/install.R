#' Give sphstan a Python
#'
#' @description
#' sphstan computes in Python, and carries its own copy of the Python package `sph_stan`. With
#' reticulate 1.41 or later there is nothing to do: the first fit downloads a Python and the
#' libraries that it needs, and keeps them in a cache.
#'
#' With an older reticulate, or to work offline later, run `sph_install()` once. It puts those
#' libraries in the virtual environment `"r-sphstan"`, which sphstan then uses.
#'
#' The environment variable `RETICULATE_PYTHON` overrides both. If that Python has its own
#' `sph_stan`, that one is used.
#' @param python A Python of version 3.11 or later, on which to base the environment. By default,
#'   the first that is found on the `PATH`.
#' @return The environment's Python, invisibly.
#' @examples
#' \dontrun{
#' sph_install()
#' }
#' @export
sph_install <- function(python = NULL) {
  # R puts the system's libraries first, where another Python's libpython would be found.
  if (nzchar(before <- Sys.getenv("LD_LIBRARY_PATH"))) {
    on.exit(Sys.setenv(LD_LIBRARY_PATH = before))
    folders <- strsplit(before, ":", fixed = TRUE)[[1]]
    is_system <- grepl("^/usr/lib(64|/[^/]*-linux-[^/]*)?/?$", folders)
    Sys.setenv(LD_LIBRARY_PATH = paste(folders[!is_system], collapse = ":"))
  }
  python <- recent_python(python)
  run <- function(program, ...) {
    if (system2(program, shQuote(c(...))) != 0) {
      engine_error("sph_install() could not run ", basename(program), " ", ..1, " ", ..2, ".")
    }
  }
  # An environment is used only once it is marked, so a failed install is never picked up.
  unlink(finished_mark())
  run(python, "-m", "venv", own_environment())
  run(own_python(), "-m", "pip", "install", "--quiet", python_requirements())
  file.create(finished_mark())
  message("sphstan is ready.", if (reticulate::py_available()) " Restart R to use it.")
  invisible(own_python())
}

engine_error <- function(...) {
  stop(errorCondition(paste0(...), class = c("sph_engine_error", "sph_error")))
}

own_environment <- function() path.expand(file.path(reticulate::virtualenv_root(), "r-sphstan"))

finished_mark <- function() file.path(own_environment(), "sphstan-installed")

own_python <- function() {
  is_windows <- .Platform$OS.type == "windows"
  file.path(own_environment(), if (is_windows) "Scripts/python.exe" else "bin/python")
}

recent_python <- function(given) {
  names <- if (is.null(given)) c("python3", "python", paste0("python3.", 14:11)) else given
  is_recent <- function(path) {
    test <- c("-c", shQuote("import sys; sys.exit(sys.version_info < (3, 11))"))
    nzchar(path) && system2(path, test, stdout = FALSE, stderr = FALSE) == 0
  }
  found <- Find(is_recent, unname(Sys.which(path.expand(names))))
  if (is.null(found)) {
    engine_error(
      "sphstan needs Python 3.11 or later, and found none among ", quoted(names), ". Install one ",
      "from python.org and run sph_install() again. Or update reticulate to 1.41 or later, which ",
      "downloads its own."
    )
  }
  found
}

# The folder that holds sph_stan, or "". Git on Windows may have left its link as a plain file.
carried_folder <- function() {
  folder <- system.file("python", package = "sphstan")
  if (nzchar(folder) && dir.exists(file.path(folder, "sph_stan"))) folder else ""
}

python_requirements <- function(folder = carried_folder(),
                                origin = utils::packageDescription("sphstan")) {
  if (nzchar(folder)) {
    lines <- readLines(file.path(folder, "pyproject.toml"))
    lines <- lines[-seq_len(match("dependencies = [", lines))]
    listed <- grep("^ *\"", lines[seq_len(match("]", lines))], value = TRUE)
    return(sub("^ *\"(.*)\",$", "\\1", listed))
  }
  # Without that copy, the Python package comes from where this one came from.
  if (isTRUE(origin$RemoteType %in% c("xgit", "git2r", "git"))) {
    return(paste0("sph_stan @ git+", origin$RemoteUrl, "@", origin$RemoteSha))
  }
  if (identical(origin$RemoteType, "local")) {
    return(sub("[/\\]r_bridge[/\\]?$", "", origin$RemoteUrl))
  }
  engine_error(
    "This copy of sphstan lacks its Python package. Install it again with remotes::install_git() ",
    "or remotes::install_local()."
  )
}

# Tells reticulate what is needed, which downloads nothing until Python starts.
declare_python <- function() {
  if (reticulate::py_available() || nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    return(invisible())
  }
  if (file.exists(finished_mark())) {
    reticulate::use_python(own_python(), required = TRUE)
  } else if ("py_require" %in% getNamespaceExports("reticulate")) {
    require_packages <- getExportedValue("reticulate", "py_require")
    require_packages(python_requirements(), python_version = ">=3.11")
  }
}

# Another package may start Python before the first fit, at which any fault will show. This waits
# for reticulate, which a saved fit does not need, and which is not safe to load inside rpy2.
declare_python_early <- function() {
  declare <- function(...) if (!file.exists(finished_mark())) try(declare_python(), silent = TRUE)
  is_loaded <- isNamespaceLoaded("reticulate")
  if (is_loaded) declare() else setHook(packageEvent("reticulate", "onLoad"), declare)
}

import_service <- function() {
  declare_python()
  # It goes last, so that a Python's own sph_stan is preferred.
  if (nzchar(folder <- carried_folder())) {
    reticulate::import("sys", convert = FALSE)$path$append(folder)
  }
  reticulate::import("sph_stan.r._service", convert = FALSE)
}

how_to_install <- function(cause, python = active_python(),
                           is_chosen = nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
  paste0(
    "sphstan computes in Python, and could not start",
    if (!is.null(python)) paste0(" with ", python), ".\n",
    if (is_chosen) "RETICULATE_PYTHON names that Python. Unset it, as in your .Renviron.\n",
    "Run sphstan::sph_install() once, and restart R. That needs Python 3.11 or later, and a ",
    "connection to PyPI. Without Python, a saved fit still gives summary(), coef() and confint() ",
    "at the default level.\n",
    "The cause: ", trimws(cause)
  )
}

active_python <- function() if (reticulate::py_available()) reticulate::py_config()$python
