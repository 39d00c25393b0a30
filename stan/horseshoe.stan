// The regularised horseshoe of Piironen and Vehtari (2017), with a t(4) slab.
functions {
#include parts/functions.stan
}
data {
#include parts/data.stan
  int<lower=0, upper=1> intercept;
  real<lower=0> intercept_sd;
  real<lower=0> tau_scale;
  real<lower=0> slab_sd;
  vector<lower=0>[K] information;
  vector[K] estimate;
}
parameters {
  vector[K] u;
  real<lower=0> tau;
  vector<lower=0>[K - intercept] local;
  real<lower=0> slab;
#include parts/parameters.stan
}
transformed parameters {
  vector[K] coef;
  real log_prior;
  {
    vector[K] prior_variance = append_row(
      rep_vector(square(intercept_sd), intercept),
      inv(inv_square(tau * local) + 1 / (square(slab_sd) * slab)));
#include parts/hierarchy.stan
  }
}
model {
  vector[N] r = y - Z * coef;
  target += log_prior + cauchy_lpdf(tau | 0, tau_scale) + cauchy_lpdf(local | 0, 1)
            + inv_gamma_lpdf(slab | 2, 2);
#include parts/likelihood.stan
}
