"""The options of a fit once they are checked, and what follows from them."""

from dataclasses import dataclass, replace
from typing import Any

from sph_stan.design.design import Design
from sph_stan.design.responses import DISCRETE
from sph_stan.model import supported
from sph_stan.model.families import FAMILIES, Family
from sph_stan.model.families.l2 import L2
from sph_stan.model.families.quantile import Quantile
from sph_stan.model.priors import Prior
from sph_stan.model.spec import DISPERSION, Parameter

LOSSES = tuple(FAMILIES)
ENGINES = ("auto", "stan", "cmdstan", "stanli", "gibbs")
ESTIMANDS = ("typical", "mean")
METHODS = ("auto", "posterior", "adjusted", "sandwich", "hac", "cluster", "hc1")
DRAWS_FOR_A_TERM = 10  # of a covariance
ALPHA_PRIOR = (0.5, 0.05)
_SERIAL_ACCEPT = 0.97


@dataclass(frozen=True)
class Options:
    """Checked options. None leaves the choice to the engine."""

    loss: str
    prior: Prior
    scale: str | float
    contamination: str | float
    resolution: str | float
    alpha: float | None
    alpha_prior: tuple[float, float]
    engine: str
    ar: int
    chains: int
    warmup: int | None
    draws: int | None
    seed: int
    cores: int | None
    progress: bool | None
    target_accept: float | None
    method: str = "auto"
    cluster: Any = None  # as given, until the design has taken it in and it is names of labels
    quantile: float | None = None
    limits: tuple[float | None, float | None] | None = None
    estimand: str = "typical"
    family: str | None = None  # of a binomial or count response

    def for_design(self, design: Design) -> "Options":
        """Return the options with their prior resolved for these data."""
        prior, sds = self.prior.for_design(design), design.encoder.prior_sds()
        return replace(self, prior=prior.penalising(sds) if sds else prior)

    def asked(self, design: Design, **changes: Any) -> supported.Asked:
        """Return what a call with these options and data asks for, less what they implied."""
        implied = {"scale": "auto", "se": True} if design.known_se else {}
        implied |= {"contamination": "auto"} if design.known_se and self.screens else {}
        return vars(self) | {"alpha_prior": None} | implied | supported.of(design) | changes

    @property
    def for_the_mean(self) -> bool:
        """Whether it is least squares, less only the values that cannot be measurements."""
        return self.estimand == "mean"

    @property
    def level(self) -> float:
        """The quantile that is fitted. For any other fit it is that of the centre."""
        return self.quantile or 0.5

    @property
    def law(self) -> type[Family]:
        """The law of the errors. Those of a family's working response count as normal."""
        return L2 if self.family else Quantile if self.quantile else FAMILIES[self.loss]

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The likelihood's own parameters, by name."""
        if self.family and DISCRETE[self.family].has_dispersion:
            return {"dispersion": DISPERSION}
        given = {
            "alpha": Parameter(self.alpha, self.alpha_prior),
            "quantile": Parameter(self.quantile),
        }
        names, priors = self.law.parameter_names(), self.law.priors
        return {name: given.get(name) or Parameter(None, priors[name]) for name in names}

    @property
    def learns_alpha(self) -> bool:
        return self.alpha is None and self.law.fixed_alpha is None

    @property
    def samples_scale(self) -> bool:
        """Whether sigma is sampled whatever the data.

        An outlier component also has it sampled, unless it is given.
        """
        # A quantile's scale calibrates its working likelihood, which a sampled one would not.
        learned = self.prior.adaptive and not self.quantile
        fixable = self.scale == "auto" and self.law.robust and not learned
        return isinstance(self.scale, str) and not (fixable or self.family)

    @property
    def scale_formula(self) -> str | None:
        return self.scale if is_formula(self.scale) else None  # type: ignore[return-value]

    @property
    def particular(self) -> bool:
        """Whether the call asks for one error law, which turns the "auto" settings off."""
        automatic_scale = self.scale == "auto" or self.scale_formula is not None
        ours = bool(self.law.adaptive or self.quantile or self.family)
        return self.alpha is not None or not ours or not automatic_scale

    @property
    def screens(self) -> bool:
        """Whether the fit is protected from bad rows."""
        by_default = self.for_the_mean or not self.particular
        return by_default if self.contamination == "auto" else self.contamination != 0

    @property
    def judges_residuals(self) -> bool:
        """Whether a row can be an outlier for its error alone. A mean or a quantile needs it."""
        return not (self.quantile or self.for_the_mean or self.family)

    @property
    def follows_the_data(self) -> bool:
        """Whether intervals and predictions depart from the working law where the data do.

        So they do for a protected mean or median, whose loss says what to estimate and no more.
        """
        if self.quantile or self.family:
            return not self.particular
        return self.for_the_mean or (self.screens and not (self.particular and self.law.adaptive))

    @property
    def stan_accept(self) -> float:
        """Stan's target acceptance rate. A series may lie near a unit root, where steps diverge."""
        usual = self.prior.defaults("stan").target_accept
        return self.target_accept or max(usual, _SERIAL_ACCEPT * bool(self.ar))

    @property
    def fixed_share(self) -> float | None:
        return None if isinstance(self.contamination, str) else self.contamination


def is_formula(value: Any) -> bool:
    return isinstance(value, str) and "~" in value


def sampler_of(engine: str) -> str:
    """Return the sampler behind an engine. Stan's two back ends count as one."""
    return "gibbs" if engine == "gibbs" else "stan"
