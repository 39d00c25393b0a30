"""Spare kernels the counting of references to their arguments.

numba counts, with an atomic instruction, every array of every record that one kernel passes to
another. On a few dozen rows that is half of a sweep. An array with no owner is not counted.
"""

from typing import Any, TypeVar, cast

from numba import types
from numba.extending import intrinsic, overload

Value = TypeVar("Value")


def borrowed(value: Value) -> Value:
    """Return the same arrays, generators or records of them, without an owner.

    Use it only on the arguments of an entry kernel, which Python keeps alive during the call, and
    return no part of the result.
    """
    return value


def _disown(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit code that clears the owner of each array or generator in a value."""
    if isinstance(kind, types.BaseTuple):
        for place, member in enumerate(cast(Any, kind)):
            item = _disown(context, builder, member, builder.extract_value(value, place))
            value = builder.insert_value(value, item, place)
    elif isinstance(kind, types.Array | types.NumPyRandomGeneratorType):
        fields = context.make_helper(builder, kind, value)
        fields.meminfo = fields.meminfo.type(None)
        value = fields._getvalue()
    return value


@intrinsic
def _without_owner(_: Any, kind: Any) -> Any:
    return kind(kind), lambda context, builder, _, given: _disown(context, builder, kind, given[0])


# Not inlined: numba would take the result for new arrays, and drop stores that nothing reads.
@overload(borrowed, strict=False)
def _compiled(value: Any) -> Any:
    return lambda value: _without_owner(value)  # type: ignore[call-arg]
