"""A call in a formula as a recipe, with what it learnt from the data held as numbers."""

import ast
import functools
from typing import Any

import numpy as np
from formulae.transforms import TRANSFORMS

from pymc_epl.design.recipes import UFUNCS, basis
from pymc_epl.models.formulas.arithmetic import COUNTING, OPERATORS, kind_of
from pymc_epl.models.formulas.running import Run


def _value(value: Any) -> list[Any]:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float):
        raise TypeError
    return ["value", value]


def _operation(sign: type, operands: list[ast.expr], run: Run, *, is_condition: bool) -> list[Any]:
    name = "logical_or" if sign is ast.Add and is_condition else OPERATORS[sign][1]
    if name is None or (name.startswith("logical") and not is_condition):
        raise TypeError
    recipes = [_recipe(each, run) for each in operands]
    for at, each in enumerate(operands):
        if sign in COUNTING and kind_of(run.values.get(each)) == "b":
            recipes[at] = ["multiply", recipes[at], ["value", 1.0]]
    return [name, *recipes]


def _recipe(node: ast.expr, run: Run) -> list[Any]:
    if isinstance(node, ast.Name) and node in run.columns:
        return ["column", node.id]
    if isinstance(node, ast.Constant):
        return _value(node.value)
    if run.columns.isdisjoint(ast.walk(node)):
        return _value(run.values[node])
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
        is_condition = kind_of(run.values[node]) == "b"
        return _operation(type(node.op), operands, run, is_condition=is_condition)
    if isinstance(node, ast.Compare):
        sides = [node.left, *node.comparators]
        links = [
            _operation(type(sign), sides[at : at + 2], run, is_condition=True)
            for at, sign in enumerate(node.ops)
        ]
        return functools.reduce(lambda first, second: ["logical_and", first, second], links)
    if not isinstance(node, ast.Call):
        raise TypeError
    function = run.values[node.func]
    if isinstance(function, np.ufunc) and function in UFUNCS.values() and not node.keywords:
        return [function.__name__, *(_recipe(each, run) for each in node.args)]
    return _transform(node, function, run)


def _transform(node: ast.Call, function: Any, run: Run) -> list[Any]:
    def is_one_of(*names: str) -> bool:
        return any(function is TRANSFORMS[name] for name in names)

    inner, state = _recipe(node.args[0], run), run.states.get(node)
    if is_one_of("I", "C", "S", "T", "offset"):
        return inner
    x, result = np.asarray(run.values[node.args[0]]), run.values[node]
    if is_one_of("binary"):
        return ["equal", inner, _value(x[result.argmax()])]
    if state is None or not np.isfinite(result).all():
        raise TypeError
    if is_one_of("center", "scale"):
        centred = ["subtract", inner, _value(state.mean)]
        return centred if is_one_of("center") else ["divide", centred, _value(state.std)]
    x = x.astype(float)
    if is_one_of("poly"):
        mean, sd = float(x.mean()), float(x.std())
        inner = ["divide", ["subtract", inner, _value(mean)], _value(sd)]
        fitted = {"low": float(x.min()), "high": float(x.max()), "mean": mean, "sd": sd}
        kind, settings, x = "polynomial", [int(state.degree), fitted], (x - mean) / sd
    elif is_one_of("bs"):
        kind, settings = "spline", [state._knots.tolist(), state._degree]
    else:
        raise TypeError
    spanned = basis(kind, x, *settings)
    if not np.isfinite(spanned).all():
        raise ValueError
    weights, _, rank, _ = np.linalg.lstsq(spanned, result)
    if rank < len(weights):
        raise ValueError
    return [kind, inner, weights.tolist(), *settings]


def frozen(run: Run) -> list[Any] | None:
    """Of a call that has been run. None if it is not known arithmetic."""
    try:
        with np.errstate(all="ignore"):
            return _recipe(run.call, run)
    except (TypeError, ValueError, LookupError, AttributeError):
        return None
