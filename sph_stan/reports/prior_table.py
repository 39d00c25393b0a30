"""Every prior of a model, in words and in the user's units."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from sph_stan.design.design import Design
from sph_stan.model.options import ALPHA_PRIOR, Options
from sph_stan.model.priors import adaptive
from sph_stan.model.priors.base import Built
from sph_stan.model.priors.horseshoe import SLAB_SHAPE, HorseshoePrior
from sph_stan.model.priors.selection import SelectionPrior
from sph_stan.model.spec import SHARE_NAMES, SIGMA_PRIOR_SHAPE, SMOOTH_LOG_SD, Model
from sph_stan.problem.factors import LEVEL_SHARE_PRIOR, SD_FREEDOM

Laws = dict[str, str]  # by parameter


class _InFull(pd.DataFrame):
    """A frame that prints the whole of each text, where pandas would cut a long one short."""

    @property
    def _constructor(self) -> type["_InFull"]:
        return _InFull

    def __repr__(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return super().__repr__()


def _law(name: str, *numbers: float) -> str:
    return f"{name}({', '.join(f'{number + 0.0:.3g}' for number in numbers)})"


def _user_sds(built: Built, root: np.ndarray) -> np.ndarray:
    """Return the user's slopes' sds, from standardised sds or a root of their covariance."""
    first = int(built.model.problem.intercept)
    rows = sparse.diags_array(root) if root.ndim == 1 else sparse.csr_array(root.T)
    rows = sparse.csr_array(sparse.hstack([sparse.csr_array((len(root), first)), rows]))
    slopes = sparse.csr_array(replace(built.units, y_centre=0.0).coefficients(rows))[:, first:]
    return np.sqrt(slopes.power(2).sum(axis=0))


def _of_ridge(built: Built) -> tuple[list[str], Laws]:
    prior, reduction, units = built.model.prior, built.reduction, built.units
    assert reduction is not None
    means, sds = reduction.mean * units.slope, _user_sds(built, reduction.root)
    if prior.learned_scale is not None:
        slopes = [
            f"normal({mean:.3g}, {sd:.3g} * tau)" for mean, sd in zip(means, sds, strict=True)
        ]
        return slopes, {"tau": _law("half-normal", prior.learned_scale)}
    hyper = {}
    if own := prior.smoothness:
        for name, centre in zip(own.names, own.centre + np.log(units.y_spread), strict=True):
            hyper[name] = _law("normal", centre, SMOOTH_LOG_SD) + ", with a lighter lower tail"
    return [_law("normal", *pair) for pair in zip(means, sds, strict=True)], hyper


def _of_selection(built: Built) -> tuple[list[str], Laws]:
    prior, first = built.model.prior, int(built.model.problem.intercept)
    forced, learns = prior.forced[first:], isinstance(prior, adaptive.AdaptivePrior)
    share, times = prior.inclusion, " * slab" if learns and prior.learns_slab else ""
    hyper = {"q": _law("beta", *share) if isinstance(share, tuple) else f"fixed at {share:g}"}
    slabs, always = (_user_sds(built, prior.sd[first:] * part) for part in (~forced, forced))
    spikes = ["0, or"] * slabs.size
    if learns:
        sds = _user_sds(built, ~forced / np.sqrt(np.sum(~forced)))
        spikes = [f"normal(0, {sd:.3g} * tau), plus" for sd in sds]
        hyper["tau"] = _law("half-Cauchy", adaptive.TAU_SCALE)
    elif prior.spike_sd is not None:
        spikes = [f"normal(0, {sd:.3g}), or" for sd in _user_sds(built, prior.spike_sd[first:])]
    if times:
        shape = adaptive.SLAB_FREEDOM / 2
        hyper["slab"] = (
            _law("inverse-gamma", shape, shape * adaptive.SLAB_SCALE**2) + " on its square"
        )
    slopes = [
        _law("normal", 0, whole)
        if is_in
        else f"{spike}, with chance q, normal(0, {slab:.3g}{times})"
        for is_in, whole, spike, slab in zip(forced, always, spikes, slabs, strict=False)
    ]
    return slopes, hyper


def _of_horseshoe(built: Built) -> tuple[list[str], Laws]:
    prior = built.model.prior
    slopes = [
        f"horseshoe({unit:.3g} * tau), within a slab of "
        + _law("t", 2 * SLAB_SHAPE, 0, unit * prior.slab_sd)
        for unit in built.units.slope
    ]
    return slopes, {"tau": _law("half-Cauchy", prior.global_scale)}


def _of_coefficients(design: Design, built: Built) -> tuple[Laws, Laws]:
    prior, units = built.model.prior, built.units
    is_horseshoe = isinstance(prior, HorseshoePrior)
    describe = _of_selection if isinstance(prior, SelectionPrior) else _of_ridge
    slopes, hyper = (_of_horseshoe if is_horseshoe else describe)(built)
    if built.model.problem.intercept:
        sd = units.y_spread * (prior.intercept_sd if is_horseshoe else prior.sd[0])
        slopes.insert(
            0, _law("normal", units.y_centre, sd) + ", with the predictors at their means"
        )
    laws = dict(zip(design.without_wide_factors().terms, slopes, strict=True))
    for smooth in design.smooths if prior.smoothness else ():
        bends = [design.columns[j] for j in smooth.bend_places(design.columns)]
        laws |= dict.fromkeys(bends, f"normal(0, exp({smooth.log_sd_name}))")
    fixed = built.model.problem.groups.factors[len(design.groupings) :]
    for (places, _), factor in zip(design.x.factors() if fixed else (), fixed, strict=True):
        law = _law("normal", 0, factor.sd[0] * units.y_spread)
        laws |= dict.fromkeys(design.columns[places], law)
    return {term: laws[term] for term in design.terms}, hyper


def _of_errors(design: Design, built: Built) -> Laws:
    noise, laws = built.model.noise, {}
    for name, own in noise.parameters.items():
        floor = f", above {own.floor:.3g}" if own.floor > 1e-6 else ""
        learned = _law("gamma", *own.prior) + " on its square" + floor
        laws[name] = learned if own.value is None else f"fixed at {own.value:.3g}"
    sigma = noise.sigma * built.units.sigma_spread
    if noise.sample_sigma and noise.log_sigma_sd:
        laws["sigma"] = _law("normal", np.log(sigma), noise.log_sigma_sd) + " on its log"
    elif noise.sample_sigma:
        shapes = SIGMA_PRIOR_SHAPE, SIGMA_PRIOR_SHAPE * sigma**2
        laws["sigma"] = _law("inverse-gamma", *shapes) + " on its square"
    elif not (design.discrete or design.known_se):
        laws["sigma"] = f"fixed at {sigma:.4g}"
    laws.pop("quantile", None)
    if noise.spread:
        for name, unit in zip(design.scale_columns, noise.spread.unit, strict=True):
            laws[f"scale: {name}"] = _law("normal", 0, 1 / unit)
    if own_part := noise.outlier:
        laws |= {SHARE_NAMES[k]: _law("beta", *own_part.priors[k]) for k in own_part.learned}
    return laws


def _of_dependence(model: Model) -> Laws:
    shape = 1 + model.problem.dependence.prior_power
    law = _law("beta", shape, shape) + " from -1 to 1, on the partial autocorrelation"
    return {f"ar[{lag + 1}]": law for lag in range(model.problem.ar)}


def _of_groups(design: Design, built: Built) -> Laws:
    laws = {}
    for grouping, factor in zip(design.groupings, built.model.problem.groups.factors, strict=False):
        name, terms, to_terms = grouping.name, grouping.terms, factor.to_terms
        for t, term in enumerate(terms):
            moved = [
                f"{terms[s]} is {-to_terms[t, s] / to_terms[s, s]:.4g}"
                for s in np.flatnonzero(to_terms[t])
                if s != t
            ]
            law = _law("half-t", SD_FREEDOM, built.units.y_spread * to_terms[t, t])
            laws[f"{name}: sd({term})"] = law + f", where {' and '.join(moved)}" * bool(moved)
        for t, s in np.argwhere(factor.correlation_shapes):
            laws[f"{name}: cor({terms[s]}, {terms[t]})"] = "LKJ(1)"
        if factor.outlier:
            laws[f"{name}: contamination"] = _law("beta", *LEVEL_SHARE_PRIOR)
    return laws


def prior_table(design: Design, options: Options, built: Built) -> pd.DataFrame:
    """Return each parameter's `prior`, and whether the user has `given` it."""
    laws, hyper = _of_coefficients(design, built)
    others = (
        hyper | _of_errors(design, built) | _of_dependence(built.model) | _of_groups(design, built)
    )
    own = {
        "alpha": options.alpha is not None or options.alpha_prior != ALPHA_PRIOR,
        "sigma": not isinstance(options.scale, str),
        "q": "inclusion" in options.prior.settings(),
        "tau": "expected_nonzero" in options.prior.settings(),
    }
    stated = options.prior.stated(design)
    given = [*(term in stated for term in laws), *(own.get(name, False) for name in others)]
    names = [*laws, *(f"<{name}>" for name in others)]
    table = {"prior": [*laws.values(), *others.values()], "given": given}
    return _InFull(table, pd.Index(names, name="parameter"))
