// Least squares.
target += std_normal_lpdf(e);
