// A normal prior in which each block of bends has a learned sd. Given those, the coefficients are
// whitened as if the likelihood were normal. So u is centred where the data are strong, and
// non-centred where they are weak. y arrives as the residuals at `mode`.
functions {
#include parts/functions.stan
}
data {
#include parts/data.stan
  int<lower=1> B;
  matrix[K, B] member;                  // 1 where a column is a bend of that smooth
  vector<lower=0>[K] fixed_precision;   // of the other columns' prior
  vector[B] log_sd_prior_mean;
  real<lower=0> log_sd_prior_sd;
  vector[K] mode;
  matrix[K, K] information;             // of the likelihood at the mode, and its gradient there
  vector[K] pull;
}
parameters {
  vector[K] u;
  vector[B] log_sd;
#include parts/parameters.stan
}
transformed parameters {
  vector[K] shift;
  real log_prior;
  {
    vector[K] precision = fixed_precision + member * exp(-2 * log_sd);
    vector[K] pace = rep_vector(1, K);
    if (ar > 0) {
      pace[1] = sqrt(level_precision(partial, level_weights));
    }
    matrix[K, K] root = cholesky_decompose(quad_form_diag(information, pace)
                                           + diag_matrix(precision));
    vector[K] white = u + mdivide_left_tri_low(root, pace .* pull - precision .* mode);
    shift = mdivide_right_tri_low(white', root)';
    log_prior = (sum(log(precision)) - dot_product(precision, square(mode + shift))) / 2
                - sum(log(diagonal(root)));
  }
}
model {
  vector[N] r = y - Z * shift;
  target += log_prior + normal_lpdf(log_sd | log_sd_prior_mean, log_sd_prior_sd);
  target += -sum(log1p_exp(log_sd_prior_mean - log_sd)) / 2;
#include parts/likelihood.stan
}
