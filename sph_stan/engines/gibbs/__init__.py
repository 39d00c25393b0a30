"""The exact Gibbs sampler: NumPy code whose loops numba compiles.

`schedule.py` chooses a model's steps, from `steps/` and `selection/`. They serve any law in
`likelihoods/`, whose `interface.py` lists what they ask of it.

Every likelihood is a mixture of normals. For the SPH law, e | lambda ~ N(0, lambda) with
lambda ~ GIG(c^2, alpha^2, 1). A sweep slice-samples sigma and the law's own parameters with the
mixing variables integrated out, draws those variables, and so gives each row a precision and a
working response. It then draws all the coefficients together. With an outlier component it first
draws each row's component and the shares.

The other steps, each of which leaves the posterior exact:

- Hamiltonian, under a fixed normal prior and a robust loss, with enough rows or a skewed law. It
  needs neither the augmentation nor Z'WZ.
- Independence, in its place with many rows a term: one pass over them weighs some 200 proposals.
  These two serve only a model that has no groups and needs no other step. A chain whose warm-up
  accepts too few of either falls back on the one before it.
- Autoregression, a scale formula and censored responses follow each sweep, since they change the
  data that it sees. Without groups, the ridge sweep's kernel runs the autoregression itself.
  That step integrates out up to three trends of the line, or the finest factor's effects.
- Levels, after each sweep of a selection with groups. A predictor of the levels would stick, so it
  goes in or out while the effects make up for it.
- A shortlist sweep among the likeliest of very many columns, if the chains end their warm-up
  apart: most of a full sweep goes on columns that never enter.

Within a sweep:

- Under a fixed normal prior, over-relaxed coefficients cancel the drag of the augmentation.
- With p >= n, a normal prior is rotated onto at most n directions, and needs no p x p matrix.
- A factor's effects are drawn with the coefficients, and its sds with the effects integrated out,
  which mixes however many levels there are. So is sigma, where levels have few rows. Nested
  effects trade off, so the outer ones also move while the inner ones make up for them.
- A spike-and-slab draws indicators with the coefficients and q integrated out, and swaps them, as
  correlated predictors trade places. With as many columns as rows, and no outlier component or
  shortlist, the columns left out take most of the time. It then draws the errors and coefficients
  twice more, flips more readily, and does not swap weak terms.

The adaptive prior has a sweep of its own, which `adaptive/` describes. So has a binomial or count
response, in `events/`.
"""
