"""Assemble the model from a standardised problem, its pilot fit and the options."""

from dataclasses import dataclass, replace

import numpy as np

from sph_stan.design.design import INTERCEPT, Design
from sph_stan.errors import InputError, listing
from sph_stan.model.mode import describe, fit_noise, posterior_mode
from sph_stan.model.options import Options
from sph_stan.model.per_term import columns_named, per_column
from sph_stan.model.pilot import Pilot, whiten
from sph_stan.model.priors import Horseshoe, Ridge, SpikeSlab
from sph_stan.model.ridge import Reduction, reduce_ridge
from sph_stan.model.spec import HorseshoePrior, Model, Noise, NormalPrior, SelectionPrior, Start
from sph_stan.model.standardise import Problem, Units, refuse_rows

# A vague sd is this many times the largest of the response's spread and the pilot's coefficients.
VAGUE = 100.0
# The default spike of the relaxed prior, as a share of the coefficient's standard error.
SPIKE_SHARE = 0.1
# A wider slab demands more evidence, so a huge slope, as of a dummy on an outlier, gets its own.
_WIDEST_SHARED_SLAB = 20.0
# Residuals beyond this many scales are moved in; see `Noise.excess`.
_FAR = 1e5
# Autoregression multiplies residuals, so they cannot be moved in, and beyond this they are refused.
_FARTHEST_WITH_AR = 1e12


@dataclass(frozen=True)
class Built:
    """A model, and what it takes to express its draws in the user's terms."""

    model: Model
    units: Units
    reduction: Reduction | None


def build(
    design: Design,
    problem: Problem,
    units: Units,
    pilot: Pilot,
    options: Options,
    *,
    precise: bool = False,
) -> Built:
    noise = _noise(options, pilot, units)
    if noise.loss in ("sph", "l1") and not noise.sample_sigma:
        problem, noise = _move_outliers_in(design, problem, noise, pilot)
    residuals = whiten(problem, problem.y - problem.z @ pilot.coef, pilot.partial)
    sigma = fit_noise(noise, residuals)[1] if noise.sample_sigma else noise.sigma
    # Least squares follows outliers, so for it they are part of the response's size.
    reach = float(np.sqrt(np.mean(residuals**2))) if noise.loss == "l2" else 0.0
    vague_sd = VAGUE * max(1.0, sigma, reach, np.abs(pilot.coef).max(initial=0.0))

    if isinstance(options.prior, Ridge):
        problem, reduction = reduce_ridge(design, problem, units, options.prior, vague_sd)
        sd = np.ones(problem.z.shape[1])
        sd[: problem.intercept] = vague_sd
        learned = _slope_size(problem, pilot) if options.prior.sd == "learn" else None
        normal = NormalPrior(sd, learned)
        start = posterior_mode(
            problem, noise, normal, reduction.reduce(pilot.coef), pilot.partial, precise=precise
        )
        return Built(Model(problem, noise, normal, start), units, reduction)

    if not design.columns:
        raise InputError("A sparse prior needs at least one predictor. Use prior='ridge'.")
    start = replace(describe(problem, noise, pilot.coef, pilot.partial), alternatives=pilot.starts)
    prior: SelectionPrior | HorseshoePrior
    if isinstance(options.prior, SpikeSlab):
        prior = _selection(design, problem, units, options.prior, pilot, vague_sd)
    else:
        prior = _horseshoe(problem, options.prior, pilot, sigma, vague_sd)
    return Built(Model(problem, noise, prior, start), units, None)


def _noise(options: Options, pilot: Pilot, units: Units) -> Noise:
    sigma = pilot.sigma if isinstance(options.scale, str) else options.scale / units.sigma_spread
    if not 1e-12 < sigma < 1e12 and not isinstance(options.scale, str):
        raise InputError(
            f"scale={options.scale:g} is out of all proportion to the response, whose spread is "
            f"{units.y_spread:.3g}. Give it in the response's units, or use scale='auto'."
        )
    alpha = {"l1": 0.0, "l2": np.inf}.get(options.loss, options.alpha)
    return Noise(options.loss, alpha, options.alpha_prior, sigma, options.samples_scale)


def _move_outliers_in(
    design: Design, problem: Problem, noise: Noise, pilot: Pilot
) -> tuple[Problem, Noise]:
    fitted = problem.z @ pilot.coef
    residuals = problem.y - fitted
    if problem.ar:
        refuse_rows(
            design,
            np.abs(residuals) > _FARTHEST_WITH_AR * noise.sigma,
            f"{design.response!r} is too far out for autoregressive errors",
            ", or use ar=0",
        )
        return problem, noise
    row_scale = noise.sigma / problem.root_weight
    limit = _FAR * (row_scale * max(1.0, noise.alpha or 0.0) + 1 + np.abs(fitted))
    beyond = np.maximum(np.abs(residuals) - limit, 0.0)
    y = np.where(beyond > 0, fitted + np.sign(residuals) * limit, problem.y)
    return replace(problem, y=y), replace(noise, excess=float(np.sum(beyond / row_scale)))


def _slope_size(problem: Problem, pilot: Pilot) -> float:
    """A generous standardised slope: one spread of y for one of x, or twice the pilot's largest."""
    return max(1.0, 2 * np.abs(pilot.coef[int(problem.intercept) :]).max(initial=0.0))


def forced_terms(design: Design, prior: SpikeSlab) -> np.ndarray:
    forced = np.zeros(len(design.columns), dtype=bool)
    for name in prior.always:
        if not (name == INTERCEPT and design.intercept):
            forced[columns_named(design, name, "SpikeSlab always")] = True
    return np.concatenate([np.ones(int(design.intercept), dtype=bool), forced])


def _selection(
    design: Design, problem: Problem, units: Units, prior: SpikeSlab, pilot: Pilot, vague_sd: float
) -> SelectionPrior:
    sd = per_column(design, prior.slab_sd, "SpikeSlab slab_sd") / units.slope
    own = 2 * np.abs(pilot.coef[int(problem.intercept) :])
    default = np.maximum(min(_slope_size(problem, pilot), _WIDEST_SHARED_SLAB), own)
    sd = np.where(np.isnan(sd), default, sd)
    sd = np.concatenate([np.full(int(problem.intercept), vague_sd), sd])
    return SelectionPrior(sd, forced_terms(design, prior), prior.inclusion)


def column_information(problem: Problem, start: Start) -> np.ndarray:
    """1 / se^2 for each coefficient, were the others known."""
    z = whiten(problem, problem.z, start.partial)
    return np.einsum("ij,ij,i->j", z, z, start.curvature)


def relax(design: Design, built: Built, prior: SpikeSlab) -> Built:
    """The same model with a narrow normal in place of the point mass."""
    model = built.model
    assert isinstance(model.prior, SelectionPrior)
    first = int(model.problem.intercept)
    slab = model.prior.sd
    error = (column_information(model.problem, model.start) + slab**-2.0) ** -0.5
    spike = SPIKE_SHARE * error
    given = per_column(design, prior.spike_sd, "SpikeSlab spike_sd") / built.units.slope
    spike[first:] = np.where(np.isnan(given), spike[first:], given)
    if (spike >= slab).any():
        names = [design.columns[j] for j in np.flatnonzero((spike >= slab)[first:])]
        raise InputError(
            f"SpikeSlab spike_sd must be below slab_sd, and is not for {listing(names)}."
        )
    return replace(built, model=replace(model, prior=replace(model.prior, spike_sd=spike)))


def _horseshoe(
    problem: Problem, prior: Horseshoe, pilot: Pilot, sigma: float, vague_sd: float
) -> HorseshoePrior:
    n, p = problem.x.shape
    expected = prior.expected_nonzero or min(max(1.0, p / 10), n / 5, p / 2)
    if expected >= p:
        raise InputError(
            f"Horseshoe expected_nonzero={expected:g} must be below the number of slopes, {p}."
        )
    global_scale = expected / (p - expected) * sigma / np.sqrt(n)
    return HorseshoePrior(vague_sd, float(global_scale), _slope_size(problem, pilot))
