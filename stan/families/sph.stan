// The scaled pseudo-Huber loss. Its one parameter is alpha.
real log_c = log1p_exp(2 * log_shape[1]) / 2;
log_density = pseudo_huber_log_density(e, log_shape[1], log_c);
target += -M * excess * expm1(log_c);
