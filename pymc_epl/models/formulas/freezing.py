"""A call in a formula as a recipe, with what it learnt from the data held as numbers."""

from typing import Any

import numpy as np
import pandas as pd
from formulae.terms.call_resolver import (
    LazyOperator,
    LazyValue,
    LazyVariable,
    get_function_from_module,
)
from formulae.transforms import TRANSFORMS

from pymc_epl.analysis.draws.recipes import UFUNCS, basis, follow

_OPERATORS = {
    "+": "add",
    "-": "subtract",
    "*": "multiply",
    "/": "divide",
    "**": "power",
    "==": "equal",
    "!=": "not_equal",
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
}
_SIGNS = {"+": "positive", "-": "negative"}


def _value(value: Any) -> list[Any]:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float):
        raise TypeError
    return ["value", value]


def _recipe(node: Any, frame: pd.DataFrame, scope: Any) -> list[Any]:
    if isinstance(node, LazyVariable) and node.name in frame:
        return ["column", node.name]
    if isinstance(node, LazyVariable | LazyValue):
        return _value(node.eval(frame, scope))
    if isinstance(node, LazyOperator):
        name = (_OPERATORS if len(node.args) == 2 else _SIGNS)[node.symbol]
        return [name, *(_recipe(each, frame, scope) for each in node.args)]
    function = get_function_from_module(node.callee, scope)
    if isinstance(function, np.ufunc) and function in UFUNCS.values() and not node.kwargs:
        return [function.__name__, *(_recipe(each, frame, scope) for each in node.args)]

    def is_one_of(*names: str) -> bool:
        return any(function is TRANSFORMS[name] for name in names)

    inner, state = _recipe(node.args[0], frame, scope), node.stateful_transform
    if is_one_of("I", "C", "S", "T", "offset"):
        return inner
    x = np.asarray(node.args[0].eval(frame, scope))
    if is_one_of("binary"):
        return ["equal", inner, _value(x[node.eval(frame, scope).argmax()])]
    if is_one_of("center", "scale"):
        centred = ["subtract", inner, _value(state.mean)]
        return centred if is_one_of("center") else ["divide", centred, _value(state.std)]
    if is_one_of("poly"):
        inner = ["divide", ["subtract", inner, _value(x.mean())], _value(x.std())]
        kind, settings = "polynomial", [int(state.degree)]
    elif is_one_of("bs"):
        kind, settings = "spline", [state._knots.tolist(), state._degree]
    else:
        raise TypeError
    spanned = basis(kind, follow(inner, frame), *settings)
    weights, _, rank, _ = np.linalg.lstsq(spanned, node.eval(frame, scope))
    if rank < len(weights):
        raise ValueError
    return [kind, inner, weights.tolist(), *settings]


def frozen(call: Any, frame: pd.DataFrame, scope: Any) -> list[Any] | None:
    """Of a call that has been evaluated on `frame`. None if it is not known arithmetic."""
    try:
        return _recipe(call, frame, scope)
    except (TypeError, ValueError, LookupError, AttributeError):
        return None
