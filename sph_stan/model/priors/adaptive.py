"""The spike-and-slab with a learned spike: the sparse mixed model of Zhou and others (2013).

On columns of unit variance, a slope is u + gamma b. Every one of the p optional columns has
u ~ N(0, tau^2 / p), and one that is in the slab also has b ~ N(0, slab^2).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sph_stan.model.priors.base import Built, Setting, sparse_model
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.priors.whole_terms import RecodedUnits
from sph_stan.numerics.basis import column_rms
from sph_stan.problem.standardise import Units
from sph_stan.problem.whitening import whiten

# In spreads of the response. tau is half-Cauchy, and slab^2 is scaled inverse chi-squared.
TAU_SCALE = 1.0
SLAB_FREEDOM, SLAB_SCALE = 2.0, 0.3
EXPECTED_TERMS = 3  # by default, q ~ Beta(1, p / this)
# The first fit's scale includes its own error, so the noise may be far smaller.
NOISE_SHARE, LOG_NOISE_SD = 0.7, 1.0


@dataclass(frozen=True)
class AdaptivePrior(SelectionPrior):
    """With `learns_slab`, each optional column's `sd` is multiplied by the sampled slab."""

    learns_slab: bool = True


def _apart_from_forced(setting: Setting, forced: np.ndarray) -> tuple[Setting, np.ndarray]:
    """Give each optional column unit variance, and take out what the forced ones explain of it.

    Only the forced coefficients change their meaning, and their prior is vague. Also return the
    factor by which each coefficient has grown.
    """
    problem, pilot, units = setting.problem, setting.pilot, setting.units
    size = column_rms(problem.z)
    size[forced | (size == 0)] = 1.0
    z, own = problem.z / size, np.flatnonzero(forced)
    white = whiten(problem, z, pilot.partial)
    shared = np.linalg.pinv(white[:, own], rcond=1e-11) @ white * ~forced
    z -= (shared.T @ z[:, own].T).T
    taken = sparse.eye_array(forced.size, format="csc")[:, own] @ sparse.csr_array(shared)
    basis = sparse.diags_array(1 / size) - taken
    coef = pilot.coef * size
    coef[own] += shared @ coef
    if isinstance(units, RecodedUnits):
        basis = units.basis @ basis
    plain = {name: getattr(units, name) for name in Units.__dataclass_fields__}
    return replace(
        setting,
        problem=replace(problem, z=np.asfortranarray(z)),
        units=RecodedUnits(**plain, basis=sparse.csr_array(basis)),
        pilot=replace(pilot, coef=coef, starts=()),
    ), size


def adaptive_model(setting: Setting, prior: SelectionPrior) -> Built:
    """`prior.sd` has the user's slab sds for the optional columns, or is all NaN to learn one."""
    setting, size = _apart_from_forced(setting, prior.forced)
    learned = bool(np.isnan(prior.sd[~prior.forced]).all())
    default = (1.0 if learned else SLAB_SCALE) / np.sqrt(prior.widths)
    sd = np.where(np.isnan(prior.sd), default, prior.sd * size)
    sd[prior.forced] = setting.vague_sd
    noise = setting.noise
    if noise.sample_sigma:
        noise = replace(noise, sigma=NOISE_SHARE * noise.sigma, sigma_doubt=LOG_NOISE_SD)
    adaptive = AdaptivePrior(sd, prior.forced, prior.inclusion, None, prior.terms, learned)
    built = sparse_model(replace(setting, noise=noise), adaptive)
    # The first fit's own residuals are too small to start from.
    slopes, start = setting.pilot.coef[~prior.forced], built.model.start
    tau = max(float(np.linalg.norm(slopes)), 0.1 * noise.sigma)
    start = replace(start, tau=tau, sigma=max(start.sigma, noise.sigma))
    return replace(built, model=replace(built.model, start=start))
