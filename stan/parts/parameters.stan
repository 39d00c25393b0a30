vector[learned_shapes] shape_free;
vector[sample_sigma] sigma_free;
vector<lower=-1, upper=1>[ar] partial;
vector[learned_shares] share_free;
vector[Q] gamma_free;
vector[all_effects] effect_free;
// For each grouping: its sds and correlations row by row, and then its share.
vector[all_spreads] spread_free;
vector[C] unseen_free;
