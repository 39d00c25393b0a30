// The regression and its errors, in standardised units.
int<lower=1> N;
int<lower=0> K;
matrix[N, K] Z;
vector[N] y;
int<lower=0> ar;
int<lower=1> M;                      // rows in the likelihood
array[ar > 0 ? M : 0] int modelled;  // which they are, when ar > 0
int<lower=0, upper=1> weighted;
vector[weighted ? M : 0] root_weight;

int<lower=0, upper=1> learn_alpha;
int<lower=0, upper=1> sample_sigma;
real<lower=0> alpha_shape;
real<lower=0> alpha_rate;
real<lower=0> excess;                // how far gross outliers were moved in, in scales
real<lower=0> sigma_shape;
real<lower=0> sigma_prior_scale;

// The fixed values, or else the centres and widths that give the free parameters unit scale.
real log_alpha2_centre;
real alpha_pace;
real log_sigma_centre;
real log_sigma_width;
