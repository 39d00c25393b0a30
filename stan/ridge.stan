// A fixed normal prior. The coefficients are whitened by the curvature at the mode, so u is close
// to standard normal. Z and y arrive as the design of u and the residuals at the mode.
functions {
#include parts/functions.stan
}
data {
#include parts/data.stan
  matrix[K, K] prior_slope;  // coef / prior sd = prior_shift + prior_slope * u
  vector[K] prior_shift;
}
parameters {
  vector[K] u;
#include parts/parameters.stan
}
model {
  vector[N] r = y - Z * u;
  target += std_normal_lpdf(prior_shift + prior_slope * u);
#include parts/likelihood.stan
}
