# The strings that a plot puts on the page.
drawn_text <- function(drawing) {
  path <- tempfile(fileext = ".pdf")
  grDevices::pdf(path, compress = FALSE, useKerning = FALSE)
  tryCatch(force(drawing), finally = grDevices::dev.off())
  lines <- grep("[)] Tj$", readLines(path, warn = FALSE), value = TRUE, useBytes = TRUE)
  gsub("\\\\", "", sub("^[^(]*[(](.*)[)] Tj$", "\\1", lines))
}

expect_shows <- function(drawing, text) {
  testthat::expect_identical(setdiff(text, drawn_text(drawing)), character())
}
