vector[learned_shapes] shape_free;
vector[sample_sigma] sigma_free;
vector<lower=-1, upper=1>[ar] partial;
vector[learned_shares] share_free;
vector[Q] gamma_free;
vector[all_effects] effect_free;
vector[all_spreads] spread_free;  // by grouping: its sds and correlations row by row, then its share
vector[C] unseen_free;
