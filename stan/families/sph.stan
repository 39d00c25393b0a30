// The scaled pseudo-Huber loss of the standardised errors e.
real log_c = log1p_exp(log_alpha2) / 2;
target += pseudo_huber_lpdf(e | log_alpha2 / 2, log_c) - excess * expm1(log_c);
