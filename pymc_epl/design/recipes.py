"""A formula's transforms as data, so that a stored result predicts without running any code.

A recipe is a list of an operation and its arguments. Only the arithmetic named here can occur.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

UFUNCS: dict[str, np.ufunc] = {
    function.__name__: function
    for function in (
        *(np.add, np.subtract, np.multiply, np.divide, np.power, np.positive, np.negative),
        *(np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal),
        *(np.log, np.log1p, np.log2, np.log10, np.exp, np.expm1, np.sqrt, np.cbrt, np.square),
        *(np.absolute, np.sign, np.floor, np.ceil, np.minimum, np.maximum, np.reciprocal),
        *(np.sin, np.cos, np.tanh, np.arcsinh, np.logical_and, np.logical_or, np.logical_not),
        *(np.remainder, np.floor_divide, np.logical_xor),
    )
}


def basis(kind: str, x: Any, *settings: Any) -> np.ndarray:
    """Powers of `x` up to a degree, or the B-splines of some knots and a degree."""
    if kind == "polynomial":
        return np.vander(np.asarray(x, dtype=float), settings[0] + 1)
    from scipy.interpolate import BSpline

    knots, degree = settings
    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)(np.asarray(x, dtype=float))


def _variables(recipe: list[Any]) -> list[str]:
    if recipe[0] in ("column", "value"):
        return recipe[1:] * (recipe[0] == "column")
    parts = recipe[1:] if recipe[0] in UFUNCS else recipe[1:2]
    return [name for each in parts for name in _variables(each)]


def _warn_if_outside(kind: str, inner: list[Any], x: np.ndarray, *settings: Any) -> None:
    """Beyond the fitted values a curve is held by no data, and soon runs far off."""
    if kind == "spline":
        name, low, high = "bs", settings[0][0], settings[0][-1]
    elif settings[0] > 1 and len(settings) > 1:  # older results do not hold the range
        name, fitted = "poly", settings[1]
        low, high, x = fitted["low"], fitted["high"], x * fitted["sd"] + fitted["mean"]
    else:
        return
    beyond = np.maximum(low - x, x - high)
    if (beyond > 1e-9 * (high - low)).any():
        warnings.warn(
            f"{name}() of {', '.join(dict.fromkeys(_variables(inner)))} was fitted from {low:g} to "
            f"{high:g}, and {x.flat[np.nanargmax(beyond)]:g} is outside that range. The curve is "
            "extrapolated, so the prediction may be far off. Give a value within the range.",
            stacklevel=3,
        )


def follow(recipe: list[Any], columns: Mapping[str, Any]) -> Any:
    operation, *arguments = recipe
    if operation == "column":
        return np.asarray(columns[arguments[0]])
    if operation == "value":
        return arguments[0]
    if operation in ("polynomial", "spline"):
        inner, weights, *settings = arguments
        x = np.asarray(follow(inner, columns), dtype=float)
        _warn_if_outside(operation, inner, x, *settings)
        return basis(operation, x, *settings) @ np.array(weights)
    if operation not in UFUNCS or len(arguments) != UFUNCS[operation].nin:
        raise ValueError(f"The result holds an unknown transform {operation!r}. Upgrade pymc-epl.")
    with np.errstate(all="ignore"):
        return UFUNCS[operation](*(follow(each, columns) for each in arguments))
