"""The columns of a fit that lie outside its wide factors, within the levels of those."""

import numpy as np

from sph_stan.design.compact import plain_part
from sph_stan.posterior.record import Posterior

_SWEEPS = 20  # of centring within the levels of several wide factors


def free_columns(posterior: Posterior, inliers: np.ndarray) -> tuple[np.ndarray, ...]:
    """Describe the columns outside any wide factor.

    Return their coefficients' places, the whitened columns both centred and as they are, and the
    hat values that the wide factors take.
    """
    design, (x, places) = posterior.design, plain_part(posterior.columns)
    if not design.has_wide_factors:
        z = posterior.whitened(x)[inliers]
        first = int(design.intercept)
        shift = first * np.append(np.zeros(first), x[~posterior.excluded][0])
        return np.arange(z.shape[1]), z - z[:, :1] * shift, z, np.zeros(len(z))
    root, z = (posterior.residuals.whiten(each)[inliers] for each in (np.ones(len(x)), x))
    cells = [held[inliers].astype(int) + 1 for _, held in design.x.factors()]
    totals = [np.bincount(own, root**2)[own] for own in cells]
    for _ in range(_SWEEPS if len(cells) > 1 else 1):
        for own, total in zip(cells, totals, strict=True):
            for column in z.T:
                column -= root * np.bincount(own, root * column)[own] / total
    return places + design.intercept, z, z, np.sum(root**2 / np.array(totals), axis=0)
