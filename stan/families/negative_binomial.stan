// The log link. The variance is mean + dispersion * mean^2, and log_shape has the dispersion.
real inverse_dispersion = exp(-log_shape[1]);
vector[M] log_odds = anchor - r + log_shape[1];
log_density = lgamma(outcome + inverse_dispersion) - lgamma(inverse_dispersion)
              - outcome .* log1p_exp(-log_odds) - inverse_dispersion * log1p_exp(log_odds);
