// coef ~ N(0, prior_variance), through u. The mean and sd are those that coef would have if the
// likelihood were normal with this information about this estimate. So u is centred where the
// data are strong and non-centred where they are weak. log_prior includes the Jacobian.
vector[K] known = information;
if (ar > 0) {
  known[1] *= level_precision(partial, level_weights);
}
vector[K] kept = inv(1 + known .* prior_variance);
vector[K] variance = prior_variance .* kept;
coef = variance .* known .* estimate + sqrt(variance) .* u;
log_prior = (sum(log(kept)) - sum(square(coef) ./ prior_variance)) / 2;
