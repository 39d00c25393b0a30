test_that("a temporary Python is not offered as the place to install", {
  cached <- "/home/me/.cache/R/reticulate/uv/cache/archive-v0/EzqkS/bin/python"
  for (config in list(list(python = cached), list(python = "/tmp/python", ephemeral = TRUE))) {
    message <- how_to_install("No module named 'sph_stan'", config, windows = FALSE)
    expect_match(message, "temporary Python")
    expect_match(message, "sph_stan/bin/python' -m pip install", fixed = TRUE)
    expect_match(message, "RETICULATE_PYTHON=\".*sph_stan/bin/python\"")
    expect_false(grepl(paste0(config$python, "' -m pip"), message, fixed = TRUE))
  }
  expect_match(how_to_install("No Python", NULL, windows = TRUE), "py -m venv.*Scripts/python.exe")
})
