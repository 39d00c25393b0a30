// The log link.
vector[M] eta = anchor - r;
log_density = outcome .* eta - exp(eta);
