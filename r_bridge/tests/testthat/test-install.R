test_that("a failure to start names its cause and the way out", {
  message <- how_to_install("No module named 'numpy'", "/usr/bin/python3", is_chosen = TRUE)
  for (part in c("/usr/bin/python3", "Unset it", "sph_install()", "No module named 'numpy'")) {
    expect_match(message, part, fixed = TRUE)
  }
  expect_false(grepl("Unset", how_to_install("No Python", NULL, is_chosen = FALSE)))
})

test_that("the requirements are those of the Python package that is carried", {
  required <- python_requirements()
  expect_true(all(c("numba", "pandas", "xarray") %in% sub("[<>].*", "", required)))
  expect_false(any(grepl("^ |\"|#|pytest", required)))
})

test_that("without that copy, the Python package comes from the same source", {
  from_git <- list(RemoteType = "xgit", RemoteUrl = "https://example.org/a.git", RemoteSha = "12ab")
  expect_equal(python_requirements("", from_git), "sph_stan @ git+https://example.org/a.git@12ab")
  from_clone <- list(RemoteType = "local", RemoteUrl = "C:/code/clone/r_bridge")
  expect_equal(python_requirements("", from_clone), "C:/code/clone")
  expect_error(python_requirements("", list()), "lacks its Python package")
})

test_that("sph_install() says when there is no Python to build on", {
  expect_error(sph_install("no-such-python"), "needs Python 3.11", class = "sph_engine_error")
})

test_that("a saved fit gives its summary, coefficients and intervals without Python", {
  fit <- readRDS(test_path("fixtures", "format-4.rds"))$fit
  before <- options(sphstan.transport = function(request) stop("Python was called."))
  on.exit(options(before))
  table <- coef(summary(fit))
  expect_equal(coef(fit), table[, "mean"])
  expect_equal(unname(confint(fit)), unname(table[, c("lower", "upper")]))
  expect_error(confint(fit, level = 0.9), "Python was called")
})
