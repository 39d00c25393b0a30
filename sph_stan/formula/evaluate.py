"""The value of a formula's expressions. The tree is walked; no text is ever run as Python."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sph_stan.errors import InputError, listing
from sph_stan.formula import functions
from sph_stan.formula.learned import TRANSFORMS
from sph_stan.formula.scope import DATE, Scope, is_plain
from sph_stan.formula.syntax import Node, label
from sph_stan.tables.columns import Column, as_numbers, is_missing
from sph_stan.tables.dates import Days
from sph_stan.tables.factor_labels import categorical
from sph_stan.tables.text_columns import amounts_from_text, dates_from_text

# The scope holds these as None, as JSON has no such numbers.
_NOT_FINITE = {"NA": np.nan, "Inf": np.inf, "np.inf": np.inf}


class Evaluator:
    """An evaluator of expressions on complete rows.

    In training, transforms write their state to the scope.
    """

    def __init__(self, columns: Mapping[str, Column], scope: Scope, *, training: bool) -> None:
        self.columns, self.scope, self.training = columns, scope, training
        if training:
            scope.units |= {name: DATE for name, v in columns.items() if isinstance(v, Days)}
        else:
            self.columns = {
                name: _as_in_training(name, column, scope.units.get(name))
                for name, column in columns.items()
            }

    def variable(self, node: Node) -> Column:
        """Return an expression's value in each row: numbers, categories or a basis's columns."""
        if node.kind == "name" and node.text in self.columns:
            return self.columns[node.text]
        if not self.scope.columns_in(node):
            raise InputError(
                f"The data has no column {label(node)!r}. A term must use a column of the data: "
                "other names can only supply constants and functions."
            )
        try:
            with np.errstate(all="ignore"):  # callers report NaN and infinity by row
                value = self.value(node)
        except InputError:
            raise
        except (ValueError, TypeError, ArithmeticError, LookupError) as error:
            reason = re.sub(r"^\S+\(\) ", "the function ", str(error)).rstrip(".")
            raise InputError(f"Cannot compute {label(node)}: {reason}.") from error
        if not isinstance(value, np.ndarray | pd.Categorical) or value.ndim == 0:
            raise InputError(f"{label(node)} does not give a value for each row.")
        return value

    def value(self, node: Node) -> Any:
        kind, text, args = node
        match kind:
            case "name" if text in self.columns:
                return self.columns[text]
            case "name":
                constant = self.scope.constants[text]
                return _NOT_FINITE.get(text) if constant is None else constant
            case "number":
                return int(text) if text.isdigit() else float(text)
            case "string":
                return text
            case "group":
                return self.value(args[0])
            case "list":
                return [self.value(arg) for arg in args]
            case "call":
                return _unwrap(self._call(node))
            case "unary" if text == "!":
                return _unwrap(functions.OPERATORS[text](self._numbers(args[0])))
            case "sum" | "unary":
                total: Any = 0.0
                for sign, arg in zip(text, args, strict=True):
                    total = functions.OPERATORS[sign](total, self._numbers(arg))
                return _unwrap(total)
            case "binary" if text in functions.OPERATORS or text == "%in%":
                return _unwrap(self._binary(text, *args))
        raise ValueError(f"{text!r} cannot be used there")

    def _numbers(self, node: Node) -> np.ndarray:
        return as_numbers(self.value(node), repr(label(node)))

    def _binary(self, operator: str, left: Node, right: Node) -> Any:
        a, b = self.value(left), self.value(right)
        if operator == "%in%":
            return functions.is_in(a, b)
        if operator in ("==", "!="):
            a, b = _typed_like(a, b), _typed_like(b, a)
            for column, level in ((a, b), (b, a)):
                if isinstance(column, pd.Categorical) and isinstance(level, str | int | float):
                    return functions.OPERATORS[operator](functions.is_in(column, level), True)
        if isinstance(a, Days) and isinstance(b, str):
            b = a.on_clock(b)
        elif isinstance(b, Days) and isinstance(a, str):
            a = b.on_clock(a)
        a, b = as_numbers(a, repr(label(left))), as_numbers(b, repr(label(right)))
        return functions.OPERATORS[operator](*functions.by_row(a, b))

    def _call(self, node: Node) -> Any:
        name = node.text
        plain = [arg for arg in node.args if arg.kind != "keyword"]
        named = {a.text.replace(".", "_"): a.args[0] for a in node.args if a.kind == "keyword"}
        if len(plain) + len(named) < len(node.args):
            raise ValueError("an argument is given twice")
        is_own = name in self.scope.functions
        if name in functions.NUMERIC and not is_own:
            numbers = functions.by_row(*map(self._numbers, [*plain, *named.values()]))
            by_name = dict(zip(named, numbers[len(plain) :], strict=True))
            return functions.NUMERIC[name](*numbers[: len(plain)], **by_name)
        args = [self.value(arg) for arg in plain]
        options = {key: self.value(arg) for key, arg in named.items()}
        if is_own:
            return self._call_own(name, args, options)
        if name in TRANSFORMS:
            x = as_numbers(args[0] if args else None, f"The first argument of {label(node)}")
            return self._transform(node, x, args[1:], options)
        if name in functions.FACTORS:
            make = functions.learn_factor if self.training else functions.factor
            return functions.FACTORS[name](make, *args, **options)
        if name in functions.GENERAL:
            return functions.GENERAL[name](*args, **options)
        raise ValueError(f"{name}() cannot be used there")

    def _transform(self, node: Node, x: np.ndarray, args: list, options: dict) -> Any:
        """Apply a transform such as scale() or bs(), learning its state first if in training."""
        transform, finite = TRANSFORMS[node.text], np.isfinite(x)
        # The breaks of a factor may be infinite.
        given = [
            v for v in (*args, *options.values()) if not (transform.is_factor and type(v) is list)
        ]
        if x.ndim != 1 or not all(map(is_plain, given)):
            raise ValueError(f"{node.text}() takes one column, and constants as its options")
        if self.training:
            if not finite.any():
                raise ValueError("no value is finite")
            self.scope.learned[node] = state = transform.learn(x[finite], *args, **options)
            if not all(map(is_plain, state.values())):
                raise ValueError("its values are too large")
        result = transform.apply(np.where(finite, x, 0.0), **self.scope.learned[node])
        if transform.is_factor:
            if (outside := (result < 0) & finite).any():
                is_at_end = np.isin(x[outside], self.scope.learned[node]["breaks"]).all()
                closing = ", or with include.lowest=TRUE" if is_at_end else ""
                raise ValueError(
                    f"{listing(np.unique(x[outside]).tolist(), 3)} lies in none of its intervals. "
                    f"Fit with wider breaks, such as -Inf and Inf{closing}"
                )
            levels = pd.Index(self.scope.learned[node]["labels"], dtype=object)
            return pd.Categorical.from_codes(np.where(finite, result, -1).astype(int), levels)
        if np.ndim(result):
            result.T[..., ~finite] = x[~finite]
        return result

    def _call_own(self, name: str, args: list, options: dict) -> Column:
        """Run the caller's function, and in training check that it works row by row."""

        def run(rows: slice) -> np.ndarray:
            def given(value: Any) -> Any:
                if isinstance(value, np.ndarray | pd.Categorical):
                    return np.array(value[rows])  # a copy, as the function may write to it
                return np.array(value) if isinstance(value, list) else value

            function = self.scope.functions[name]
            result = function(*map(given, args), **{k: given(v) for k, v in options.items()})
            return np.asarray(result)

        n = len(next(iter(self.columns.values())))
        result = run(slice(None))
        if result.ndim not in (1, 2) or len(result) != n or result.dtype.kind not in "biufUO":
            raise ValueError(f"{name}() must return a real number or a text for each row")
        is_text = result.dtype.kind in "UO" and any(isinstance(v, str) for v in result.flat)
        for rows in (slice(0, 1), slice(n // 2, n)) if self.training else ():
            part, whole = run(rows), result[rows]
            if is_text:
                same = part.shape == whole.shape and pd.Series(part).equals(pd.Series(whole))
            else:
                same = part.shape == whole.shape and np.allclose(
                    part.astype(float), whole.astype(float), rtol=1e-6, atol=0, equal_nan=True
                )
            if not same:
                raise ValueError(
                    f"what {name}() gives for one row depends on the other rows, so predictions "
                    "would be wrong. Compute it beforehand as a column"
                )
        if not is_text:
            return result.astype(float)
        text = pd.Categorical(result)
        return categorical(text.codes, text.categories.tolist())


def _typed_like(column: Any, other: Any) -> Any:
    """Return an all-missing column as a factor if `other` is text, so that they can be compared."""
    is_empty = isinstance(column, np.ndarray) and column.ndim == 1 and is_missing(column).all()
    return functions.factor(column) if is_empty and isinstance(other, str) else column


def _unwrap(value: Any) -> Any:
    """Return a NumPy scalar as a Python number, so that it can serve as an option or a level."""
    is_scalar = isinstance(value, np.ndarray | np.generic) and value.ndim == 0
    return value.item() if is_scalar else value


def _as_in_training(name: str, column: Column, unit: str | None) -> Column:
    """Read a column of new rows as the dates or amounts that it held in training.

    New rows may give these as text, but a number cannot stand for a date.
    """
    if is_missing(column).all():  # with no values, a column has no type of its own
        return column
    try:
        if isinstance(column, pd.Categorical) and unit == DATE:
            return dates_from_text(column)
        if isinstance(column, pd.Categorical) and unit and (found := amounts_from_text(column)):
            if found[1] not in (unit, ""):
                raise ValueError(f"it is in {found[1]}, and the fit is in {unit}")
            return found[0]
    except ValueError as error:
        raise InputError(f"Column {name!r} of the new data cannot be read: {error}.") from None
    if unit == DATE and not isinstance(column, Days):
        raise InputError(f"Column {name!r} held dates in the fit, but holds numbers here.")
    if unit != DATE and isinstance(column, Days):
        return functions.factor(column)  # levels, if the fit had them as text; never numbers
    return column
