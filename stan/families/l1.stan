// Median regression.
target += double_exponential_lpdf(e | 0, 1);
