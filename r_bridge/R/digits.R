# Python words a report once, when the fit is made. Its table is set again here, so that printing
# with other digits needs no Python either.

with_digits <- function(report, summary, digits) {
  if (is.null(digits)) {
    return(report)
  }
  check_count(digits, "digits", 22)
  paragraphs <- strsplit(report, "\n\n", fixed = TRUE)[[1]]
  lines <- strsplit(paragraphs[[2]], "\n", fixed = TRUE)[[1]]
  table <- summary_rows(summary)
  is_shown <- function(name) any(startsWith(lines[-1], paste0(name, "  ")))
  table <- table[vapply(rownames(table), is_shown, logical(1)), , drop = FALSE]

  decimals <- c(inclusion = 2, ess_bulk = 0, ess_tail = 0, r_hat = 2)
  decimals <- decimals[names(decimals) %in% colnames(table)]
  estimates <- lapply(c("mean", "sd", "lower", "upper"), function(name) {
    vapply(table[, name], significant, character(1), digits)
  })
  others <- lapply(names(decimals), function(name) {
    ifelse(is.na(table[, name]), "", sprintf("%.*f", decimals[[name]], table[, name]))
  })
  titles <- c("mean", "sd", sprintf("%g%%", 50 + c(-50, 50) * summary$level), names(decimals))
  columns <- lapply(Map(c, titles, c(estimates, others)), format, justify = "right")
  lines <- do.call(paste, c(list(format(c("", rownames(table)))), unname(columns), sep = "  "))
  paragraphs[[2]] <- paste(trimws(lines, "right"), collapse = "\n")
  paste(paragraphs, collapse = "\n\n")
}

# The coefficients, and under them the other parameters by their printed names.
summary_rows <- function(summary) {
  table <- summary$coefficients
  others <- summary$parameters
  if (!NROW(others)) {
    return(table)
  }
  below <- matrix(NA, nrow(others), ncol(table))
  dimnames(below) <- list(paste0("<", rownames(others), ">"), colnames(table))
  below[, colnames(others)] <- others
  rbind(table, below)
}

# Zeros at the end count as digits, so they stay.
significant <- function(value, digits) {
  value <- signif(value, digits)
  if (!is.finite(value) || value == 0) {
    return(format(value))
  }
  power <- floor(log10(abs(value)))
  if (power < -5 || power > 11) {
    return(sprintf("%.*e", digits - 1, value))
  }
  sprintf("%.*f", max(digits - 1 - power, 0), value)
}
