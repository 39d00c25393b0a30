"""The rows of the table of twins: each kind of fit, each pair of kinds, and the hard ends."""

from dataclasses import dataclass, field
from itertools import combinations, product

import sph_stan as sph
from sph_stan.model import supported


@dataclass(frozen=True)
class Kind:
    """What a feature adds to a call. `samples.py` gives the data that feature."""

    options: dict = field(default_factory=dict)
    term: str = ""
    pairs: bool = True  # whether it also gets a row with every other kind


KINDS = {
    "weights": Kind({"weights": "w"}),
    "offset": Kind({"offset": "o"}),
    "cluster": Kind({"cluster": "unit"}),
    "ar": Kind({"ar": 1}),
    "panel": Kind({"ar": 1, "series": "unit", "time": "t"}),
    "groups": Kind(term="(1 | unit)"),
    "wide": Kind(term="shop"),
    "quantile": Kind({"quantile": 0.75}),
    "censored": Kind({"censored": "side"}),
    "studies": Kind({"se": "se"}, "(1 | study)"),
    "scale": Kind({"scale": "~ h"}),
    "ridge": Kind({"prior": sph.Ridge()}),  # `Sample` gives it a mean and an sd for z
    "learned_ridge": Kind({"prior": sph.Ridge(sd="learn")}),
    "spike_slab": Kind({"prior": "spike_slab"}),
    "adaptive": Kind({"prior": "adaptive"}),
    "horseshoe": Kind({"prior": "horseshoe"}),
    "mean": Kind({"estimand": "mean"}),
    "log": Kind(),
    "absorb": Kind({"absorb": "shop"}),
    "survey": Kind({"sampling_weights": "p", "strata": "stratum"}),
    "smooth": Kind(term="s(v, k=4)"),  # whose bends are so large that no tool needs its penalty
    "sqrt": Kind(pairs=False),
    "slopes": Kind(term="(1 + z | unit)", pairs=False),
    "common_effect": Kind({"se": "se"}, pairs=False),
    "limits": Kind({"limits": (None, None)}, pairs=False),  # `Sample` gives it a ceiling
    "intervals": Kind({"censored": ("lo", "hi")}, pairs=False),
    "sandwich": Kind({"method": "sandwich"}, pairs=False),
    "hac": Kind({"method": "hac"}, pairs=False),
    "l1": Kind({"loss": "l1", "contamination": "learn"}, pairs=False),
    "pseudo_huber": Kind({"loss": "pseudo_huber", "scale": "sample"}, pairs=False),
    "alpha": Kind({"alpha": 2.0, "scale": "sample"}, pairs=False),
    "alpha_prior": Kind({"alpha_prior": (2.0, 0.1)}, pairs=False),
    "mixture": Kind({"contamination": "learn"}, pairs=False),
    "rounded": Kind({"resolution": 0.5}, pairs=False),
    "stan": Kind({"engine": "stanli"}, pairs=False),
    "binomial": Kind({"family": "binomial"}, pairs=False),
    "trials": Kind({"family": "binomial", "weights": "w"}, pairs=False),
    "poisson": Kind({"family": "poisson"}, pairs=False),
    "negative_binomial": Kind({"family": "negative_binomial"}, pairs=False),
}
FAMILIES = ("binomial", "trials", "poisson", "negative_binomial")
PRIORS = ("ridge", "learned_ridge", "spike_slab", "adaptive", "horseshoe")
SHRINKING = PRIORS[1:]

# These say how the sampler runs, or what becomes of incomplete rows, and make no kind of fit.
NO_KIND = {"chains", "warmup", "draws", "seed", "cores", "progress", "target_accept", "missing"}


@dataclass(frozen=True)
class Row:
    kinds: tuple[str, ...] = ()
    note: str = ""
    units: int = 40
    periods: int = 10
    shops: int = 40  # levels of the wide factor. With more than these, they are the units
    phi: float = 0.6
    censored_share: float = 0.4
    origin: float = 0.0  # of x
    quantile: float = 0.75
    level_sd: float = 0.8
    predictors: bool = True
    log_rate: float = 4.5  # so large that one count is a small part of an interval

    @property
    def name(self):
        return "+".join([*self.kinds, *filter(None, [self.note])]) or "plain"

    def has(self, *kinds):
        return any(kind in self.kinds for kind in kinds)


def _are_alternatives(pair):
    """Whether both set one option or take one factor, so that no call can ask for the two."""
    return pair == ("wide", "absorb") or bool(
        KINDS[pair[0]].options.keys() & KINDS[pair[1]].options.keys()
    )


def refusal_of(pair):
    """Why the package refuses the two together, if it does."""
    options = KINDS[pair[0]].options | KINDS[pair[1]].options
    options |= {"groups": any("|" in KINDS[kind].term for kind in pair)}
    found = supported.clash(options | {"smooths": "smooth" in pair})
    return found and found[0].why


_CALLS = combinations([name for name, kind in KINDS.items() if kind.pairs], 2)
_CALLS = [pair for pair in _CALLS if not _are_alternatives(pair)]
REFUSED = [pair for pair in _CALLS if refusal_of(pair)]
_LONG = (("wide", "quantile"), ("wide", "censored"), ("quantile", "absorb"))
SINGLES = [Row(), *(Row((name,), periods=25 if name in FAMILIES else 10) for name in KINDS)]
PAIRS = [
    # The tools' own standard errors need many rows to a level of a wide factor.
    Row(pair, periods=25 if pair in _LONG else 10)
    for pair in _CALLS
    if pair not in REFUSED
]
HARD_ENDS = [
    Row((), "30_rows", units=3),
    Row(("ar",), "phi_0.97", units=20, phi=0.97),
    Row(("ar", "log"), "phi_0.97", units=20, phi=0.97),
    Row(("panel",), "phi_0.97", phi=0.97),
    Row(("censored",), "90_percent", units=60, censored_share=0.9),
    *(Row((kind, "intervals")) for kind in ("weights", "cluster", "scale", "log")),
    Row(("studies",), "3_studies", units=3, periods=1, predictors=False),
    Row(("studies",), "12_that_agree", units=12, periods=1, level_sd=0.0, predictors=False),
    Row(("cluster",), "calendar_year", origin=2000.0),
    Row(("cluster",), "8_clusters", units=8, periods=30),
    Row(("cluster", "wide"), "545_clusters", units=545, periods=3, shops=545),
    Row(("groups",), "8_levels", units=8, periods=30),
    Row(("quantile",), "0.97", units=200, quantile=0.97),
]
_WITH_A_FAMILY = [
    *(name for name, kind in KINDS.items() if kind.pairs),
    "slopes",
    "sandwich",
    "stan",
]
_OF_EVENTS = [pair for pair in product(FAMILIES, _WITH_A_FAMILY) if not _are_alternatives(pair)]
REFUSED += [pair for pair in _OF_EVENTS if refusal_of(pair)]
# The families share their code, so only Poisson meets every kind. A yes or a no says too little of
# a slope or a level to be held to a maximum under a prior that shrinks, so trials stand in there.
_PARTNERS = {
    "poisson": [kind for kind in _WITH_A_FAMILY if kind != "log"],
    "binomial": ["weights", "offset", "cluster", "groups", "ridge", "survey"],
    "trials": ["groups", "slopes", "wide", "smooth", "adaptive"],
    "negative_binomial": ["weights", "cluster", "groups", "survey", "spike_slab"],
}
EVENTS = [Row(p, periods=25) for p in _OF_EVENTS if p not in REFUSED and p[1] in _PARTNERS[p[0]]]
EVENTS += [Row(("poisson",), "thousands", log_rate=8.0)]
ROWS = [*SINGLES, *PAIRS, *HARD_ENDS, *EVENTS]
