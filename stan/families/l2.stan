// Least squares.
log_density = -0.5 * (square(e) + log(2 * pi()));
