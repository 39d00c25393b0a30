// Slopes ~ N(0, tau^2), with tau half-normal.
functions {
#include parts/functions.stan
}
data {
#include parts/data.stan
  vector[K] is_slope;
  real<lower=0> intercept_sd;
  real<lower=0> tau_scale;
  vector<lower=0>[K] information;
  vector[K] estimate;
}
parameters {
  vector[K] u;
  real<lower=0> tau;
#include parts/parameters.stan
}
transformed parameters {
  vector[K] coef;
  real log_prior;
  {
    vector[K] prior_variance = square(tau) * is_slope + square(intercept_sd) * (1 - is_slope);
#include parts/hierarchy.stan
  }
}
model {
  vector[N] r = y - Z * coef;
  target += log_prior + normal_lpdf(tau | 0, tau_scale);
#include parts/likelihood.stan
}
