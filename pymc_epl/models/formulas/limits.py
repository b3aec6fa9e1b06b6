"""Refusing a design that could not be held, from its sizes and before any of it is made."""

import math
from collections.abc import Mapping, Sequence, Sized
from numbers import Integral
from typing import Any

import numpy as np

from pymc_epl.models import memory

# In bytes, with the copies that are made on the way to a model.
_ENTRY, _LABEL, _PAIR, _BASIS_CELL = 110, 400, 26, 32
_FEW_COLUMNS = 100  # up to here, `identification` says better what is wrong


class TooLarge(ValueError):
    """It names its own remedy."""


def _check_room(size: float, what: str, remedy: str) -> None:
    if size > (limit := memory.memory_left()):
        raise TooLarge(
            f"{what}, which would take {min(size, 10**30) / 1e9:,.1f} GB, but there are "
            f"{limit / 1e9:,.1f} GB of memory. {remedy}"
        )


def check_basis(arguments: Mapping[str, Any]) -> None:
    """Those of `poly` or a spline."""
    knots = arguments.get("knots")
    sizes = [arguments.get("df"), arguments.get("degree"), isinstance(knots, Sized) and len(knots)]
    width = max(int(each) for each in sizes if isinstance(each, Integral))
    if width <= _FEW_COLUMNS and "max_knots" not in arguments:
        return
    x, remedy = np.asarray(arguments["x"]), "Lower its degree, df or knots; 3 to 10 is usual."
    if width > max(n_values := len(np.unique(x)), _FEW_COLUMNS):
        raise TooLarge(f"asks for {width:,} columns from {n_values:,} distinct values. {remedy}")
    width = max(width, min(n_values, arguments.get("max_knots", 0)))
    _check_room(_BASIS_CELL * width * (len(x) + width), f"asks for {width:,} columns", remedy)


def sizes_of(factors: Sequence[Any], values: Sequence[np.ndarray]) -> tuple[int, int]:
    """A term's columns within one group, and how many of them a row holds."""
    columns, entries = [], []
    for factor, own in zip(factors, values, strict=True):
        is_numeric = factor.levels is None
        columns += [own.shape[1] if is_numeric else len(factor.levels) - (factor.coding != "full")]
        entries += [columns[-1] if is_numeric or factor.coding == "sum" else 1]
    return math.prod(columns), math.prod(entries)


def check_table(n_profiles: int, n_items: int, n_entries: int) -> None:
    """That of a PyMC model, whose `EPL` takes a support for every item."""
    _check_room(
        _ENTRY * n_profiles * n_items * n_entries,
        f"A PyMC model of this formula has a table of {n_profiles:,} rankings by {n_items:,} items",
        "Use epl.fit with no option for PyMC's own steps, which needs no such table.",
    )


def check_design(
    sizes: Mapping[str, tuple[int, int]], fixed: Sequence[str], n_cells: int, n_gaps: int
) -> None:
    """`sizes` are by term. A cell is an item in a ranking; a gap, a difference within one."""
    n_fixed = sum(sizes[name][0] for name in fixed)
    if n_fixed > _FEW_COLUMNS:
        widest = max(fixed, key=lambda name: sizes[name][0])
        what = (
            f"The formula has {n_fixed:,} columns outside group terms ({sizes[widest][0]:,} in "
            f"{widest!r})"
        )
        remedy = (
            "Leave out interactions, merge levels, or pool them with a group term such as "
            "(1 | item) or (0 + item | ranker)."
        )
        if n_fixed > n_gaps + len(fixed):  # a term may yet lose a reference
            raise TooLarge(
                f"{what}, but the rankings can measure at most {n_gaps:,}, so some are collinear. "
                f"{remedy}"
            )
        _check_room(_PAIR * n_fixed**2, what, remedy)
    costs = {
        name: _LABEL * columns + _ENTRY * entries * n_cells
        for name, (columns, entries) in sizes.items()
    }
    widest = max(costs, key=costs.__getitem__)
    _check_room(
        sum(costs.values()),
        f"The formula has {sum(entries for _, entries in sizes.values()):,} values for each of "
        f"{n_cells:,} pairs of a ranking and an item, and {sizes[widest][0]:,} columns in "
        f"{widest!r}",
        "Leave out terms or interactions, lower any degree or df, or fit fewer rankings or items.",
    )
