// The unscaled pseudo-Huber loss.
target += pseudo_huber_lpdf(e | log_alpha2 / 2, log_alpha2 / 2);
