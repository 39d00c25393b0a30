"""The spike-and-slab with a learned spike: the sparse mixed model of Zhou and others (2013).

On columns of unit variance, a slope is u + gamma b. Every one of the p optional columns has
u ~ N(0, tau^2 / p), and one that is in the slab also has b ~ N(0, slab^2).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sph_stan import limits
from sph_stan.initial import Fitter
from sph_stan.model.priors.base import Built, Setting, sparse_model
from sph_stan.model.priors.recoding import in_basis
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.numerics.basis import column_rms
from sph_stan.problem.whitening import whiten

# In spreads of the response. tau is half-Cauchy, and slab^2 is scaled inverse chi-squared.
TAU_SCALE = 1.0
SLAB_FREEDOM, SLAB_SCALE = 2.0, 0.3
EXPECTED_TERMS = 3  # by default, q ~ Beta(1, p / this)
# The first fit's scale includes its own error, so the noise may be far smaller.
NOISE_SHARE, LOG_NOISE_SD = 0.7, 1.0
LEAST_NOISE = 1e-4  # If a few columns fit exactly, sigma and tau would fall without end.


@dataclass(frozen=True)
class AdaptivePrior(SelectionPrior):
    """The adaptive prior as the engines take it.

    With `learns_slab`, each optional column's `sd` is multiplied by the sampled slab.
    """

    learns_slab: bool = True


def _confounding(setting: Setting, forced: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
    """Return (k, d) slopes that predict a forced term, and by name how much they explain of it.

    Shrinking the controls along such a direction would hand their effect to that term (Hahn,
    Carvalho, Puelz and He 2018). So each becomes one more coefficient, with a vague prior.
    """
    design, first = setting.design, int(setting.design.intercept)
    alone = [first + own[0] for own in design.columns_by_term().values() if len(own) == 1]
    treatments = [place for place in alone if forced[place]][: limits.MOST_TREATMENTS]
    directions, explained = [np.empty((forced.size, 0))], {}
    for place in treatments if np.sum(~forced) >= limits.MANY_COLUMNS else ():
        white = whiten(setting.problem, setting.problem.z, setting.first_fit.partial)
        slopes, explained[design.terms[place]] = Fitter.treatment(white, forced, place)
        directions.append(slopes / column_rms(white @ slopes))
    return np.hstack(directions), explained


def _apart_from_forced(setting: Setting, forced: np.ndarray) -> Setting:
    """Take out of the optional columns what the forced ones explain.

    Only the forced coefficients change their meaning, and their prior is vague.
    """
    own, coef = np.flatnonzero(forced), setting.first_fit.coef.copy()
    white = whiten(setting.problem, setting.problem.z, setting.first_fit.partial)
    shared = np.linalg.pinv(white[:, own], rcond=1e-11) @ white * ~forced
    coef[own] += shared @ coef
    identity = sparse.eye_array(forced.size, format="csc")
    return in_basis(setting, identity - identity[:, own] @ sparse.csr_array(shared), coef)


def adaptive_model(setting: Setting, prior: SelectionPrior) -> Built:
    """Build the model under the adaptive prior.

    `prior.sd` has the user's slab sds for the optional columns, or is all NaN to learn one. The
    model's last terms are any directions of confounding, which the user never sees.
    """
    size = column_rms(setting.problem.z)
    size[prior.forced | (size == 0)] = 1.0
    learned = bool(np.isnan(prior.sd[~prior.forced]).all())
    default = (1.0 if learned else SLAB_SCALE) / np.sqrt(prior.widths)
    directions, explained = _confounding(setting, prior.forced)
    more = np.arange(directions.shape[1])
    forced = np.append(prior.forced, more >= 0)
    sd = np.append(np.where(np.isnan(prior.sd), default, prior.sd * size), more)
    sd[forced] = setting.vague_sd
    sd[: int(setting.problem.intercept)] = setting.intercept_sd
    terms = None if prior.terms is None else np.append(prior.terms, prior.terms[-1] + 1 + more)
    basis = sparse.hstack([sparse.diags_array(1 / size), sparse.csr_array(directions)])
    setting = in_basis(setting, basis, np.append(setting.first_fit.coef * size, 0 * more))
    setting, noise = _apart_from_forced(setting, forced), setting.noise
    if noise.sample_sigma:
        floor = max(noise.sigma_floor, LEAST_NOISE)
        sigma = max(NOISE_SHARE * noise.sigma, floor)
        noise = replace(noise, sigma=sigma, given_log_sigma_sd=LOG_NOISE_SD, sigma_floor=floor)
    adaptive = AdaptivePrior(sd, forced, prior.inclusion, None, terms, learned)
    built = sparse_model(replace(setting, noise=noise), adaptive)
    # The first fit's own residuals are too small to start from.
    slopes, start = setting.first_fit.coef[~forced], built.model.start
    tau = max(float(np.linalg.norm(slopes)), 0.1 * noise.sigma)
    start = replace(start, tau=tau, sigma=max(start.sigma, noise.sigma))
    return replace(built, model=replace(built.model, start=start), confounded=explained)
