"""Checks that an array holds 0-based orderings or ranks. They refuse, and never repair."""

from collections.abc import Sized
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_WHOLE_NUMBERS = (
    "Use whole numbers from 0, and -1 for what is not reported. "
    "read_rankings() converts names, scores and blank cells."
)


def check_orderings(
    values: ArrayLike, *, n_items: int | None = None, available: ArrayLike | None = None
) -> NDArray[np.int64]:
    """Return orderings as integers, or say which row is wrong and how to mend it.

    Parameters
    ----------
    values : array_like of shape (..., K)
        ``values[s, j]`` is the 0-based item in place ``j``, or -1 if that is not reported.
    n_items : int, optional
        The width that ``values`` must have.
    available : array_like of bool, optional
        The items that each ranker was shown, broadcastable to ``values``. A ranker who was
        shown m items uses only the first m places.

    Returns
    -------
    ndarray of int64
        The same values in the same shape. It may share memory with ``values``.

    Raises
    ------
    ValueError
        If the values are not orderings. Observations are counted from 0.
    """
    orderings = _check_indices(values, "orderings", "item", n_items)
    if available is not None:
        _check_shown(orderings, check_available(available, orderings.shape))
    return orderings


def check_ranks(values: ArrayLike) -> NDArray[np.int64]:
    """Like `check_orderings`, where ``values[s, i]`` is the 0-based place of item ``i``."""
    return _check_indices(values, "ranks", "place", None)


def check_available(available: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """Return the mask of shown items, broadcast to ``shape``."""
    mask = _as_array(available, "available")
    try:
        fits = mask.shape[-1:] == shape[-1:] and np.broadcast_shapes(mask.shape, shape) == shape
    except ValueError:
        fits = False
    if not fits:
        raise ValueError(
            f"available has shape {mask.shape}, which does not match the data's shape {shape}. "
            "Give one True or False per item, either once or for each ranker."
        )
    if mask.dtype != bool:
        is_numeric = mask.dtype.kind in "iuf"
        bad = ~(np.isin(mask, (0, 1)) if is_numeric else np.vectorize(_is_flag)(mask))
        _refuse_first(bad, mask, "available", "Use True for a shown item and False for the rest.")
    return np.broadcast_to(mask.astype(bool, copy=False), shape)


def _is_flag(cell: object) -> bool:
    return isinstance(cell, Real | np.bool_) and cell in (0, 1)


def _is_number(cell: object) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def _check_indices(values: Any, name: str, noun: str, n_items: int | None) -> NDArray[np.int64]:
    array = _as_array(values, name)
    _check_shape(array, name, n_items)
    array = _as_numbers(array, name)
    width = array.shape[-1]

    valid = (array >= -1) & (array < width)
    if array.dtype.kind == "f":
        valid &= array == np.floor(array)
    indices = (array if valid.all() else np.where(valid, array, 0)).astype(np.int64, copy=False)
    in_order = np.sort(indices.astype(np.min_scalar_type(-width)), axis=-1)
    repeated = (in_order[..., 1:] == in_order[..., :-1]) & (in_order[..., 1:] >= 0)
    if valid.all() and not repeated.any():
        return indices

    row = _first(~valid.all(axis=-1) | repeated.any(axis=-1))
    where = _name_row(row, name)
    if valid[row].all():
        raise ValueError(
            f"{where} has {noun} {in_order[row][1:][repeated[row]][0]} repeated. Give each {noun} "
            "at most once in a row (ties are not supported), and -1 for what is not reported."
        )
    value = array[row][~valid[row]][0]
    if np.isnan(value):
        raise ValueError(f"{where} holds NaN. {_WHOLE_NUMBERS}")
    if value != np.floor(value):
        raise ValueError(f"{where} holds {value}, which is not an integer. {_WHOLE_NUMBERS}")
    if value == width and not (np.sum(array == 0, axis=-1) == 1).all():
        remedy = "If the data are 1-based, subtract 1."
        if not (array == 0).any():
            remedy = f"The data look 1-based: subtract 1 from every reported {noun}."
    else:
        remedy = f"Give one column per item, number {noun}s from 0, and use -1 if not reported."
    raise ValueError(
        f"{where} holds {noun} {value:.15g}, which is out of the range 0 to {width - 1}. {remedy}"
    )


def _as_array(values: Any, name: str) -> NDArray[Any]:
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values[:1])):
        values = np.ma.stack(values)
    if np.ma.is_masked(values) and values.ndim:
        row = _first(np.ma.getmaskarray(values).any(axis=-1))
        raise ValueError(
            f"{_name_row(row, name)} has a masked cell. If it is not reported, use .filled(-1)."
        )
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.fromiter(values, dtype=object)
    if array.dtype.kind in "US":
        # NumPy turns a mixed list wholly into text, which would blame the wrong cell.
        array = np.asarray(values, dtype=object)
    if array.dtype == object and array.ndim == 1 and any(map(np.ndim, array[:1])):
        return _stack_rows(array, name)
    return array


def _stack_rows(rows: NDArray[Any], name: str) -> NDArray[Any]:
    for index, row in enumerate(rows):
        length = len(row) if isinstance(row, Sized) else 1
        if length != len(rows[0]):
            raise ValueError(
                f"row {index} of {name} has length {length}, but row 0 has length {len(rows[0])}. "
                "Pad ragged rows with -1, so that each has one entry per item."
            )
    return np.array(list(rows), dtype=object)


def _check_shape(array: NDArray[Any], name: str, n_items: int | None) -> None:
    if array.ndim == 0:
        raise ValueError(f"{name} is {array.item()!r}, not an array. Give one row per ranker.")
    if 0 in array.shape[:-1] or array.shape == (0,):
        raise ValueError(f"{name} has no rows. Give at least one ranking.")
    width = array.shape[-1]
    if width < 2:
        raise ValueError(
            f"{name} has shape {array.shape}, but a ranking needs at least 2 items. "
            "Give one row per ranker and one column per item."
        )
    if n_items is not None and width != n_items:
        raise ValueError(
            f"{name} has {width} columns, but there are {n_items} items. "
            "Give one row per ranker and one column per item, padded with -1 if need be."
        )


def _as_numbers(array: NDArray[Any], name: str) -> NDArray[Any]:
    if array.dtype.kind in "iuf":
        return array
    cells = array.astype(object) if array.dtype.kind in "ObcT" else array.astype(str)
    is_number = np.vectorize(_is_number)(cells)
    _refuse_first(~is_number, cells, name, f"Text and missing cells do not count. {_WHOLE_NUMBERS}")
    return array.astype(np.float64)


def _check_shown(orderings: NDArray[np.int64], mask: NDArray[np.bool_]) -> None:
    placed = orderings >= 0
    unseen = placed & ~np.take_along_axis(mask, orderings, axis=-1)
    n_shown = mask.sum(axis=-1, keepdims=True)
    too_late = placed & (np.arange(orderings.shape[-1]) >= n_shown)
    if not (unseen | too_late).any():
        return
    row = _first((unseen | too_late).any(axis=-1))
    where = _name_row(row, "orderings")
    if unseen[row].any():
        raise ValueError(
            f"{where} places item {orderings[row][unseen[row]][0]}, which is not available to "
            "that ranker. Mark it True in available, or take it out of the row."
        )
    raise ValueError(
        f"{where} fills place {np.argmax(too_late[row])}, but only {n_shown[row][0]} items are "
        f"available to that ranker. Use the first {n_shown[row][0]} places, and -1 in the rest."
    )


def _refuse_first(bad: NDArray[np.bool_], cells: NDArray[Any], name: str, remedy: str) -> None:
    if bad.any():
        cell = _first(bad)
        raise ValueError(f"{_name_row(cell[:-1], name)} holds {cells.item(cell)!r}. {remedy}")


def _first(flags: Any) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(np.argmax(flags), np.shape(flags)))


def _name_row(row: tuple[int, ...], name: str) -> str:
    return f"row {row if len(row) > 1 else sum(row)} of {name}"
