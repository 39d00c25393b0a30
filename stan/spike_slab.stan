// The relaxed spike-and-slab: q N(0, slab^2) + (1 - q) N(0, spike^2), with the indicators summed
// out. Each coefficient is a soft threshold of u: it moves at the spike's pace for |u| below
// about `edge` and at the pace `wide` beyond, so that one step size suits both components.
functions {
#include parts/functions.stan
}
data {
#include parts/data.stan
  int<lower=0, upper=K> F;  // the first F terms are always in
  vector<lower=0>[K] slab_sd;
  vector<lower=0>[K - F] spike_sd;
  vector<lower=0>[K] wide;
  vector[F] forced_centre;
  real<lower=0> edge;
  real<lower=0> sharpness;
  int<lower=0, upper=1> learn_q;
  real<lower=0, upper=1> fixed_q;
  real<lower=0> q_a;
  real<lower=0> q_b;
}
transformed data {
  int P = K - F;
  // P may be zero, and CmdStan refuses an empty range that starts past the end.
  vector[P] extra = tail(wide, P) - spike_sd;
  vector[P] free_slab_sd = tail(slab_sd, P);
}
parameters {
  vector[F] forced;
  vector[P] u;
  vector<lower=0, upper=1>[learn_q] q;
#include parts/parameters.stan
}
transformed parameters {
  vector[K] coef = append_row(
    forced_centre + wide[1 : F] .* forced,
    spike_sd .* u + extra / sharpness
      .* (log1p_exp(sharpness * (u - edge)) - log1p_exp(-sharpness * (u + edge))));
}
model {
  vector[N] r = y - Z * coef;
  vector[P] free = tail(coef, P);
  real share = fixed_q;
  if (learn_q) {
    share = q[1];
    target += beta_lpdf(share | q_a, q_b);
  }
  {
    vector[P] in_slab = log(share) - log(free_slab_sd) - square(free ./ free_slab_sd) / 2;
    vector[P] in_spike = log1m(share) - log(spike_sd) - square(free ./ spike_sd) / 2;
    target += sum(in_slab + log1p_exp(in_spike - in_slab));
  }
  target += -dot_self(coef[1 : F] ./ slab_sd[1 : F]) / 2;
  target += sum(log(spike_sd + extra .* (inv_logit(sharpness * (u - edge))
                                         + inv_logit(-sharpness * (u + edge)))));
#include parts/likelihood.stan
}
