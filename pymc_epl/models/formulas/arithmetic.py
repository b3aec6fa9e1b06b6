"""Python's operators and calls on columns, as in NumPy, except that no integer overflows."""

import ast
import contextlib
import functools
import operator
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

# Each with the function that stands for it in a recipe, if one does.
OPERATORS: dict[type, tuple[Callable[..., Any], str | None]] = {
    ast.Add: (operator.add, "add"),
    ast.Sub: (operator.sub, "subtract"),
    ast.Mult: (operator.mul, "multiply"),
    ast.Div: (operator.truediv, "divide"),
    ast.FloorDiv: (operator.floordiv, "floor_divide"),
    ast.Mod: (operator.mod, "remainder"),
    ast.Pow: (operator.pow, "power"),
    ast.MatMult: (operator.matmul, None),
    ast.LShift: (operator.lshift, None),
    ast.RShift: (operator.rshift, None),
    ast.BitAnd: (operator.and_, "logical_and"),
    ast.BitOr: (operator.or_, "logical_or"),
    ast.BitXor: (operator.xor, "logical_xor"),
    ast.Invert: (operator.invert, "logical_not"),
    ast.UAdd: (operator.pos, "positive"),
    ast.USub: (operator.neg, "negative"),
    ast.Not: (operator.not_, None),
    ast.Eq: (operator.eq, "equal"),
    ast.NotEq: (operator.ne, "not_equal"),
    ast.Lt: (operator.lt, "less"),
    ast.LtE: (operator.le, "less_equal"),
    ast.Gt: (operator.gt, "greater"),
    ast.GtE: (operator.ge, "greater_equal"),
    ast.Is: (operator.is_, None),
    ast.IsNot: (operator.is_not, None),
    ast.In: (lambda value, among: value in among, None),
    ast.NotIn: (lambda value, among: value not in among, None),
}
# NumPy refuses some of these on conditions, which Python takes as 0 and 1.
COUNTING = ast.Sub, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.UAdd, ast.USub
_ANY_TYPE = ast.Is, ast.IsNot, ast.In, ast.NotIn


def kind_of(value: Any) -> str:
    """That of NumPy's dtype, or "O" for anything else."""
    dtype = getattr(value, "dtype", None)
    return dtype.kind if isinstance(dtype, np.dtype) else "O"


def _is_whole(value: Any) -> bool:
    """Whether it is, or holds, an array of integers."""
    if type(value) in (list, tuple):
        return any(map(_is_whole, value))
    return kind_of(value) in "iu" and np.ndim(value) > 0


def _cast(value: Any, dtype: type | None) -> Any:
    """Always a copy of an array, as a function may write to it."""
    if type(value) in (list, tuple):
        return type(value)(_cast(each, dtype) for each in value)
    if dtype and _is_whole(value):
        return value.astype(dtype)
    return value.copy() if isinstance(value, np.ndarray | pd.Series) else value


def _differ(first: Any, second: Any) -> bool:
    """Whether both are numbers, and further apart than by rounding."""
    try:
        first, second = np.asarray(first), np.asarray(second)
    except (TypeError, ValueError):
        return False
    if first.shape != second.shape or {first.dtype.kind, second.dtype.kind} - set("biuf"):
        return False
    return not np.allclose(first, second, rtol=1e-12, atol=0, equal_nan=True)


def without_overflow(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """Integers stay so, for indices, bits and labels, unless floats show that they overflowed.

    NumPy gives no sign of that, and it may happen deep in the caller's own function.
    """

    def given(dtype: type) -> Any:
        with warnings.catch_warnings(action="ignore"):
            named = {name: _cast(own, dtype) for name, own in options.items()}
            return function(*_cast(arguments, dtype), **named)

    every = *arguments, *options.values()
    if not _is_whole(every) or any(isinstance(each, Iterator) for each in every):
        return function(*arguments, **options)
    try:
        real = given(float)
    except Exception:
        return function(*arguments, **options)
    try:
        whole = function(*_cast(arguments, None), **options)
    except (ArithmeticError, TypeError, ValueError):  # such as a negative power
        return real
    if not _differ(whole, real):
        return whole
    # It may be the floats that fell short, as with long ids. Python's own integers decide.
    with contextlib.suppress(Exception):
        if np.isfinite(real).all() and not _differ(whole, np.asarray(given(object), dtype=float)):
            return whole
    return real


def operate(sign: type, *values: Any) -> Any:
    function = OPERATORS[sign][0]
    if sign in _ANY_TYPE:
        return function(*values)
    # A lone NumPy integer, such as x.max(), would overflow too.
    values = tuple(each.item() if isinstance(each, np.integer) else each for each in values)
    if sign is ast.Pow and all(isinstance(each, int) for each in values):
        float(values[0]) ** values[1]  # raises where Python would compute for hours
    if sign is ast.Add and all(kind_of(each) == "b" for each in values):
        warnings.warn(
            "A formula adds two conditions, which in NumPy means 'or'. Write (a) | (b) for that, "
            "or 1 * (a) + (b) to count them.",
            stacklevel=2,
        )
    if sign in COUNTING:
        values = tuple(each.astype(int) if kind_of(each) == "b" else each for each in values)
    if sign is ast.LShift and _is_whole(values) and np.min(values[1]) >= 0:
        return operate(ast.Mult, values[0], operate(ast.Pow, 2, values[1]))
    series = [each for each in values if isinstance(each, pd.Series)]
    is_numeric = all(kind_of(each) in "biuf" or isinstance(each, int | float) for each in values)
    if not (series and is_numeric and all(each.index.equals(series[0].index) for each in series)):
        return without_overflow(function, *values)
    # pandas has rules of its own, as for a condition & a number.
    arrays = (each.to_numpy() if isinstance(each, pd.Series) else each for each in values)
    result = without_overflow(function, *arrays)
    return pd.Series(result, series[0].index) if np.shape(result) == series[0].shape else result


def compare(signs: list[type], *values: Any) -> Any:
    """A chain such as 0 < x < 1 holds row by row."""
    links = (operate(sign, *values[at : at + 2]) for at, sign in enumerate(signs))
    return functools.reduce(operator.and_, links)
