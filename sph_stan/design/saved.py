"""An encoder as strict JSON. Saved fits hold this format, so every version must stay readable.

Format 1:

    formula     the text as typed, or null for a fit from arrays
    variables   [{"expression": text}], with "levels" for a factor or "width" for a basis
    blocks      [[[place in variables, whether its first column is dropped], ...], ...]
    calls       [[the text of a call to a kind in `TERMS`, what it learned]], if any. Their
                columns follow those of the blocks. A smooth has an entry for each curve, with the
                fields of its `Spline`, and under `by` the factor's "levels" and its own "level"
    scale       as blocks, for a scale formula, if there is one. Its calls are in "scale_calls"
    groups      [{"by": columns, "levels": [labels], "pieces": [[intercept, blocks]]}], if any
    absorbed    the same for any absorbed factors, and "omitted" has the columns that they absorb
    learned     {expression of a transform: its state}, see learned.py
    constants   {name: value} for every name in an expression that is not a column
    units       {column: "date", "%" or a currency}, if any column had one
    functions   the names of the caller's own functions
    offsets     expressions that add up to the offset, or [] for an array, or null for no offset
    weights     the name of the weights column, or null
    se          the name of the column of standard errors, if there is one
    panel       {"series": columns, "time": a column, "grid": of lags}, if new rows have a place.
                An older fit has "spacing" in place of "grid"
    named       false when the columns of new data go by position
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from sph_stan.design.design import Encoder
from sph_stan.design.encoder import TableEncoder
from sph_stan.design.terms.base import TERMS, CalledTerm, Reduced, Term, Variable, variables_of
from sph_stan.design.terms.group import Group
from sph_stan.design.terms.linear import Linear, Part
from sph_stan.design.time_grid import grid_from_json, grid_to_json
from sph_stan.errors import InputError, listing
from sph_stan.formula.learned import TRANSFORMS
from sph_stan.formula.limits import MAX_COLUMNS
from sph_stan.formula.scope import KNOWN_FUNCTIONS, Scope, find_function, is_plain
from sph_stan.formula.syntax import Node, parse, source, walk

FORMAT = 1


def encoder_to_json(encoder: Encoder) -> dict[str, Any]:
    assert isinstance(encoder, TableEncoder)
    variables = variables_of([*encoder.terms, *encoder.scale_terms, *encoder.groupings])
    place = {node: k for k, node in enumerate(variables)}
    reduced = [term for term in encoder.terms if isinstance(term, Reduced)]
    terms = [term.whole if isinstance(term, Reduced) else term for term in encoder.terms]

    def called(terms: Sequence[Term]) -> list[Any]:
        return [[source(term.call), term.state] for term in terms if isinstance(term, CalledTerm)]

    def listed(terms: Sequence[Term]) -> list[Any]:
        linear = (term.parts for term in terms if isinstance(term, Linear))
        return [[[place[part.variable.node], part.drop_first] for part in own] for own in linear]

    def of_group(group: Group) -> dict[str, Any]:
        pieces = [[ones, listed(blocks)] for ones, blocks in group.pieces]
        return {"by": list(group.by), "levels": [*map(list, group.levels)], "pieces": pieces}

    optional = {
        "groups": [*map(of_group, encoder.groupings)],
        "absorbed": [*map(of_group, encoder.absorbed)],
        "omitted": sorted(name for term in reduced for name in term.omitted),
        "calls": called(terms),
        "scale_calls": called(encoder.scale_terms),
        "scale": listed(encoder.scale_terms),
        "units": dict(encoder.scope.units),
        "se": encoder.se_column,
    }
    panel: dict[str, Any] = {
        "series": list(encoder.series or ()),
        "time": encoder.time,
        "spacing": encoder.spacing,
    }
    panel["grid"] = grid_to_json(encoder.grid)
    return {
        **{name: value for name, value in optional.items() if value},
        "format": FORMAT,
        "formula": encoder.formula,
        "variables": [_variable_to_json(variable) for variable in variables.values()],
        "blocks": listed(terms),
        "learned": {source(node): deepcopy(state) for node, state in encoder.scope.learned.items()},
        "constants": deepcopy(encoder.scope.constants),
        "functions": list(encoder.scope.functions),
        "offsets": [source(node) for node in encoder.offsets] if encoder.has_offset else None,
        "weights": encoder.weights_column,
        "named": encoder.named,
        **({} if encoder.series is None else {"panel": panel}),
    }


def _variable_to_json(variable: Variable) -> dict[str, Any]:
    state: dict[str, Any] = {"expression": source(variable.node)}
    if variable.levels:
        state["levels"] = list(variable.levels)
    if variable.width:
        state["width"] = variable.width
    return state


def encoder_from_json(
    state: Any, *, trusted: bool = False, context: Mapping[str, Any] | None = None
) -> Encoder:
    """Rebuild an encoder. Only a `trusted` state may call functions, which come from `context`."""
    try:
        encoder, own_functions = _read(state)
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"The saved formula cannot be read: {reason}.") from error
    if own_functions and not trusted:
        raise InputError(
            f"The saved formula calls {listing(own_functions)}, which is not a known transform. "
            "If you trust the file, pass trusted=True to load, with the function in `context`."
        )
    encoder.scope.functions = {name: find_function(name, context or {}) for name in own_functions}
    return encoder


def _typed(value: Any, *kinds: type) -> Any:
    """Return `value`, or raise a TypeError unless its type is exactly one of `kinds`."""
    if type(value) not in kinds:
        raise TypeError(f"{value!r:.40} stands where a {kinds[0].__name__} should")
    return value


def _read(state: Any) -> tuple[TableEncoder, list[str]]:
    """Return the encoder that a state describes, and the names of the caller's functions in it."""
    if _typed(_typed(state, dict)["format"], int) != FORMAT:
        raise ValueError(f"its format is {state['format']}, which needs a newer sph_stan")
    formula = _typed(state["formula"], str, type(None))
    variables = [_read_variable(entry) for entry in _typed(state["variables"], list)]
    blocks = tuple(_read_block(entry, variables) for entry in _typed(state["blocks"], list))
    of_scale = tuple(_read_block(e, variables) for e in _typed(state.get("scale", []), list))
    if sum(term.width for term in blocks + of_scale) > max(MAX_COLUMNS, 2 * len(variables)):
        raise ValueError(f"it expands past the limit of {MAX_COLUMNS:,} columns")
    offset_texts = _typed(state["offsets"], list, type(None))
    offsets = tuple(parse(_typed(text, str)) for text in offset_texts or ())
    constants = deepcopy(_typed(state["constants"], dict))
    if not all(map(is_plain, constants.values())):
        raise ValueError("a constant is not plain data")

    trees = [*(variable.node for variable in variables), *offsets]
    calls = [part for tree in trees for part in walk(tree) if part.kind == "call"]
    typed_calls = [part for part in walk(parse(formula)) if part.kind == "call"] if formula else []
    typed_calls = [call for call in typed_calls if call.text != "cbind"]  # which is never called
    own = {_typed(name, str) for name in _typed(state["functions"], list)}
    own |= {call.text for call in calls + typed_calls} - KNOWN_FUNCTIONS - TERMS.keys()
    learned = {parse(text): entry for text, entry in _typed(state["learned"], dict).items()}
    states = {
        call: _read_learned(call, learned.get(call))
        for call in calls
        if call.text in TRANSFORMS and call.text not in own
    }
    units = {name: _typed(unit, str) for name, unit in _typed(state.get("units", {}), dict).items()}
    panel = _typed(state.get("panel", {}), dict)

    def read_groups(name: str) -> tuple[Group, ...]:
        return tuple(_read_grouping(each, variables) for each in _typed(state.get(name, []), list))

    encoder = TableEncoder(
        formula=formula,
        terms=(*map(Linear.compacted, blocks), *map(_read_call, state.get("calls", []))),
        scope=Scope(constants, learned=states, units=units),
        offsets=offsets,
        has_offset=offset_texts is not None,
        weights_column=_typed(state["weights"], str, type(None)),
        named=_typed(state["named"], bool),
        scale_terms=(*of_scale, *map(_read_call, state.get("scale_calls", []))),
        se_column=_typed(state.get("se"), str, type(None)),
        series=tuple(_typed(v, str) for v in _typed(panel["series"], list)) if panel else None,
        time=_typed(panel.get("time"), str, type(None)),
        grid=grid_from_json(panel.get("grid")),
        spacing=_typed(panel.get("spacing"), float, type(None)),
        groupings=read_groups("groups"),
        absorbed=read_groups("absorbed"),
    )
    return encoder.without(state["omitted"]) if "omitted" in state else encoder, sorted(own)


def _read_variable(entry: Any) -> Variable:
    node = parse(_typed(_typed(entry, dict)["expression"], str))
    if "levels" in entry:
        levels = _typed(entry["levels"], list)
        if not is_plain(levels) or None in levels or not 2 <= len(set(levels)) == len(levels):
            raise ValueError(f"the levels of {source(node)} are damaged")
        return Variable(node, levels=tuple(levels))
    if "width" in entry and _typed(entry["width"], int) < 1:
        raise ValueError(f"the width of {source(node)} is damaged")
    return Variable(node, width=entry.get("width"))


def _read_block(entry: Any, variables: list[Variable]) -> Linear:
    parts = []
    for place, drop_first in _typed(entry, list):
        if not 0 <= _typed(place, int) < len(variables):
            raise ValueError("a term refers to a variable that is not there")
        parts.append(Part(variables[place], _typed(drop_first, bool)))
    if not parts or not Linear(tuple(parts)).width:
        raise ValueError("a term has no columns")
    return Linear(tuple(parts))


def _read_call(entry: Any) -> CalledTerm:
    call = parse(_typed(_typed(entry, list)[0], str))
    if call.text not in TERMS:
        raise ValueError(f"its term {source(call)} is of a kind that is not known")
    return TERMS[call.text](call, _typed(entry[1], dict))


def _read_grouping(entry: Any, variables: list[Variable]) -> Group:
    by = tuple(_typed(name, str) for name in _typed(_typed(entry, dict)["by"], list))
    levels = tuple(tuple(_typed(key, list)) for key in _typed(entry["levels"], list))
    if not by or any(len(key) != len(by) or not is_plain(list(key)) for key in levels):
        raise ValueError("the levels of a group are damaged")
    pieces = tuple(
        (_typed(ones, bool), tuple(_read_block(block, variables) for block in _typed(blocks, list)))
        for ones, blocks in _typed(entry["pieces"], list)
    )
    return Group(by, levels, pieces)


def _read_learned(call: Node, entry: Any) -> dict[str, Any]:
    """Return a transform's saved state, and refuse one with which it gives no finite numbers."""
    if isinstance(entry, dict) and all(map(is_plain, entry.values())):
        with np.errstate(all="ignore"):
            if np.isfinite(TRANSFORMS[call.text].apply(np.zeros(1), **entry)).all():
                return deepcopy(entry)
    raise ValueError(f"what {source(call)} learned is missing or damaged")
