"""The records that kernels pass around. Arrays in `State` are updated in place."""

from typing import Any, NamedTuple

import numpy as np

# Places in `State.scalars`. Partial autocorrelations follow them.
ALPHA, SIGMA, TAU, SHARE, FAR_SHARE, PARTIAL = range(6)


class Data(NamedTuple):
    z: np.ndarray  # (k, n): one term a row, so that loops over observations are contiguous
    y: np.ndarray  # (n,)
    rows: np.ndarray  # (m,)
    root_weight: np.ndarray  # (m,)


class Errors(NamedTuple):
    """The family, and the priors of its alpha and sigma."""

    family: Any  # a NamedTuple from `families`, whose type picks its kernels
    learn_alpha: bool
    alpha_shape: float
    alpha_rate: float
    alpha_width: float
    sample_sigma: bool
    sigma_centre: float
    log_sigma_sd: float  # of a lognormal prior, or 0 for the inverse gamma
    alpha_floor: float
    sigma_floor: float
    lean: float = 0.0  # how far sigma follows a step in alpha; see `noise.leaning`


class State(NamedTuple):
    coef: np.ndarray  # (k,)
    scalars: np.ndarray  # alpha, sigma, tau, the wild shares, then the partial autocorrelations
    z: np.ndarray  # (k, m) after the autoregressive filter and the weights
    y: np.ndarray  # (m,) likewise
    residual: np.ndarray  # (m,) y - coef z
    precision: np.ndarray  # (m,) 1 / (sigma^2 lambda)
