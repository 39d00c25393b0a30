// The relaxed spike-and-slab: q N(0, slab^2) + (1 - q) N(0, spike^2), with the indicators summed
// out. Each coefficient is a soft threshold of u: it moves at the spike's pace for |u| below
// about `edge` and at the pace `wide` beyond, so that one step size suits both components.
// A whole term has one indicator, and its threshold is on the length of its part of term_u.
functions {
#include parts/functions.stan
}
data {
#include parts/data.stan
  int<lower=0, upper=K> F;  // the first F terms are always in
  int<lower=0, upper=K> WC;  // the next WC are the columns of W whole terms
  int<lower=0> W;
  vector<lower=0>[K] slab_sd;
  vector<lower=0>[K - F - WC] spike_sd;
  vector<lower=0>[K] wide;
  vector[F] forced_centre;
  real<lower=0> edge;
  real<lower=0> sharpness;
  matrix[W, WC] member;
  vector<lower=0>[W] term_width;
  vector<lower=0>[W] term_slab_sd;
  vector<lower=0>[W] term_spike_sd;
  vector<lower=0>[W] term_extra;
  vector<lower=0>[W] term_edge;
  int<lower=0, upper=1> learn_q;
  real<lower=0, upper=1> fixed_q;
  real<lower=0> q_a;
  real<lower=0> q_b;
}
transformed data {
  int P = K - F - WC;
  // P may be zero, and CmdStan refuses an empty range that starts past the end.
  vector[P] extra = tail(wide, P) - spike_sd;
  vector[P] free_slab_sd = tail(slab_sd, P);
  matrix[WC, W] to_columns = member';
}
parameters {
  vector[F] forced;
  vector[P] u;
  vector[WC] term_u;
  vector<lower=0, upper=1>[learn_q] q;
#include parts/parameters.stan
}
transformed parameters {
  vector[W] radius;
  vector[W] term_length;
  real level_pace = inv_sqrt(level_precision(partial, level_weights));
  vector[K] coef;
  {
    vector[P] alone = spike_sd .* u + extra / sharpness
      .* (log1p_exp(sharpness * (u - edge)) - log1p_exp(-sharpness * (u + edge)));
    vector[F] always = forced_centre + wide[1 : F] .* forced;
    vector[WC] joined;
    if (ar > 0 && F > 0) {
      always[1] = forced_centre[1] + wide[1] * level_pace * forced[1];
    }
    if (W > 0) {
      radius = sqrt(member * square(term_u));
      term_length = term_spike_sd .* radius + term_extra / sharpness
        .* (log1p_exp(sharpness * (radius - term_edge))
            - log1p_exp(-sharpness * (radius + term_edge)));
      joined = term_u .* (to_columns * (term_length ./ radius));
      coef = append_row(append_row(always, joined), alone);
    } else {
      coef = append_row(always, alone);
    }
  }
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
  target += -dot_self(coef[1 : F] ./ slab_sd[1 : F]) / 2 + log(level_pace);
  target += sum(log(spike_sd + extra .* (inv_logit(sharpness * (u - edge))
                                         + inv_logit(-sharpness * (u + edge)))));
  if (W > 0) {
    vector[W] in_slab = log(share) - term_width .* log(term_slab_sd)
                        - square(term_length ./ term_slab_sd) / 2;
    vector[W] in_spike = log1m(share) - term_width .* log(term_spike_sd)
                         - square(term_length ./ term_spike_sd) / 2;
    target += sum(in_slab + log1p_exp(in_spike - in_slab));
    // The Jacobian: across the radius, and along it.
    target += dot_product(term_width - 1, log(term_length ./ radius));
    target += sum(log(term_spike_sd
                      + term_extra .* (inv_logit(sharpness * (radius - term_edge))
                                       + inv_logit(-sharpness * (radius + term_edge)))));
  }
#include parts/likelihood.stan
}
