// The regression and its errors, in standardised units.
int<lower=1> N;
int<lower=0> K;
matrix[N, K] Z;
vector[N] y;
int<lower=0> ar;
int<lower=1> M;                      // rows in the likelihood
int<lower=0> patterns;               // of the autoregressive filter
array[ar > 0 ? M : 0] int modelled;  // which rows they are
array[ar > 0 ? M : 0] int pattern;
array[ar, ar > 0 ? M : 0] int earlier;  // each one's predecessors
vector[patterns] pattern_count;
real partial_prior_power;            // a partial autocorrelation r has the prior (1 - r^2)^this
vector<lower=0>[3] level_weights;    // see level_precision, which only shapes the free parameters
int<lower=0, upper=1> weighted;
vector[weighted ? M : 0] root_weight;
int<lower=0, upper=1> powered;
vector[powered ? M : 0] row_power;   // sampling weights, which multiply the log densities

real<lower=0> excess;                // how far gross outliers were moved in, in scales a row

// A binomial or count response. y then holds working responses, which only shape the free
// parameters, and the linear predictor is `anchor` less the residual.
int<lower=0, upper=1> has_events;
vector[has_events ? M : 0] outcome;
vector[has_events ? M : 0] anchor;

// sigma and the family's own S parameters are fixed at their centres, or else have the centres and
// widths that give their free parameters unit scale. On a grid, they stay above their floors.
int<lower=0, upper=1> sample_sigma;
real<lower=0> sigma_shape;
real<lower=0> sigma_prior_scale;
real log_sigma_centre;
real log_sigma_width;
real<lower=0> sigma_floor;
int<lower=0> S;
int<lower=0, upper=S> learned_shapes;
array[learned_shapes] int learned_shape;  // which they are
vector[S] log_shape_centre;
vector[S] shape_pace;
vector<lower=0>[S] shape_floor;
vector<lower=0>[S] shape_prior_a;    // the shape and rate of the gamma prior on the square
vector<lower=0>[S] shape_prior_b;

// The outlier component. Ordinary and far rows have a share each. The others are never outlying.
int<lower=0, upper=1> contaminated;
int<lower=0, upper=2> learned_shares;
real<lower=0> outlier_width;
matrix[contaminated ? M : 0, 2] in_class;
vector[2] share_a;                   // of each share's beta prior
vector[2] share_b;
vector[2] logit_share_centre;
vector[2] logit_share_width;
real<lower=0> log_sigma_sd;          // of sigma's lognormal prior, or 0 for the inverse gamma

// Rows whose true response is not seen. y has a guess at each, `guess_gap` above its stated value.
int<lower=0> C;
array[C] int unseen_row;
int<lower=0> recorded;
matrix[C, recorded] record;             // what the kind of response knows of each
vector[C > 0 ? N : 0] guess_gap;
array[C > 0 ? N : 0] int unseen_place;  // each row's among those, and C + 1 if it is not one

// A scale formula: gamma = gamma_centre + gamma_root * gamma_free is standard normal.
int<lower=0> Q;
matrix[Q > 0 ? M : 0, Q] scale_terms;
vector[Q] gamma_centre;
matrix[Q, Q] gamma_root;
real<lower=0, upper=1> rounding;     // the share of sigma^2 that no term can take away

// Groupings and wide factors. Each has its terms' columns, and its effects term by term.
int<lower=0> G;
array[G] int<lower=1> level_count;
array[G] int<lower=1> term_count;
array[G] int<lower=0, upper=1> fixed_spread;
array[G] int<lower=0, upper=1> outlying_levels;
int<lower=0> all_terms;
int<lower=0> all_effects;
int<lower=0> all_spreads;
int<lower=0> all_levels;
int<lower=0> widest;
array[G, G > 0 ? N : 0] int level_of;
matrix[G > 0 ? N : 0, all_terms] level_columns;
vector[all_terms] log_sd_centre;
matrix[all_terms, widest] correlation_shape;  // 0 where two terms are independent
vector[all_effects] effect_start;
vector[G > 0 ? N : 0] beyond_start;  // what y has had taken off, besides those effects
real<lower=0> sd_freedom;
real<lower=0> outlying_level_freedom;
vector<lower=0>[all_terms] outlying_level_width;
vector<lower=0, upper=1>[all_levels] level_is_outlying;  // 1 where that is settled beforehand
vector[2] level_share_prior;
// These only shape the free parameters.
array[G, G > 0 ? N : 0] int by_level;  // the rows in the order of their levels
array[all_levels + G] int level_bounds;  // where each level starts in that order, and the last ends
vector[G > 0 ? N : 0] row_precision;
vector[all_effects] effect_information;
vector[all_effects] effect_trust;      // the share of that which no inner grouping takes away
vector<lower=0>[all_effects] effect_looseness;  // extra prior variance, if its level looks outlying
vector[all_effects] effect_follows;  // 0 for such a level, which ignores the correlations
