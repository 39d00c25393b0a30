#include parts/groups.stan
// The marginal likelihood of the residuals r, with the priors of alpha and sigma.
{
  real log_alpha2 = log_alpha2_centre;
  real log_sigma = log_sigma_centre;
  vector[M] e;
  if (learn_alpha) {
    // On the log scale the gamma prior ends in a wall that NUTS diverges on. Through a softplus,
    // large alpha has a normal tail and small alpha is still on the log scale.
    real v = alpha_pace * alpha_free[1];
    real log_softplus = log(log1p_exp(v));
    log_alpha2 += 2 * (log_softplus - log(log(2.0)));
    if (alpha_floor > 0) {
      real log_alpha = log_sum_exp(log(alpha_floor), log_alpha2 / 2);
      target += log_alpha2 / 2 - log_alpha;
      log_alpha2 = 2 * log_alpha;
    }
    target += alpha_shape * log_alpha2 - alpha_rate * exp(log_alpha2)
              + log_inv_logit(v) - log_softplus;
  }
  if (sample_sigma) {
    log_sigma += log_sigma_width * sigma_free[1];
    if (sigma_floor > 0) {
      real log_raised = log_sum_exp(log(sigma_floor), log_sigma);
      target += log_sigma - log_raised;
      log_sigma = log_raised;
    }
    if (contaminated) {
      target += -square((log_sigma - log(sigma_prior_scale)) / log_sigma_sd) / 2;
    } else {
      target += -sigma_shape * (2 * log_sigma + square(sigma_prior_scale) * exp(-2 * log_sigma));
    }
  }

  if (ar > 0) {
    vector[ar] phi = ar_coefficients(partial);
    vector[N - ar] innovation = r[(ar + 1) : N];
    for (lag in 1 : ar) {
      innovation -= phi[lag] * r[(ar + 1 - lag) : (N - lag)];
    }
    e = innovation[modelled] * exp(-log_sigma);
  } else {
    e = r * exp(-log_sigma);
  }
  if (weighted) {
    e = e .* root_weight;
  }
  if (Q > 0) {
    vector[Q] gamma = gamma_centre + gamma_root * gamma_free;
    vector[M] variance_ratio = (1 - rounding) * exp(2 * (scale_terms * gamma)) + rounding;
    e = e ./ sqrt(variance_ratio);
    target += -(dot_self(gamma) + sum(log(variance_ratio))) / 2;
  }

  target += -M * log_sigma;
#include families/sph.stan
}
