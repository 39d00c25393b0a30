// Mix the family's law with an outlier component, and sum each row's indicator out.
real log_width = log(outlier_width) - log_sigma;
vector[2] logit_share = logit_share_centre;
vector[M] half_log = log1p(square(e) * exp(-2 * log_width)) / 2;
for (kind in 1 : learned_shares) {
  logit_share[kind] += logit_share_width[kind] * share_free[kind];
  target += share_a[kind] * log_inv_logit(logit_share[kind])
            + share_b[kind] * log1m_inv_logit(logit_share[kind]);
}
{
  vector[M] ordinary = in_class * log1m_inv_logit(logit_share) + log_density;
  // A row in neither class gets the share exp(-700).
  vector[M] outlier = in_class * (log_inv_logit(logit_share) + 700) - half_log - 2 * log1p(half_log)
                   - (700 + log(3.0378975641622) + log_width);
  // This is log_mix, as vectors. Starting from the outlier component's term keeps a huge residual
  // from cancelling.
  target += sum(outlier + log1p_exp(ordinary - outlier));
}
