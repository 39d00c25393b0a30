"""The records that kernels pass around. Arrays in `State` are updated in place."""

from typing import Any, NamedTuple

import numpy as np

# Places in `State.scalars`. From SHAPE on come the likelihood's own parameters, then any partial
# autocorrelations, the coefficients of any scale formula, and the log sds of any smooths.
TAU, SIGMA, SHARE, FAR_SHARE, SHAPE = range(5)
# Columns of `Errors.priors`. A and B are a gamma prior's shape and rate, a beta prior's two shapes,
# or for sigma its centre and the sd of its log, which is 0 under the inverse gamma prior.
A, B, FLOOR, WIDTH = range(4)


class Data(NamedTuple):
    """The rows in the likelihood, after any autoregressive filter and before the weights."""

    z: np.ndarray  # (k, m): one term a row, so that loops over observations are contiguous
    y: np.ndarray  # (m,) net of any levels' effects
    root_weight: np.ndarray  # (m,)


class Errors(NamedTuple):
    """The likelihood, and the priors of its parameters."""

    law: Any  # see `likelihoods.interface`
    learned: np.ndarray  # the places of sigma and of the law's own parameters, if they are sampled
    shares: int  # how many shares of outlying rows are sampled
    priors: np.ndarray  # (place, 4)
    kinds: np.ndarray  # (m,) which share each row has
    outlier: np.ndarray  # (m,) whether each row is outlying in this sweep
    foreign: bool  # whether the law's source is outside the package, and so outside its cache


class State(NamedTuple):
    """A chain's current values.

    Given the augmentation, `residual` is normal about zero with the `precision`.
    """

    coef: np.ndarray  # (k,)
    scalars: np.ndarray
    z: np.ndarray  # (k, m) after the autoregressive filter and the weights
    y: np.ndarray  # (m,) likewise, and less `shift`: the working response
    residual: np.ndarray  # (m,) y - coef z
    precision: np.ndarray  # (m,)
    shift: np.ndarray  # (m,) the errors' means, given the augmentation. Empty if they are all zero
