"""The warnings and decisions of a saved fit."""

from typing import Any

import numpy as np
import pandas as pd

from sph_stan.advice import Remedy
from sph_stan.errors import Finding
from sph_stan.posterior.labels import index_from_json, index_to_json
from sph_stan.problem.decisions import Decision


def note_to_json(note: Finding) -> dict[str, Any]:
    text: dict[str, Any] = {"kind": note.kind, "problem": note.problem, "advice": note.advice}
    text |= {"remedies": list(map(vars, note.remedies)), "is_note": note.is_note}
    return text | {"terms": note.terms, "rows": index_to_json(pd.Index(note.rows))}


def note_from_json(state: dict[str, Any]) -> Finding:
    rows, terms = tuple(index_from_json(state["rows"])), tuple(state["terms"])
    remedies = tuple(Remedy(**each) for each in state.get("remedies", ()))
    words, is_note = (state["kind"], state["problem"], state["advice"]), state.get("is_note", False)
    return Finding(*words, rows, terms, remedies=remedies, is_note=is_note)


def decision_to_json(decision: Decision) -> dict[str, Any]:
    """Return a decision as JSON data, with only the count of its rows.

    JSON has no NaN or infinity, so numbers go as text.
    """
    numbers = {name: repr(float(getattr(decision, name))) for name in ("statistic", "limit")}
    return vars(decision) | numbers | {"rows": decision.rows.size}


def decisions_from_json(
    states: list[dict[str, Any]], rows: np.ndarray | None
) -> tuple[Decision, ...]:
    """Rebuild the decisions. `rows` has the rows of each decision in turn."""
    ends = np.cumsum([state["rows"] for state in states], dtype=int)
    parts = np.split(np.empty(0, dtype=int) if rows is None else rows, ends)
    return tuple(
        Decision(
            s["name"],
            s["outcome"],
            float(s["statistic"]),
            float(s["limit"]),
            own,
            s["subject"],
            tuple(s["values"]),
        )
        for s, own in zip(states, parts, strict=False)
    )
