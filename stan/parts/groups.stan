// Take the levels' effects off the residuals r, and add their priors. An effect is written as in
// hierarchy.stan, given the coefficients and all earlier effects. So it is centred where the data
// are strong, and moves to make up for them.
if (G > 0) {
  int first_term = 0;
  int first_effect = 0;
  int spreads = 0;
  int first_bound = 1;
  r += beyond_start;
  for (g in 1 : G) {
    int J = level_count[g];
    int D = term_count[g];
    array[D] vector[J] standard;
    vector[J] ordinary = rep_vector(0, J);  // each level's log density, were it ordinary
    vector[J] outlier_distance = rep_vector(0, J);
    for (t in 1 : D) {
      int from = first_effect + (t - 1) * J + 1;
      vector[J] expected = rep_vector(0, J);
      real left = exp(log_sd_centre[first_term + t]);  // the sd that earlier terms leave
      if (!fixed_spread[g]) {
        spreads += 1;
        left *= exp(spread_free[spreads]);
        target += spread_free[spreads] - (sd_freedom + 1) / 2 * log1p(square(left) / sd_freedom);
      }
      for (s in 1 : (t - 1)) {
        if (correlation_shape[first_term + t, s] > 0) {
          real correlation = tanh(spread_free[spreads + 1]);
          spreads += 1;
          target += correlation_shape[first_term + t, s] * log1m(square(correlation));
          expected += left * correlation * standard[s];
          left *= sqrt(1 - square(correlation));
        }
      }
      {
        vector[N] column = col(level_columns, first_term + t);
        vector[N] scores = row_precision .* column .* r;
        vector[N + 1] running = append_row(0, cumulative_sum(scores[by_level[g]]));
        vector[J] score = running[segment(level_bounds, first_bound + 1, J)]
                          - running[segment(level_bounds, first_bound, J)];
        vector[J] start = segment(effect_start, from, J);
        vector[J] trust = segment(effect_trust, from, J);
        vector[J] known = trust .* segment(effect_information, from, J);
        vector[J] variance = inv(known + inv(square(left) + segment(effect_looseness, from, J)));
        vector[J] centre = expected .* segment(effect_follows, from, J);
        vector[J] change = variance .* (known .* (start - centre) + trust .* score)
                           + sqrt(variance) .* segment(effect_free, from, J);
        vector[J] moved = centre + change - start;
        standard[t] = (centre - expected + change) / left;
        ordinary -= square(standard[t]) / 2 + log(left);
        outlier_distance += square((centre + change) / outlying_level_width[first_term + t]);
        target += sum(log(variance)) / 2;
        r -= column .* moved[level_of[g]];
      }
    }
    if (outlying_levels[g]) {
      real logit_share = spread_free[spreads + 1] - 3;
      real shape = (outlying_level_freedom + D) / 2;
      vector[J] unsettled = 1 - segment(level_is_outlying, first_bound - g + 1, J);
      vector[J] outlier = logit_share + lgamma(shape) - lgamma(outlying_level_freedom / 2)
                       + D * log(2 / outlying_level_freedom) / 2
                       - sum(log(segment(outlying_level_width, first_term + 1, D)))
                       - shape * log1p(outlier_distance / outlying_level_freedom);
      spreads += 1;
      target += sum(outlier + unsettled .* log1p_exp(ordinary - outlier))
                + level_share_prior[1] * log_inv_logit(logit_share)
                + (level_share_prior[2] + J) * log1m_inv_logit(logit_share);
    } else {
      target += sum(ordinary);
    }
    first_term += D;
    first_bound += J + 1;
    first_effect += D * J;
  }
}
