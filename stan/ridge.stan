// A fixed normal prior. The coefficients are whitened by the curvature at the mode, so u is close
// to standard normal. Z and y arrive as the design of `shift` and the residuals at the mode.
functions {
#include parts/functions.stan
}
data {
#include parts/data.stan
  matrix[K, K] prior_slope;  // coef / prior sd = prior_shift + prior_slope * shift
  vector[K] prior_shift;
  vector[K] level_axis;  // of length 1, along which the line's level moves
}
parameters {
  vector[K] u;
#include parts/parameters.stan
}
transformed parameters {
  real level_pace = inv_sqrt(level_precision(partial, level_weights));
  vector[K] shift = u;
  if (ar > 0) {
    shift += (level_pace - 1) * dot_product(level_axis, u) * level_axis;
  }
}
model {
  vector[N] r = y - Z * shift;
  target += std_normal_lpdf(prior_shift + prior_slope * shift) + log(level_pace);
#include parts/likelihood.stan
}
