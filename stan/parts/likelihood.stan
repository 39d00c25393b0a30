#include parts/groups.stan
// The marginal likelihood of the residuals r, with the priors of the errors' parameters.
{
  vector[S] log_shape = log_shape_centre;
  real log_sigma = log_sigma_centre;
  vector[M] e;
  vector[M] log_density;
  vector[C] per_unit = rep_vector(1, C);
  for (j in 1 : learned_shapes) {
    // On the log scale the gamma prior ends in a wall that NUTS diverges on. Through a softplus,
    // large values have a normal tail and small ones are still on the log scale.
    int s = learned_shape[j];
    real v = shape_pace[s] * shape_free[j];
    real log_softplus = log(log1p_exp(v));
    real log_value = log_shape_centre[s] + log_softplus - log(log(2.0));
    if (shape_floor[s] > 0) {
      real log_raised = log_sum_exp(log(shape_floor[s]), log_value);
      target += log_value - log_raised;
      log_value = log_raised;
    }
    target += 2 * shape_prior_a[s] * log_value - shape_prior_b[s] * exp(2 * log_value)
              + log_inv_logit(v) - log_softplus;
    log_shape[s] = log_value;
  }
  if (sample_sigma) {
    log_sigma += log_sigma_width * sigma_free[1];
    if (sigma_floor > 0) {
      real log_raised = log_sum_exp(log(sigma_floor), log_sigma);
      target += log_sigma - log_raised;
      log_sigma = log_raised;
    }
    if (log_sigma_sd > 0) {
      target += -square((log_sigma - log(sigma_prior_scale)) / log_sigma_sd) / 2;
    } else {
      target += -sigma_shape * (2 * log_sigma + square(sigma_prior_scale) * exp(-2 * log_sigma));
    }
  }

  if (C > 0) {
    r -= guess_gap;
  }
  if (ar > 0) {
    matrix[patterns, ar + 1] filter = filter_table(partial, patterns - ar);
    vector[patterns] scaling = col(filter, 1);
    e = r[modelled];
    for (lag in 1 : ar) {
      vector[patterns] carried = col(filter, lag + 1);
      e -= carried[pattern] .* r[earlier[lag]];
    }
    e = e .* scaling[pattern] * exp(-log_sigma);
    target += dot_product(pattern_count, log(scaling));
    target += partial_prior_power * sum(log1m(square(partial)));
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
    if (C > 0) {
      per_unit = inv_sqrt(variance_ratio[unseen_row]);
      target += -sum(log(per_unit));
    }
  }

  target += -(M - C) * log_sigma;
  if (C > 0) {
    // Each true error is a parameter. The response's statements set `moved`, from the stated error.
    vector[C] stated = e[unseen_row];
    vector[C] moved;
    per_unit = per_unit * exp(-log_sigma);
    if (weighted) {
      per_unit = per_unit .* root_weight[unseen_row];
    }
    {
#include responses/bounds.stan
    }
    vector[C + 1] added = append_row(moved, 0);
    e += added[unseen_place];
  }
  // The family's statements set each row's log_density, from e and log_shape.
  {
#include families/sph.stan
  }
  if (contaminated) {
#include parts/outliers.stan
  } else if (powered) {
    target += dot_product(row_power, log_density);
  } else {
    target += sum(log_density);
  }
}
