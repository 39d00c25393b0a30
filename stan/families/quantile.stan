// The asymmetric Laplace law. Its one parameter is the level of the quantile.
real level = exp(log_shape[1]);
log_density = -abs(e) + (1 - 2 * level) * e + log(2 * level * (1 - level));
