// Median regression.
log_density = -abs(e) - log(2.0);
