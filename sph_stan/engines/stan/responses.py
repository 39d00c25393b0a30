"""How Stan samples the true values of each kind of response."""

from typing import Any, ClassVar

import numpy as np

from sph_stan.design.responses import Bounds
from sph_stan.model.spec import Model

_OPEN = 1e30  # the width of an interval with one end


class StanResponse:
    """The Stan statements and data for one kind of response, by default a censored one.

    Its `statements` set `moved`, each true error less the `stated` one, from `unseen_free`. They
    add to the target the record's log likelihood and any Jacobian. `per_unit` turns the units of
    the standardised response into those of an error. None stands for stan/responses/bounds.stan.
    """

    statements: ClassVar[str | None] = None

    @staticmethod
    def record(kind: Any, unit: float) -> np.ndarray:
        """Return (row, any) of what the statements need. `unit` is the response's spread."""
        assert isinstance(kind, Bounds)
        half, is_interval = kind.half_width / unit, kind.sides == 0
        return np.column_stack(
            [kind.sides + is_interval, half, np.where(is_interval, 2 * half, _OPEN)]
        )


RESPONSES: dict[str, type[StanResponse]] = {Bounds.name: StanResponse}


def statements_for(model: Model) -> str | None:
    """Return any statements that take the place of stan/responses/bounds.stan for this model."""
    unseen = model.noise.unseen
    return RESPONSES[unseen.kind.name].statements if unseen else None


def unseen_data(model: Model) -> dict[str, Any]:
    """Return the program's data on the rows whose true response is not seen."""
    unseen, n = model.noise.unseen, model.problem.y.size
    rows, record = np.empty(0, dtype=int), np.empty((0, 3))
    gap, place = np.empty(0), rows
    if unseen:
        rows, record = unseen.rows, RESPONSES[unseen.kind.name].record(unseen.kind, unseen.unit)
        gap, place = np.zeros(n), np.full(n, rows.size + 1)
        gap[rows], place[rows] = unseen.gaps, np.arange(rows.size) + 1
    data = {"unseen_row": rows + 1, "record": record, "guess_gap": gap, "unseen_place": place}
    return data | {"C": rows.size, "recorded": record.shape[1]}


def unseen_start(model: Model) -> np.ndarray:
    """Return the standardised errors of the first guesses."""
    problem, start, unseen = model.problem, model.start, model.noise.unseen
    rows = unseen.rows if unseen else np.empty(0, dtype=int)
    errors = (problem.y[rows] - problem.z[rows] @ start.coef) * problem.root_weight[rows]
    return errors / start.sigma
