library(testthat)
library(sphstan)

# CRAN allows two cores. The chains heed that by themselves, and BLAS is told before Python starts.
if (!tolower(Sys.getenv("_R_CHECK_LIMIT_CORES_")) %in% c("", "false")) {
  Sys.setenv(OMP_NUM_THREADS = 2, OPENBLAS_NUM_THREADS = 2)
}
# Left to itself, reticulate 1.41 and later would download a Python, which CRAN does not allow.
Sys.setenv(RETICULATE_USE_MANAGED_VENV = "no")

if (reticulate::py_module_available("numba")) {
  test_check("sphstan")
} else {
  message("Skipped every test that fits, since no Python has the libraries of sph_stan.")
  test_check("sphstan", filter = "install", load_helpers = FALSE)
}
