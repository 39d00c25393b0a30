firms <- read.csv(case_file("integer64"))
by_fread <- data.table::fread(case_file("integer64"))

test_that("a table from fread() gives what one from read.csv() does", {
  expect_s3_class(by_fread$revenue, "integer64")
  models <- c(y ~ revenue, y ~ 1 + (1 | firm), revenue ~ y, y ~ poly(revenue, 2) + factor(firm))
  for (model in models) {
    ours <- quiet_l2(model, by_fread)
    plain <- quiet_l2(model, firms)
    expect_identical(coef(ours), coef(plain))
    expect_identical(predict(ours, by_fread[1:3, ]), predict(plain, firms[1:3, ]))
    expect_identical(predict(plain, by_fread[1:3, ]), predict(plain, firms[1:3, ]))
  }
  means <- lapply(list(ours, plain), function(fit) summary(emmeans::emmeans(fit, ~firm))$emmean)
  expect_identical(means[[1]], means[[2]])
  fit <- quiet_l2(y ~ revenue, by_fread)
  expect_equal(fitted(fit), fitted(lm(y ~ revenue, firms)), tolerance = 0.01)
})

test_that("an integer64 column may enter anywhere, from the data or the workspace", {
  plain <- transform(firms, stamp = 1e10 + ave(y, firm, FUN = seq_along), error = 1 + firm %% 2)
  wide <- plain
  whole <- c("firm", "revenue", "stamp", "error")
  wide[whole] <- lapply(plain[whole], bit64::as.integer64)
  answers <- function(rows) {
    fits <- list(
      quiet_l2(y ~ 1, rows, weights = revenue, offset = error, cluster = ~firm),
      quiet_l2(y ~ 1, rows, weights = rows$error, cluster = rows$firm),
      quiet_l2(y ~ lag(revenue), rows, series = firm, time = stamp, ar = 1),
      quiet_l2(y ~ 1, rows, se = "error"),
      quiet_l2(y ~ 1, rows, scale = ~revenue, subset = revenue > 2e9),
      quiet_l2(rows$y ~ I(0.5 * rows$revenue)),
      with(rows, quiet_l2(y ~ revenue + (1 | firm), scale = ~error))
    )
    list(
      lapply(fits, coef), lapply(fits, vcov), vcov(fits[[6]], cluster = rows$firm),
      predict(fits[[4]], rows[1:2, ], interval = "prediction"),
      predict(fits[[2]], rows[1:2, ], interval = "prediction", weights = rows$error[1:2]),
      predict(unserialize(serialize(fits[[7]], NULL)), rows[1:2, ], interval = "prediction"),
      generics::forecast(fits[[3]], h = 1)
    )
  }
  expect_identical(answers(wide), answers(plain))
})

test_that("ids that are too long for a number stay distinct", {
  short <- transform(firms, firm = match(firm, unique(firm)))
  long <- short
  long$firm <- bit64::as.integer64("9000000000000000000") + short$firm
  for (model in c(y ~ revenue + (1 | firm), y ~ revenue + factor(firm))) {
    fit <- quiet_l2(model, long)
    expect_equal(fitted(fit), fitted(quiet_l2(model, short)))
    expect_equal(predict(fit, long[c(1, 30), ]), fitted(fit)[c(1, 30)])
  }
  fit <- quiet_l2(y ~ 1 + (1 | firm), long, subset = firm != long$firm[[1]])
  expect_identical(rownames(ranef(fit)$firm), as.character(unique(long$firm))[-1])
  expect_equal(predict(fit, long[1, ])[[1]], coef(fit)[[1]])
  for (fit_to in list(
    function(rows) quiet_l2(y ~ revenue, rows, cluster = ~firm),
    function(rows) quiet_l2(y ~ revenue, rows, cluster = rows$firm),
    function(rows) quiet_l2(y ~ revenue, rows, series = firm, ar = 1)
  )) {
    expect_equal(vcov(fit_to(long)), vcov(fit_to(short)))
  }
  expect_refused(sph_lm(y ~ firm + (1 | firm), long), "both as a number and as a label")
})

test_that("a column's attributes and class change nothing", {
  fit_to <- function(rows) {
    fit <- quiet_l2(y ~ a + log(w) + (1 | count), rows, weights = w, offset = o)
    list(coef(fit), predict(fit, rows[1:2, ]), summary(emmeans::emmeans(fit, ~a))$emmean)
  }
  expected <- fit_to(mixed)
  wrappers <- list(
    I, stats::ts, array, function(values) haven::labelled(values, label = "A label"),
    function(values) structure(values, ni = seq_along(values), measure = "GEN"),
    function(values) structure(values, class = c("measured", "numeric"))
  )
  for (wrap in wrappers) {
    rows <- mixed
    for (name in c("y", "a", "w", "o", "count")) rows[[name]] <- wrap(rows[[name]])
    expect_equal(fit_to(rows), expected)
  }
  expect_equal(fit_to(tibble::as_tibble(mixed)), expected)
})
