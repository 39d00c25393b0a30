"""Probabilities, rates and new responses from a binomial or count fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sph_stan.advice import option, refit
from sph_stan.design.design import Rows
from sph_stan.design.responses import Discrete
from sph_stan.errors import InputError
from sph_stan.inference.overdispersion import inflation
from sph_stan.inference.summary import tail_probabilities
from sph_stan.posterior.events import WorkingLaws
from sph_stan.posterior.record import Posterior
from sph_stan.support import arguments
from sph_stan.support.memory import blocks

# Rows times draws, and the fewest draws: for a posterior mean, and for an average's interval.
_FOR_A_MEAN, _FOR_AN_AVERAGE = (2_000_000, 50), (20_000_000, 1000)
_MOST_R2_ROWS = 4000


@dataclass(frozen=True)
class Expectations:
    """The means and chances that a binomial or count fit gives to any rows."""

    posterior: Posterior

    @property
    def kind(self) -> Discrete:
        assert self.posterior.design.discrete
        return self.posterior.design.discrete

    @property
    def laws(self) -> WorkingLaws:
        assert isinstance(self.posterior.laws, WorkingLaws)
        return self.posterior.laws

    def _spaced_draws(self, cells: int, fewest: int) -> np.ndarray:
        return self.posterior.spaced_draws(max(cells // self.posterior.rows.size, fewest))

    def eta(
        self,
        source: Posterior,
        rows: Rows,
        which: slice | np.ndarray,
        draws: slice | np.ndarray = slice(None),
    ) -> np.ndarray:
        """Return (draw, row) of the linear predictor, from the draws of `source`."""
        eta, absorbed = source.line.draws(rows, which, draws).T, source.design.absorbed
        if absorbed and absorbed.effects and rows.absorbed is not None:
            # An absorbed effect's estimate is unbiased for the rate, and not for its log.
            eta -= np.sum(absorbed.effects.sd[rows.absorbed[which]] ** 2, axis=1) / 2
        return eta

    def mean(self, rows: Rows) -> np.ndarray:
        """Return each row's posterior mean response, which for a new level is that of all levels.

        The draws are as sampled, since widening them would raise the mean of an exponential.
        """
        posterior, centre = self.posterior, self.posterior.line.mean(rows)
        if posterior.design.absorbed:
            return self.kind.mean(centre)
        draws, of_new_levels = self._spaced_draws(*_FOR_A_MEAN), np.zeros(centre.size)
        for name, own in rows.memberships.items():
            levels = posterior.levels[name]
            new = np.flatnonzero(own.codes >= levels.mean.shape[1])
            for part in blocks(new.size, 2 * draws.size):
                columns = own.columns[new[part]]
                variances = np.einsum("ri,dij,rj->rd", columns, levels.covariance[draws], columns)
                # The mean of an exponential need not exist over the draws of an sd.
                of_new_levels[new[part]] += np.maximum(np.median(variances, axis=1), 0.0)
        normal = special.ndtri(
            (np.random.default_rng(0).permutation(draws.size) + 0.5) / draws.size
        )
        means = np.empty(centre.size)
        for block in blocks(centre.size, max(2 * draws.size, posterior.mean.size)):
            eta = posterior.line.draws(rows.in_groups([]), block, draws)
            for name, own in rows.memberships.items():
                known = own.codes[block] < posterior.levels[name].mean.shape[1]
                eta[known] += posterior.levels[name].linear(own[block][known], draws, False)
            eta += (centre[block] - eta.mean(axis=1))[:, None]
            if self.kind.link == "log":
                eta += of_new_levels[block, None] / 2
            elif of_new_levels[block].any():
                eta += np.outer(np.sqrt(of_new_levels[block]), normal)
            means[block] = self.kind.mean(eta).mean(axis=1)
        return means

    @cached_property
    def averaged_draws(self) -> np.ndarray:
        """The draws that give an average over the rows its interval."""
        return self._spaced_draws(*_FOR_AN_AVERAGE)

    def means(self, reported: Posterior, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's mean, and (row, draw) of it for an average over the population.

        Each draw's effects are centred, so that the levels that were seen stand for all levels.
        """
        draws = self.averaged_draws
        eta = self.eta(reported, rows, slice(None), draws)
        for name, own in rows.memberships.items():
            eta -= self._off_centre[name] @ own.columns.T
        return self.mean(rows), self.kind.mean(eta).T

    @cached_property
    def _off_centre(self) -> dict[str, np.ndarray]:
        """By grouping, (draw, term) of how far the effects' average is from its posterior mean."""
        return {
            name: (levels.draws.effects[self.averaged_draws] - levels.mean).mean(axis=2)
            for name, levels in self.posterior.levels.items()
        }

    def require_counts(self, what: str) -> None:
        """Refuse what needs the law of a response, if that is an amount."""
        design = self.posterior.design
        if design.has_amounts:
            raise InputError(
                what + f" needs counts, and {design.response!r} is not whole numbers. The fit "
                "describes only its mean."
            )

    @cached_property
    def inflation(self) -> float:
        """The variance of a new response over the family's."""
        return 1.0 if self.posterior.method == "posterior" else inflation(self.posterior)

    def kind_of(self, rows: Rows | None, which: slice | np.ndarray = slice(None)) -> Discrete:
        """Return the kind of some new rows, or of the fit's own, with their trials."""
        if rows is None or rows.x is self.posterior.design.x:
            return self.kind[np.arange(self.posterior.rows.size)[which]]
        if rows.weights is None and np.any(self.kind.sizes > 1):
            raise InputError(
                "A new binomial response needs its number of trials. Give that as "
                + option("weights")
                + "."
            )
        trials = None if rows.weights is None else rows.weights[which]
        kind = self.kind.for_new_rows(trials)
        if np.any(kind.sizes != np.maximum(np.rint(kind.sizes), 1)):
            raise InputError("The weights of new rows are their trials: whole numbers from 1.")
        return kind

    def predict(self, rows: Rows | None, level: float, kind: str) -> np.ndarray:
        """Return (row, 4): the mean, the interval, and the posterior variance of the mean."""
        if kind == "observed":
            problem = option("kind", kind) + " is for a censored response."
            raise InputError(problem, refit(kind="response"))
        kind = arguments.choice("kind", kind, ["mean", "link", "response", "inlier"])
        if noisy := kind not in ("mean", "link"):
            self.require_counts("An interval for a new response")
        posterior, tails = self.posterior, tail_probabilities(level)
        shown, rng = (
            rows or posterior.design.rows,
            np.random.default_rng([posterior.options.seed, 2]),
        )
        result = np.empty((len(shown.x), 4))
        result[:, 0] = posterior.line.mean(shown) if kind == "link" else self.mean(shown)
        for block in blocks(len(result), max(4 * posterior.size, posterior.mean.size)):
            if kind == "link":
                values = eta = posterior.reported.line.draws(shown, block).T
            else:
                values = self.kind.mean(
                    eta := np.nan_to_num(self.eta(posterior.reported, shown, block))
                )
            result[block, 3] = values.var(axis=0)
            if noisy:
                values = self.kind_of(rows, block).draw(
                    rng, eta, self.laws.dispersions(), self.inflation
                )
            result[block, 1:3] = np.quantile(
                values, tails, 0, method="inverted_cdf" if noisy else "linear"
            ).T
        result[np.isnan(result[:, 0])] = np.nan
        return result

    def simulate(
        self, rows: Rows | None, kind: str, draws: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return (row, draw) of the linear predictor, the mean or the response.

        A response is a count. For the fit's own rows it follows the family alone, as a check needs.
        """
        reported, shown = self.posterior.reported, rows or self.posterior.design.rows
        if kind == "link":
            return reported.line.draws(shown, slice(None), draws)
        if kind == "mean":
            return self.kind.mean(self.eta(reported, shown, slice(None), draws)).T
        self.require_counts("A new response")
        is_own = rows is None or rows.x is self.posterior.design.x
        eta = self.eta(self.posterior if is_own else reported, shown, slice(None), draws)
        own, wider = self.kind_of(rows), 1.0 if is_own else self.inflation
        values = own.draw(rng, np.nan_to_num(eta), self.laws.dispersions(draws), wider)
        return np.where(np.isnan(eta), np.nan, np.rint(values * own.sizes)).T

    def log_likelihood(self) -> np.ndarray:
        """Return (row, draw) of the log likelihood, times any weights.

        A row that was set aside is judged as if its predictors were those of a typical row, and one
        whose response was not valid scores 0.
        """
        posterior, design, kept = self.posterior, self.posterior.design, self.laws.is_kept
        invalid = np.zeros(kept.size, dtype=bool)
        for decision in posterior.decisions:
            invalid[decision.rows] |= decision.subject == design.response
        y, typical = np.where(invalid, 0.0, design.y), np.median(self.laws.eta[kept])
        result = np.empty((kept.size, posterior.size))
        for block in blocks(kept.size, 4 * posterior.size):
            eta = np.where(kept[block], posterior.line.draws(design.rows, block).T, typical)
            result[block] = (
                self.kind_of(None, block).log_chance(y[block], eta, self.laws.dispersions()).T
            )
        weights = 1.0 if design.weights is None else design.weights
        return result * (weights * ~invalid)[:, None]

    def r_squared(self, draws: np.ndarray) -> np.ndarray:
        """Return, for each of `draws`, var(mean) / (var(mean) + the mean squared residual).

        Among very many rows, a sample shows how far each draw is from the posterior mean.
        """
        posterior, design, kept = self.posterior, self.posterior.design, self.laws.is_kept
        weights = design.row_powers * self.kind.sizes

        def share(rows: np.ndarray, eta: np.ndarray) -> np.ndarray:
            means, own = self.kind.mean(eta), weights[rows] / weights[rows].sum()
            explained = (means - (means @ own)[..., None]) ** 2 @ own
            return explained / (explained + (design.y[rows] - means) ** 2 @ own)

        rows = np.flatnonzero(kept)
        some = np.random.default_rng(0).permutation(rows)[:_MOST_R2_ROWS]
        parts = blocks(draws.size, 3 * some.size)
        line = posterior.reported.line
        found = [share(some, line.draws(design.rows, some, draws[p]).T) for p in parts]
        offset = share(rows, self.laws.eta[rows]) - share(some, self.laws.eta[some])
        return np.clip(np.concatenate(found) + offset, 0.0, 1.0)

    @cached_property
    def typical_eta(self) -> np.ndarray:
        """The linear predictor that checks hold the responses to.

        With groups it is one draw's, since the mean effects lie too near their own rows.
        """
        posterior = self.posterior
        if not posterior.levels:
            return self.laws.eta
        last = np.array([posterior.size - 1])
        return posterior.line.draws(posterior.design.rows, slice(None), last)[:, 0]

    def quantile_residuals(self) -> np.ndarray:
        """Return Dunn and Smyth's randomised residuals, which are standard normal under the fit."""
        self.require_counts("A quantile residual")
        posterior, kind, eta = self.posterior, self.kind, self.typical_eta
        impossible = kind.impossible(posterior.design.y)
        count = np.rint(np.where(impossible, 0.0, posterior.design.y) * kind.sizes)
        high = kind.at_most(count, eta, self.laws.dispersion)
        low = kind.at_most(np.maximum(count - 1, 0), eta, self.laws.dispersion) * (count > 0)
        ranks = np.random.default_rng([posterior.options.seed, 7]).uniform(0, 1, eta.size)
        residuals = special.ndtri(np.clip(low + ranks * (high - low), 1e-16, 1 - 1e-16))
        return np.where(impossible, np.nan, residuals)
