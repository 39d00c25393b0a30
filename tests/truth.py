"""Posteriors by quadrature and enumeration, written from the model's definition alone.

Nothing here imports the package, so that a slip in it cannot be repeated in its reference.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy import special, stats

DEFAULT_ALPHA_PRIOR = (0.5, 0.05)


def tail_slope(loss, alpha):
    return np.sqrt(1 + alpha**2) if loss == "sph" else alpha


def error_distribution(loss, alpha=None):
    if loss in ("l1", "l2"):
        return stats.laplace() if loss == "l1" else stats.norm()
    return stats.genhyperbolic(p=1, a=alpha * tail_slope(loss, alpha), b=0, scale=alpha)


def log_likelihood(loss, errors, alpha):
    """Of standardised errors, given as one array for each row."""
    if loss in ("l1", "l2"):
        peak = error_distribution(loss).logpdf(0)
        return sum(peak - (abs(e) if loss == "l1" else e**2 / 2) for e in errors)
    # SciPy's density is too slow for a whole grid, so it supplies only the height at zero.
    peak, c = error_distribution(loss, alpha).logpdf(0), tail_slope(loss, alpha)
    return sum(peak - c * (np.sqrt(alpha**2 + e**2) - alpha) for e in errors)


def normal(value, mean, sd):
    return -0.5 * ((value - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


@dataclass
class Regression:
    """The log joint density of a table with a column "y", on a grid of named parameters.

    Each term is a column or "Intercept". The others are "log alpha", "log sigma" and "asin ar1".
    The last is the arcsine of phi, in which its prior is flat.
    """

    table: object
    terms: list
    log_prior: object = lambda at: 0.0
    loss: str = "sph"
    alpha: float | None = None
    alpha_prior: tuple = DEFAULT_ALPHA_PRIOR
    sigma: float = 1.0  # fixed, or s in the prior of a sampled one
    sample_sigma: bool = False
    weights: str | None = None
    offset: str | None = None
    ar: int = 0
    hyper: list = field(default_factory=list)
    contamination: float = 0.0  # a fixed share, of a wild part three given scales wide

    @property
    def names(self):
        learned = self.loss in ("sph", "pseudo_huber") and self.alpha is None
        noise = ["log alpha"] * learned + ["log sigma"] * self.sample_sigma
        return [*self.terms, *noise, *["asin ar1"] * self.ar, *self.hyper]

    def __call__(self, at):
        total, alpha, sigma = self.log_prior(at), self.alpha, self.sigma
        if "log alpha" in at:
            alpha, (shape, rate) = np.exp(at["log alpha"]), self.alpha_prior
            total = total + stats.gamma.logpdf(alpha**2, shape, scale=1 / rate)
            total = total + np.log(2 * alpha**2)
        if self.sample_sigma:
            sigma = np.exp(at["log sigma"])
            total = total + stats.invgamma.logpdf(sigma**2, 0.01, scale=0.01 * self.sigma**2)
            total = total + np.log(2 * sigma**2)
        rows = self.table.assign(Intercept=1.0).dropna().to_dict("index")

        def residual(t):
            row = rows[t]
            return row["y"] - row.get(self.offset, 0.0) - sum(at[j] * row[j] for j in self.terms)

        def innovation(t, last):
            """Of a stationary series, given the last row seen, and its sd."""
            if not self.ar:
                return residual(t), 1.0
            phi = np.sin(at["asin ar1"])
            carried = 0.0 if last is None else phi ** (t - last)
            past = 0.0 if last is None else carried * residual(last)
            return residual(t) - past, np.sqrt((1 - carried**2) / (1 - phi**2))

        errors = []
        for t, last in zip(rows, [None, *rows], strict=False):
            error, sd = innovation(t, last)
            sd = sd * sigma / np.sqrt(rows[t].get(self.weights, 1.0))
            errors.append(error / sd)
            total = total - np.log(sd)
        if not (share := self.contamination):
            return total + log_likelihood(self.loss, errors, alpha)
        for e in errors:
            ordinary = np.exp(log_likelihood(self.loss, [e], alpha))
            total = total + np.log((1 - share) * ordinary + share * wild_density(e, 3.0))
        return total


@dataclass(frozen=True)
class Integral:
    moments: dict  # name: (mean, sd)
    log_evidence: float


def _axis(name, mean, sd, points):
    """Nodes and their weights: dense near the mean, and reaching far into the tails."""
    if name == "asin ar1":
        return np.pi / 2 * np.array(special.roots_legendre(3 * points))
    t, step = np.linspace(-3.3, 3.3, points, retstep=True)
    return mean + 1.3 * sd * np.sinh(t), 1.3 * sd * np.cosh(t) * step


def _on_grid(density, guess, points):
    nodes, weights = zip(*(_axis(name, *guess[name], points) for name in guess), strict=True)
    at = dict(zip(guess, np.ix_(*nodes), strict=True))
    with np.errstate(all="ignore"):
        log_mass = density(at) + sum(np.log(weight) for weight in np.ix_(*weights))
    # Far beyond any mass, SciPy's Bessel function gives up.
    log_mass = np.where(np.isfinite(log_mass), log_mass, -np.inf)
    log_evidence = special.logsumexp(log_mass)
    mass = np.exp(log_mass - log_evidence)
    means = {name: np.sum(mass * at[name]) for name in at}
    sds = {name: np.sqrt(np.sum(mass * (at[name] - means[name]) ** 2)) for name in at}
    return Integral({name: (means[name], sds[name]) for name in at}, log_evidence)


def integrate(density):
    """Move a product grid onto the posterior, then refine it until the moments stop changing."""
    guess = dict.fromkeys(density.names, (0.0, 0.5))
    if not guess:
        return Integral({}, float(density({})))
    for _ in range(8):
        found = _on_grid(density, guess, 13).moments
        guess = {name: (mean, max(sd, guess[name][1] / 2)) for name, (mean, sd) in found.items()}
    for points in (19, 25, 35, 51, 101):
        result = _on_grid(density, guess, points)
        change = [np.subtract(result.moments[j], guess[j]) / guess[j][1] for j in guess]
        guess = result.moments
        if points > 19 and np.abs(change).max() < 0.002:
            return result
        assert points ** len(guess) < 1e6, "the quadrature has not settled"
    raise AssertionError("the quadrature has not settled")


def gaussian_posterior(z, y, sigma, mean, covariance):
    """The conjugate mean, covariance and log evidence. `covariance` may be a stack of priors."""
    marginal = z @ covariance @ z.T + sigma**2 * np.eye(len(y))
    inverse, shift = np.linalg.inv(marginal), y - z @ mean
    gain = covariance @ z.T @ inverse
    log_evidence = -0.5 * (np.linalg.slogdet(2 * np.pi * marginal)[1] + inverse @ shift @ shift)
    return mean + gain @ shift, covariance - gain @ z @ covariance, log_evidence


def mixture(log_weights, means, variances):
    """The means and sds of a mixture, whose components run down the first axis."""
    weights = special.softmax(log_weights)
    mean = weights @ means
    return mean, np.sqrt(weights @ (variances + (means - mean) ** 2))


def enumerate_models(free, inclusion, integral_of):
    """Inclusion probabilities, and model-averaged moments, over all subsets of `free`."""
    members = np.array(list(product([False, True], repeat=len(free))))
    results = [integral_of(np.array(free)[chosen].tolist()) for chosen in members]
    k, p = members.sum(axis=1), len(free)
    if isinstance(inclusion, tuple):
        log_prior = special.betaln(inclusion[0] + k, inclusion[1] + p - k)
    else:
        log_prior = k * np.log(inclusion) + (p - k) * np.log1p(-inclusion)
    log_weights = log_prior + [result.log_evidence for result in results]
    names = list(results[-1].moments)
    moments = np.array([[result.moments.get(j, (0, 0)) for j in names] for result in results])
    averaged = zip(*mixture(log_weights, moments[..., 0], moments[..., 1] ** 2), strict=True)
    probabilities = special.softmax(log_weights) @ members
    return dict(zip(free, probabilities, strict=True)), dict(zip(names, averaged, strict=True))


def wild_density(r, width):
    t = (r / width) ** 2
    return 1 / (np.sqrt(1 + t) * (1 + np.log1p(t) / 2) ** 2 * 3.0378975641622 * width)


def on_box(log_density, box, points):
    """Gauss-Legendre nodes over a box of named ranges, and the posterior mass at each."""
    nodes, weights = special.roots_legendre(points)
    axes = [(high + low + (high - low) * nodes) / 2 for low, high in box.values()]
    at = dict(zip(box, np.ix_(*axes), strict=True))
    log_mass = log_density(at) + sum(np.log(w) for w in np.ix_(*[weights] * len(box)))
    return at, np.exp(log_mass - special.logsumexp(log_mass))


def moments_of(values, mass):
    mean = np.sum(mass * values)
    return mean, np.sqrt(np.sum(mass * (values - mean) ** 2))
