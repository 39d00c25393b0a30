// The relaxed spike-and-slab: q N(0, slab^2) + (1 - q) N(0, spike^2), with the indicators summed
// out. Each coefficient is a soft threshold of u: it moves at the spike's pace for |u| below
// about `edge` and at the pace `wide` beyond, so that one step size suits both components.
// Under the adaptive prior, tau multiplies each spike, and the slab is added to the spike.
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
  vector<lower=0>[WC] term_slab_sd;
  vector<lower=0>[WC] term_spike_sd;
  vector<lower=0>[WC] term_extra;
  vector<lower=0>[W] term_edge;
  int<lower=0, upper=1> learn_q;
  real<lower=0, upper=1> fixed_q;
  real<lower=0> q_a;
  real<lower=0> q_b;
  int<lower=0, upper=1> learn_spike;
  int<lower=0, upper=1> learn_slab;
  real<lower=0> tau_scale;
  real<lower=0> slab_freedom;
  real<lower=0> slab_scale;
  real<lower=0> information;  // of a coefficient, which slows its pace in a wide spike
}
transformed data {
  int P = K - F - WC;
  // P may be zero, and CmdStan refuses an empty range that starts past the end.
  vector[P] extra = tail(wide, P) - (1 - learn_spike) * spike_sd;
  vector[P] given_slab_sd = tail(slab_sd, P);
  matrix[WC, W] to_columns = member';
}
parameters {
  vector[F] forced;
  vector[P] u;
  vector[WC] term_u;
  vector<lower=0, upper=1>[learn_q] q;
  vector<lower=0>[learn_spike] tau;
  vector<lower=0>[learn_slab] slab;
#include parts/parameters.stan
}
transformed parameters {
  vector[W] radius;
  vector[W] stretch;  // the soft threshold of the radius, over the radius
  vector[WC] joined;
  real level_pace = inv_sqrt(level_precision(partial, level_weights));
  vector[K] coef;
  real spike_factor = 1;
  if (learn_spike) {
    spike_factor = tau[1];
  }
  vector[P] pace = inv_sqrt(information + inv_square(spike_factor * spike_sd));
  vector[WC] term_pace = inv_sqrt(information + inv_square(spike_factor * term_spike_sd));
  {
    vector[P] alone = pace .* u + extra / sharpness
      .* (log1p_exp(sharpness * (u - edge)) - log1p_exp(-sharpness * (u + edge)));
    vector[F] always = forced_centre + wide[1 : F] .* forced;
    if (ar > 0 && F > 0) {
      always[1] = forced_centre[1] + wide[1] * level_pace * forced[1];
    }
    if (W > 0) {
      radius = sqrt(member * square(term_u));
      stretch = (log1p_exp(sharpness * (radius - term_edge))
                 - log1p_exp(-sharpness * (radius + term_edge))) ./ radius / sharpness;
      joined = term_u .* (term_pace + term_extra .* (to_columns * stretch));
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
  real slab_factor = 1;
  if (learn_spike) {
    target += -log1p(square(tau[1] / tau_scale));
  }
  if (learn_slab) {
    slab_factor = slab[1];
    target += -(slab_freedom + 1) * log(slab[1]) - slab_freedom * square(slab_scale / slab[1]) / 2;
  }
  if (learn_q) {
    share = q[1];
    target += beta_lpdf(share | q_a, q_b);
  }
  {
    vector[P] narrow = square(spike_factor * spike_sd);
    vector[P] broad = square(slab_factor * given_slab_sd) + learn_spike * narrow;
    vector[P] in_slab = log(share) - (log(broad) + square(free) ./ broad) / 2;
    vector[P] in_spike = log1m(share) - (log(narrow) + square(free) ./ narrow) / 2;
    target += sum(in_slab + log1p_exp(in_spike - in_slab));
  }
  target += -dot_self(coef[1 : F] ./ slab_sd[1 : F]) / 2 + log(level_pace);
  target += sum(log(pace + extra .* (inv_logit(sharpness * (u - edge))
                                     + inv_logit(-sharpness * (u + edge)))));
  if (W > 0) {
    vector[WC] narrow = square(spike_factor * term_spike_sd);
    vector[WC] broad = square(slab_factor * term_slab_sd) + learn_spike * narrow;
    vector[W] in_slab = log(share) - member * (log(broad) + square(joined) ./ broad) / 2;
    vector[W] in_spike = log1m(share) - member * (log(narrow) + square(joined) ./ narrow) / 2;
    target += sum(in_slab + log1p_exp(in_spike - in_slab));
    // The Jacobian of each term is a diagonal matrix plus one of rank one.
    vector[WC] across = term_pace + term_extra .* (to_columns * stretch);
    vector[W] slope = inv_logit(sharpness * (radius - term_edge))
                      + inv_logit(-sharpness * (radius + term_edge));
    target += sum(log(across));
    target += sum(log1p((slope - stretch) ./ square(radius)
                        .* (member * (square(term_u) .* term_extra ./ across))));
  }
#include parts/likelihood.stan
}
