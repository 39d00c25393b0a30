"""The kinds of sandwich, which differ in how they measure the curvature that is their bread."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from sph_stan.advice import option, refit
from sph_stan.errors import InputError
from sph_stan.inference.clusters import cluster_codes
from sph_stan.inference.covariance import (
    Covariance,
    clustered_meat,
    corrected_sandwich,
    corrections,
    posterior_covariance,
    sandwich_on,
    why_no_sandwich,
    with_known_penalty,
)
from sph_stan.inference.given_phi import GivenPhi, row_curvatures, triangular_root
from sph_stan.inference.marginal import Marginal, require_nested
from sph_stan.inference.orthonormal import orthonormal_design
from sph_stan.inference.penalty import (
    penalty_curvature,
    penalty_rows,
    penalty_share,
    smoothness_scores,
)
from sph_stan.inference.quantile_density import quantile_bread
from sph_stan.model import supported
from sph_stan.numerics import basis
from sph_stan.numerics.columns import Columns
from sph_stan.numerics.convex import weighted_gram
from sph_stan.numerics.sandwich import Corrected, correct_clusters
from sph_stan.posterior.record import Posterior


class Sandwich:
    """A sandwich whose bread is the covariance of the draws."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior

    def split_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centred draws that scores are compared with, and a root of what is left."""
        centred = np.asarray(self.posterior.draws.coef) - self.posterior.mean
        if not (others := [each for each in self.held_fixed() if np.ptp(each) > 0]):
            return centred, np.empty((centred.shape[1], 0))
        q = np.linalg.qr(np.column_stack(others) - np.mean(others, axis=1)).Q
        explained = centred.T @ q
        return centred - q @ explained.T, explained / np.sqrt(self.posterior.size - 1)

    def held_fixed(self) -> list[np.ndarray]:
        """Return the draws of the parameters that the coefficients' scores know nothing of."""
        return smoothness_scores(self.posterior)

    def with_the_rest(self, found: Covariance) -> Covariance:
        """Add to a sandwich what the uncertainty of those parameters adds to the posterior."""
        if not self.held_fixed():
            return found
        rest = self.split_draws()[1]
        meat = linalg.block_diag(found.meat, np.eye(rest.shape[1]))
        return replace(found, bread=np.hstack([np.asarray(found.bread), rest]), meat=meat)

    def covariance(self, method: str, cluster: Any, q: Columns, r: np.ndarray) -> Covariance:
        """Return the sandwich of a method, given the factors of the whitened design."""
        posterior, centred = self.posterior, self.split_draws()[0]
        bread = centred.T @ (centred @ r.T) / (posterior.size - 1) / posterior.sigma
        return self.with_the_rest(sandwich_on(posterior, method, cluster, q, r, bread))

    def bread(self) -> np.ndarray:
        """Return the bread for other software, which in least squares is the inverse of X'WX."""
        return posterior_covariance(self.posterior).matrix / self.posterior.sigma**2

    def model_spread(
        self, q: np.ndarray, to_q: np.ndarray, places: np.ndarray, inliers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the model's covariance on `q`, and the score variance that it gives each anchor.

        `to_q` takes the coefficients at `places` to those columns, which have the `inliers` rows.
        """
        centred = self.split_draws()[0][:, places]
        return np.atleast_2d(np.cov(centred @ to_q, rowvar=False)), np.empty(0)

    def gain(
        self, white: np.ndarray, to_white: np.ndarray, ratios: np.ndarray, axes: np.ndarray
    ) -> np.ndarray:
        """Return the gain that multiplies the `white` draws' variances along `axes` by `ratios`.

        Every coefficient follows by its regression on those draws.
        """
        back = (self.posterior.draws.coef - self.posterior.mean).T @ white / (len(white) - 1)
        return back @ (axes * (np.sqrt(ratios) - 1)) @ axes.T @ to_white.T


class Quadratic(Sandwich):
    """A sandwich whose loss is quadratic, so that its bread needs no draws.

    Their covariance has an error of about 1%. Where one direction's variance is thousands of times
    the model's, as at a far row, that error would carry it into every other term.
    """

    def _bread_on(self, q: Columns, r: np.ndarray) -> np.ndarray:
        """Return the matrix that takes a sum of scores on `q` to the coefficients."""
        posterior, law = self.posterior, self.posterior.laws.typical_family
        curvature = law.weights(posterior.residuals.errors[posterior.counted], 1.0, 0.0)[1]
        inner = np.linalg.inv(q.scaled(np.sqrt(curvature)).gram() + penalty_curvature(posterior, q))
        return posterior.sigma * linalg.solve_triangular(r, inner)

    def covariance(self, method: str, cluster: Any, q: Columns, r: np.ndarray) -> Covariance:
        found = sandwich_on(self.posterior, method, cluster, q, r, self._bread_on(q, r))
        return self.with_the_rest(found)

    def bread(self) -> np.ndarray:
        q, r = orthonormal_design(self.posterior)
        return linalg.solve_triangular(r, self._bread_on(q, r).T) / self.posterior.sigma


class AtQuantile(Quadratic):
    """A quantile's sandwich, whose loss is taken as quadratic by a kernel: see `quantile_bread`."""

    def _bread_on(self, q: Columns, r: np.ndarray) -> np.ndarray:
        return quantile_bread(self.posterior, q, r)


class GivenScale(Sandwich):
    """A sandwich for a line that trades off against other parameters.

    Those are the errors' scale and shape if responses are unseen, and the sds of any smooths.

    The scores of the coefficients know nothing of that. So they are compared with the posterior
    given those parameters, and what the parameters add is kept as it is.
    """

    def held_fixed(self) -> list[np.ndarray]:
        posterior, draws = self.posterior, self.posterior.draws
        positive = np.log([draws.sigma, *draws.parameters.values()]).reshape(-1, posterior.size)
        spread = [each.ravel() for each in posterior.scale_coefficients().values()]
        return [*positive, *spread, *super().held_fixed()]

    def gain(
        self, white: np.ndarray, to_white: np.ndarray, ratios: np.ndarray, axes: np.ndarray
    ) -> np.ndarray:
        again = basis.whitening(white) * np.sqrt(len(white) - 1)  # The draws are wider than white.
        added, axes = np.linalg.eigh(again.T @ (axes * (ratios - 1)) @ axes.T @ again)
        return super().gain(white @ again, to_white @ again, 1 + added, axes)


class OfInnovations(Sandwich):
    """A sandwich under autoregression, made in the innovations' regression: see `given_phi`.

    The score of a series' anchor keeps the variance of the model. Near a unit root that row alone
    tells the level from a trend, and a correction for its leverage would find no bound.
    """

    def covariance(self, method: str, cluster: Any, q: Columns, r: np.ndarray) -> Covariance:
        posterior, given = self.posterior, GivenPhi.of(self.posterior, q, r)
        bread = given.root @ (r @ given.root).T / posterior.sigma
        first = posterior.dependence.anchors[posterior.counted]
        found = sandwich_on(posterior, method, cluster, q.scaled(1.0 * ~first), r, bread)
        curvature = row_curvatures(posterior, posterior.counted, q.row_squares())
        of_first = q.scaled(first * np.sqrt(curvature)).gram() * (method != "adjusted")
        # With a smooth the anchors have passed for rows of its penalty, whose variance that is too.
        inner = replace(found, meat=found.meat + of_first * (not posterior.design.smooths))
        moved, meat = given.covariance(inner.of(given.to_white))
        return replace(found, bread=moved, meat=meat, given_phi=(given, inner))

    def bread(self) -> np.ndarray:
        posterior = self.posterior
        return GivenPhi.of(posterior, *orthonormal_design(posterior)).bread / posterior.sigma**2

    def model_spread(
        self, q: np.ndarray, to_q: np.ndarray, places: np.ndarray, inliers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        blurred = row_curvatures(self.posterior, inliers, np.einsum("ij,ij->i", q, q))
        anchors = self.posterior.dependence.anchors[inliers]
        curvature = weighted_gram(q, blurred) + penalty_curvature(self.posterior, Columns.of(q))
        return np.linalg.inv(curvature), blurred[anchors]

    def gain(
        self, white: np.ndarray, to_white: np.ndarray, ratios: np.ndarray, axes: np.ndarray
    ) -> np.ndarray:
        centred = self.posterior.draws.coef - self.posterior.mean
        moves = triangular_root((axes * ratios) @ axes.T, white) - np.eye(ratios.size)
        return np.linalg.lstsq(white, centred, rcond=None)[0].T @ moves @ to_white.T


def sandwich_of(posterior: Posterior) -> Sandwich:
    """Return the kind that suits a fit. One saved by an earlier release keeps the kind it had."""
    options, errors = posterior.options, posterior.error_model
    if options.ar:
        return (Sandwich if posterior.conditional else OfInnovations)(posterior)
    if not posterior.design.is_observed:
        return GivenScale(posterior)
    if options.quantile and errors.local_density:
        return AtQuantile(posterior)
    quadratic = not options.law.robust or (errors.few_values and options.law.adaptive)
    plain = options.prior.vague and not (posterior.levels or posterior.has_outlier_component)
    if quadratic and plain and errors.local_density:
        return Quadratic(posterior)
    return (GivenScale if posterior.design.smooths else Sandwich)(posterior)


def covariance(posterior: Posterior, method: str, cluster: Any = None) -> Covariance:
    """Return the covariance of the coefficients by `method`.

    With S the posterior covariance and u_i = psi(e_i) z_i / sigma:

    adjusted  S Z'Z S / sigma^2
    hc1       S (sum u_i u_i') S n / (n - k)
    sandwich  S (sum u_i u_i') S, with each row's leverage taken out
    cluster   the same over the sums of u in clusters
    hac       hc1 with the long-run covariance of u
    """
    if method == "posterior":
        return posterior_covariance(posterior)
    supported.require(posterior.options.asked(posterior.design, method=method, cluster=None))
    if why := why_no_sandwich(posterior, method):
        problem = option("method", method) + f" is not valid here: {why}."
        raise InputError(problem, refit(method="posterior"))
    if not posterior.levels:
        return sandwich_of(posterior).covariance(method, cluster, *orthonormal_design(posterior))
    q, r, psi, parts = _marginal_parts(posterior, cluster)
    bread = linalg.solve_triangular(r, np.eye(len(r)))
    meat = clustered_meat(parts, psi) + penalty_share(posterior, q)
    found = corrected_sandwich(posterior, q, r, bread, parts, meat, 1.0)
    return Sandwich(posterior).with_the_rest(found)


def _marginal_parts(
    posterior: Posterior, cluster: Any
) -> tuple[Columns, np.ndarray, np.ndarray, list[Corrected]]:
    """Return Q, R, the residuals and the clusters of a grouped fit, its levels integrated out."""
    variables, model = cluster_codes(posterior.design, cluster), Marginal(posterior)
    require_nested(posterior.design.groupings, variables)
    codes = np.unique(variables[0][posterior.inliers], return_inverse=True)[1]
    x, residuals = model.whitened(codes)
    values, r = np.linalg.qr(np.vstack([x, penalty_rows(posterior) / model.sd]))
    return (q := Columns.of(values[: len(x)])), r, residuals, [correct_clusters(q, codes)]


def corrected_design(
    posterior: Posterior, cluster: Any
) -> tuple[Columns, np.ndarray, list[Corrected]]:
    """Return Q, R, and Q corrected for leverage by row or by each clustering variable."""
    if posterior.levels:
        q, r, _, parts = _marginal_parts(posterior, cluster)
        return q, r, with_known_penalty(posterior, q, parts)
    q, r = orthonormal_design(posterior)
    parts = corrections(posterior, q, cluster is not None, cluster, cells=False)
    return q, r, with_known_penalty(posterior, q, parts)


def forecast_root(posterior: Posterior) -> np.ndarray:
    """Return a root of the covariance against which the widening of a forecast is measured."""
    if posterior.levels:
        return Sandwich(posterior).split_draws()[0][posterior.residuals.some_draws].T
    return GivenPhi.of(posterior, *orthonormal_design(posterior)).root
