// Return log K1(z) + z, from log z. Stan's Bessel function throws for tiny z, which ends a chain,
// and underflows for large z, so each end has a series.
real log_k1_scaled(real log_z) {
  real z = exp(log_z);
  real result;
  if (log_z < -4) {
    real t = square(z) / 4;
    real f = 2 * (log_z - log(2.0) + 0.5772156649015329);
    result = log1p(t * (f - 1 + t / 2 * (f - 2.5 + t / 6 * (f - 10.0 / 3)))) - log_z + z;
  } else if (log_z > 5) {
    real t = exp(-log_z) / 8;
    result = (log(pi() / 2) - log_z) / 2
             + log1p(3 * t * (1 - 2.5 * t * (1 - 7 * t * (1 - 11.25 * t * (1 - 15.4 * t)))));
  } else {
    result = log(modified_bessel_second_kind(1, z)) + z;
  }
  return result;
}

// Return the normalised log density of errors e. The tail slope c is sqrt(1 + alpha^2) for the
// scaled loss, and alpha for the unscaled one.
vector pseudo_huber_log_density(vector e, real log_alpha, real log_c) {
  real alpha = exp(log_alpha);
  vector[rows(e)] e2 = square(e);
  return -exp(log_c) * (e2 ./ (sqrt(square(alpha) + e2) + alpha))
         - (log(2.0) + log_alpha + log_k1_scaled(log_alpha + log_c));
}

// Return the precision of the line's level, relative to that at the start. It fades towards a unit
// root, so a free parameter is scaled by it, or NUTS would meet a funnel. The weights are those of
// the series' first rows, of their other rows, and of the prior.
real level_precision(vector partial, vector weights) {
  real first = weights[1];
  real later = weights[2];
  for (lag in 1 : rows(partial)) {
    first *= 1 - square(partial[lag]);
    later *= square(1 - partial[lag]);
  }
  return first + later + weights[3];
}

// Return the autoregressive filter. Each pattern has its scaling, and then its coefficients. The
// first are for 0 to p unbroken rows before a row, and the others for a last row 2 to `longest`
// steps before.
matrix filter_table(vector partial, int longest) {
  int p = rows(partial);
  matrix[p + longest, p + 1] table = rep_matrix(0, p + longest, p + 1);
  vector[longest + 1] rho = rep_vector(0, longest + 1);
  table[p + 1, 1] = 1;
  rho[1] = 1;
  for (j in 1 : p) {
    table[p + 1 - j, 1] = table[p + 2 - j, 1] * sqrt(1 - square(partial[p + 1 - j]));
  }
  for (depth in 1 : p) {
    table[depth + 1, depth + 1] = partial[depth];
    for (lag in 1 : (depth - 1)) {
      table[depth + 1, lag + 1] = table[depth, lag + 1]
                                  - partial[depth] * table[depth, depth - lag + 1];
    }
  }
  for (gap in 1 : longest) {
    int depth = min(gap, p);
    for (lag in 1 : depth) {
      rho[gap + 1] += table[depth + 1, lag + 1] * rho[gap + 1 - lag];
    }
    if (gap > 1) {
      table[p + gap, 1] = table[1, 1] / sqrt(1 - square(rho[gap + 1]));
      table[p + gap, 2] = rho[gap + 1];
    }
  }
  return table;
}
