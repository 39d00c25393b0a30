// The logit link. The outcome is a share of successes, whose trials are in the row's power.
vector[M] eta = anchor - r;
log_density = outcome .* eta - log1p_exp(eta);
