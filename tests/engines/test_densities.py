"""The error density in each of its three writings, and the draws from it, against references."""

import mpmath as mp
import numba
import numpy as np
import pytest
from scipy import stats

from sph_stan.engines.gibbs.compiling.jit import for_python
from sph_stan.engines.gibbs.likelihoods import LIKELIHOODS, interface
from sph_stan.engines.gibbs.likelihoods.contaminated import Mixture
from sph_stan.engines.gibbs.numerics.bessel import log_k1_scaled
from sph_stan.engines.gibbs.state import SHAPE as ALPHA
from sph_stan.engines.gibbs.state import Errors
from sph_stan.engines.gibbs.steps.error_parameters import log_posterior
from sph_stan.engines.stan import embedded
from sph_stan.engines.stan.group_effects import level_data
from sph_stan.engines.stan.programs import Program
from sph_stan.engines.stan.serial import serial_data
from sph_stan.model.families import FAMILIES
from sph_stan.model.families.contaminated import Contaminated
from sph_stan.model.spec import Noise, Parameter
from sph_stan.problem.dependence import INDEPENDENT
from sph_stan.problem.factors import NO_GROUPS
from tests.sampling import STAN_ENGINES
from tests.truth import error_distribution, tail_slope

RESIDUALS = np.array([0.0, 1e-6, -0.03, 0.8, -2.5, 40.0])
SHAPE, RATE = 0.5, 0.05


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(40):
        yield


def exact_log_posterior(loss, alpha, sigma, shift=0):
    """Of log alpha^2 and log sigma, whose prior is left out."""
    alpha, sigma = mp.mpf(alpha), mp.mpf(sigma)
    c = mp.sqrt(1 + alpha**2) if loss == "sph" else alpha
    roots = sum(mp.sqrt(alpha**2 + ((mp.mpf(r) - shift) / sigma) ** 2) for r in RESIDUALS)
    normaliser = RESIDUALS.size * mp.log(2 * alpha * sigma * mp.besselk(1, alpha * c))
    return -c * roots - normaliser + SHAPE * mp.log(alpha**2) - RATE * alpha**2


def alphas(loss):
    """The whole range, and either side of where Stan changes to a series."""
    z = np.exp([join + step for join in (-4, 5) for step in (-1e-7, 1e-7)])
    at_joins = np.sqrt((np.sqrt(1 + 4 * z**2) - 1) / 2 if loss == "sph" else z)
    return [*np.logspace(-8, 4, 13), *at_joins]


def family(loss, alpha):
    return FAMILIES[loss](*[alpha] * len(FAMILIES[loss].parameter_names()))


def kernel_law(loss):
    parameters = dict.fromkeys(FAMILIES[loss].parameter_names(), Parameter(None))
    return LIKELIHOODS[loss].of(Noise(FAMILIES[loss], parameters, 1.0, False))


@numba.njit
def drawn_precisions(law, alpha, rng, e):
    precision = np.empty(e.size)
    interface.augment(interface.at(law, np.full(1, alpha)), rng, e, precision, np.empty(e.size))
    return precision


@numba.njit
def density_and_score(law, scalars, e, kind):
    law = interface.at_scalars(law, scalars)
    return interface.row_log_density(law, e, kind), interface.row_score(law, e, kind)


def test_rows_that_share_a_pair_of_random_numbers_are_independent():
    law, rng = kernel_law("sph"), np.random.default_rng(0)
    drawn = np.array([drawn_precisions(law, 0.7, rng, np.ones(3)) for _ in range(20_000)])
    c, root = tail_slope("sph", 0.7), np.hypot(0.7, 1)
    ranks = stats.invgauss(1 / (c * root), scale=c * c).cdf(drawn)
    for own in ranks.T:
        assert stats.kstest(own, "uniform").pvalue > 1e-4
    cells = np.histogram2d(ranks[:, 0], ranks[:, 1], 6, [(0, 1), (0, 1)])[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-4


def test_the_compiled_bessel_function():
    compiled = for_python(log_k1_scaled)
    for z in [*np.logspace(-300, 300, 31), *np.logspace(-3, 3, 25), 2.0, np.nextafter(2.0, 3)]:
        exact = mp.log(mp.besselk(1, z) * mp.exp(z))
        assert compiled(z) == pytest.approx(float(exact), rel=1e-13, abs=1e-11)


@pytest.mark.parametrize("loss", ["sph", "pseudo_huber", "l1", "l2"])
@pytest.mark.parametrize("alpha", [0.01, 0.7, 5.0])
def test_the_numpy_density_and_score(loss, alpha):
    e, exact = np.linspace(-6, 6, 12), error_distribution(loss, alpha).logpdf
    assert family(loss, alpha).log_density(e) == pytest.approx(exact(e), rel=1e-10)
    slope = (exact(e + 1e-5) - exact(e - 1e-5)) / 2e-5
    assert family(loss, alpha).score(e) == pytest.approx(-slope, rel=1e-6)


@pytest.mark.parametrize("loss", ["sph", "pseudo_huber"])
def test_the_gibbs_density(loss):
    priors, rows = np.tile([SHAPE, RATE, 0.0, 1.0], (5, 1)), np.zeros(RESIDUALS.size, np.int8)
    errors = Errors(kernel_law(loss), np.array([ALPHA]), 0, priors, rows, rows > 0, False)
    for alpha in alphas(loss):
        found = log_posterior(errors, RESIDUALS, np.array([1.0, 1.3, 0.0, 0.0, alpha]))
        assert found == pytest.approx(float(exact_log_posterior(loss, alpha, 1.3)), rel=1e-11)


@pytest.mark.parametrize("loss", ["sph", "pseudo_huber", "l1", "l2"])
@pytest.mark.parametrize("wild", [False, True])
def test_the_gibbs_score_and_density_are_numpys(loss, wild):
    law, scalars = kernel_law(loss), np.array([1.0, 2.0, 0.1, 0.4, 0.7])
    for kind, share in enumerate([0.1, 0.4, 0.0]):
        exact = Contaminated(family(loss, 0.7), share, 2.5) if wild else family(loss, 0.7)
        for e in (-1e6 if share else -20.0, -4.0, 0.3, 9.0):
            found = density_and_score(Mixture(law, 5.0) if wild else law, scalars, e, kind)
            assert found == pytest.approx((exact.log_density(e), exact.score(e)), rel=1e-11)


def stan_data():
    """One coefficient that shifts every residual, with flat priors on it and on log sigma."""
    n = RESIDUALS.size
    return {
        **{"N": n, "M": n, "K": 1, "Z": np.ones((n, 1)), "y": RESIDUALS},
        **{"weighted": 0, "root_weight": np.empty(0)},
        **{"S": 1, "learned_shapes": 1, "learned_shape": np.ones(1, int), "shape_pace": np.ones(1)},
        **{"shape_prior_a": np.full(1, SHAPE), "shape_prior_b": np.full(1, RATE)},
        **{"sample_sigma": 1, "excess": 0.0, "sigma_shape": 0.0, "sigma_prior_scale": 1.0},
        **{"log_sigma_centre": 0.0, "log_sigma_width": 1.0, "shape_floor": np.zeros(1)},
        **{"sigma_floor": 0.0, "log_sigma_sd": 0.0, "rounding": 0.0},
        **{
            "contaminated": 0,
            "learned_shares": 0,
            "outlier_width": 1.0,
            "in_class": np.empty((0, 2)),
        },
        **dict.fromkeys(
            ["share_a", "share_b", "logit_share_centre", "logit_share_width"], np.ones(2)
        ),
        **dict.fromkeys(["scale_terms", "gamma_root"], np.empty((0, 0))),
        **level_data(NO_GROUPS),
        **{"has_events": 0, "outcome": np.empty(0), "anchor": np.empty(0)},
        "powered": 0,
        "row_power": np.empty(0),
        **serial_data(INDEPENDENT, np.arange(n)),
        **{"C": 0, "unseen_row": np.empty(0, int), "unseen_place": np.empty(0, int)},
        **{"recorded": 3, "record": np.empty((0, 3)), "guess_gap": np.empty(0)},
        **{"Q": 0, "gamma_centre": np.empty(0)},
        **{"prior_slope": np.zeros((1, 1)), "prior_shift": np.zeros(1), "level_axis": np.zeros(1)},
    }


def stan_value_and_gradient(engine, loss, data, point):
    if engine == "stanli":
        return embedded.load(Program("ridge", loss), data).log_prob_grad(np.array(point))
    import cmdstanpy

    from sph_stan.engines.stan.cmdstan import executable

    model = cmdstanpy.CmdStanModel(exe_file=str(executable(Program("ridge", loss), False)))
    values = {"u": point[:1], "shape_free": point[1:2], "sigma_free": point[2:], "partial": []}
    values |= {"share_free": [], "gamma_free": [], "effect_free": [], "spread_free": []}
    values |= {"unseen_free": []}
    row = model.log_prob(values, data, sig_figs=17).to_numpy()[0]
    return row[0], row[1:]


@pytest.mark.parametrize("engine", STAN_ENGINES)
@pytest.mark.parametrize("loss", ["sph", "pseudo_huber"])
def test_the_stan_density_and_gradient(loss, engine):
    point, constants = [0.2, 0.0, 0.3], []
    for centre in alphas(loss):

        def exact(shift, free, log_sigma, centre=centre):
            softplus = mp.log1p(mp.exp(free))
            jacobian = 2 / (1 + mp.exp(-free)) / softplus
            alpha = centre * softplus / mp.log(2)
            return exact_log_posterior(loss, alpha, mp.exp(log_sigma), shift) + mp.log(jacobian)

        data = stan_data() | {"log_shape_centre": np.log([centre])}
        value, gradient = stan_value_and_gradient(engine, loss, data, point)
        here, step = exact(*point), mp.mpf("1e-15")
        slopes = [(exact(*(point + step * unit)) - here) / step for unit in np.eye(3)]
        assert gradient == pytest.approx(np.array(slopes, dtype=float), rel=1e-8, abs=1e-9)
        # Stan may drop a constant, but it must be the same one throughout.
        constants.append(value - float(here))
        assert value == pytest.approx(float(here) + constants[0], rel=1e-11)


@pytest.mark.parametrize("engine", STAN_ENGINES)
@pytest.mark.parametrize("log_alpha2", [-600.0, 60.0])
def test_the_stan_density_survives_a_wild_leap(log_alpha2, engine):
    data = stan_data() | {"log_shape_centre": np.array([log_alpha2 / 2])}
    value, gradient = stan_value_and_gradient(engine, "sph", data, [0.2, 0.0, 0.3])
    assert np.isfinite([value, *gradient]).all()


@pytest.mark.parametrize(
    ("loss", "alpha", "e"),
    [
        ("sph", 1.0, 0.5),
        ("sph", 1e-6, 1e-6),
        ("sph", 1e-8, 1e9),
        ("sph", 100.0, 2.0),
        ("pseudo_huber", 0.05, 3.0),
        ("l1", 0.0, 1e-9),
        ("l1", 0.0, -2.0),
    ],
)
def test_lambda_follows_its_generalised_inverse_gaussian(loss, alpha, e):
    rng = np.random.default_rng(0)
    drawn = np.sort(-np.log(drawn_precisions(kernel_law(loss), alpha, rng, np.full(50_000, e))))
    # The density of log lambda: N(e | 0, lambda) GIG(lambda | c^2, alpha^2, 1) lambda.
    c, root = 1.0 if loss == "l1" else tail_slope(loss, alpha), np.hypot(alpha, e)
    reach = np.ptp(drawn)
    grid = np.linspace(drawn[0] - reach, drawn[-1] + reach, 100_000)
    log_density = grid / 2 - (c * np.exp(grid / 2) - root * np.exp(-grid / 2)) ** 2 / 2
    mass = np.cumsum(np.exp(log_density - log_density.max()))
    assert stats.kstest(drawn, lambda x: np.interp(x, grid, mass / mass[-1])).pvalue > 1e-3


@pytest.mark.parametrize(
    ("loss", "alpha"),
    [("sph", 1e-6), ("sph", 0.7), ("sph", 20.0), ("pseudo_huber", 0.1), ("l1", 0), ("l2", 0)],
)
def test_drawn_errors_follow_the_density(loss, alpha):
    # A different alpha alongside shows up any mixing of places in the rejection loop.
    both = np.tile([alpha, 3.0], (50_000, 1))
    drawn = family(loss, both).draw(np.random.default_rng(0), both.shape)[:, 0]
    grid = np.linspace(-2, 2, 40_001) * np.abs(drawn).max()
    mass = np.cumsum(error_distribution(loss, alpha).pdf(grid))
    assert stats.kstest(drawn, lambda x: np.interp(x, grid, mass / mass[-1])).pvalue > 1e-3
