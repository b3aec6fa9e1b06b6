"""A formula's transforms as data, so that a stored result predicts without running any code.

A recipe is a list of an operation and its arguments. Only the arithmetic named here can occur.
"""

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
    )
}


def basis(kind: str, x: Any, *settings: Any) -> np.ndarray:
    """Powers of `x` up to a degree, or the B-splines of some knots and a degree."""
    if kind == "polynomial":
        return np.vander(np.asarray(x, dtype=float), settings[0] + 1)
    from scipy.interpolate import BSpline

    knots, degree = settings
    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)(np.asarray(x, dtype=float))


def follow(recipe: list[Any], columns: Mapping[str, Any]) -> Any:
    operation, *arguments = recipe
    if operation == "column":
        return np.asarray(columns[arguments[0]])
    if operation == "value":
        return arguments[0]
    if operation in ("polynomial", "spline"):
        inner, weights, *settings = arguments
        return basis(operation, follow(inner, columns), *settings) @ np.array(weights)
    if operation not in UFUNCS or len(arguments) != UFUNCS[operation].nin:
        raise ValueError(f"The result holds an unknown transform {operation!r}. Upgrade pymc-epl.")
    with np.errstate(all="ignore"):
        return UFUNCS[operation](*(follow(each, columns) for each in arguments))
