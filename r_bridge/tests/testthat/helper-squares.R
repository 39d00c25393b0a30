# Least squares twice over, with weights, a weight of zero and a missing value.
awkward <- transform(mixed, a = replace(a, 4, NA), w = replace(w, 9, 0))
by_lm <- lm(y ~ a + group, awkward, weights = w, na.action = na.exclude)
by_l2 <- sph_lm(y ~ a + group, awkward, weights = w, na.action = na.exclude, loss = "l2", seed = 1)

# One wrong predictor and three wrong responses.
spoilt <- transform(mixed, a = replace(a, 7, 1000), y = y + 60 * (seq_along(y) %in% 1:3))
spoilt_fit <- without_cut_off(sph_lm(y ~ a + b + group, spoilt, seed = 1))

series_fit <- sph_lm(y ~ a, series[-50, ], ar = 1, loss = "l2", seed = 1)
