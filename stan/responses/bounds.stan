// Each true error follows its parameter, and two softplus walls keep it within its bounds. A row's
// record has its side, its interval's half width, and the distance between the walls.
vector[C] side = col(record, 1);
vector[C] half = col(record, 2) .* per_unit;
vector[C] width = col(record, 3) .* per_unit;
vector[C] past = side .* (unseen_free - stated) + half;
moved = side .* (log1p_exp(past) - log1p_exp(past - width) - half);
target += sum(log_inv_logit(past) + log_inv_logit(width - past) + log1m_exp(-width));
