"""The sampler for the adaptive prior, whose sweep costs rows times rank and factorises nothing.

Write the optional columns as Z = F V', with orthogonal components F and orthonormal axes V. The
likelihood sees only theta = V'(u + b), and given the slab's part b, theta ~ N(V'b, tau^2 / p).
So a chain samples theta on the columns F, and every step for the errors, the levels and the lags
serves as it is. The rest of u is drawn from its prior afterwards.

Integrating u out would take a Cholesky factor for each new set of weights. Instead, each move takes
theta along as far as it would follow if all rows had one precision. Any such direction leaves the
posterior exact, and this one mixes nearly as well as the integral would.
"""
