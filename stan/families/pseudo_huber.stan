// The unscaled pseudo-Huber loss. Its one parameter is alpha.
log_density = pseudo_huber_log_density(e, log_shape[1], log_shape[1]);
