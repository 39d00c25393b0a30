"""Poisson regression with absorbed effects, by reweighted projections.

As for a continuous response, the effects then follow the slopes to first order. So what is left to
sample is a plain regression on the columns less their projection.
"""

from dataclasses import replace

import numpy as np

from sph_stan.design.absorbed import Effects
from sph_stan.design.design import Design
from sph_stan.numerics.convex import solve, weighted_gram
from sph_stan.numerics.projection import Indicators, Projection
from sph_stan.problem.events import EventRows

_MOST_ROUNDS, _TOLERANCE = 200, 1e-8
_SETTLED = 1e-9  # the gain of a step, for each row of average information
_LONGEST_RISE = 3.0  # of a log rate in one step
_RIDGE = 1e-6  # of a row's information. It stops a separated slope, which the prior will decide


def within_absorbed_counts(design: Design) -> tuple[Design, Effects]:
    """Return a plain design that has the same likelihood near its maximum, and the effects."""
    assert design.absorbed
    absorbed, rows = design.absorbed, EventRows.of(design)
    indicators = Indicators(absorbed.as_sparse(), absorbed.places[0])
    centre, spread = design.x.mean(axis=0), design.x.std(axis=0).clip(1e-300)
    values = np.column_stack([(design.x - centre) / spread, design.y])
    eta, found = rows.kind.first_eta(rows.y), None
    for done in range(_MOST_ROUNDS):
        response, weight = rows.stand_in(eta, 0.0)
        values[:, -1], projection = response - rows.offset, Projection(indicators, weight)
        found, left = projection.fit(values, found, _TOLERANCE)
        gram, ridge = weighted_gram(left, weight), _RIDGE * weight.mean() * np.eye(centre.size)
        coef = solve(gram[:-1, :-1] + ridge, gram[:-1, -1])
        move = response - left[:, -1] + left[:, :-1] @ coef - eta
        eta = eta + move / (max(move.max() / _LONGEST_RISE, 1.0) if done else 1.0)
        if np.average(move**2, weights=weight) < _SETTLED:
            break

    assert found is not None
    means = found[:, :-1] * spread
    means[absorbed.places[0]] += centre
    variance = rows.pearson_ratio(eta, sum(absorbed.freedom) + centre.size)
    seen = absorbed.counts > 0
    sd = np.sqrt(variance / np.where(seen, projection.information, weight.mean()))
    effects = Effects(found[:, -1], means, sd, np.sqrt(variance / weight.sum(keepdims=True)))
    for (
        own
    ) in absorbed.places:  # A level whose rows were all set aside is taken for an average one.
        for part in (effects.own[own], effects.means[own]):
            part[~seen[own]] = part[seen[own]].mean(axis=0)
    x, shift = replace(absorbed, effects=effects).taken_off(design.x, absorbed.codes)
    return replace(design, x=x, offset=rows.offset + shift, absorbed=None), effects
