"""Labels and names that NetCDF cannot hold, written as JSON text and read back as they were.

Nothing is pickled, so opening a file runs no code of its author's.
"""

import datetime as dt
import json
import re
import warnings
import zoneinfo
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
import xarray as xr

KEY = "epl_labels"  # the attribute of a group that says what was rewritten
_NOT_TEXT = re.compile("[\x00\ud800-\udfff]")
_NAME = re.compile(r"(?!\.$)[^/\x00\ud800-\udfff]+")


def _zone_name(value: Any) -> str | None:
    """That of zoneinfo or pytz. Other zones keep their offset only."""
    return getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)


def _datetime(text: str, zone: str | None) -> dt.datetime:
    value = dt.datetime.fromisoformat(text)
    return value.astimezone(zoneinfo.ZoneInfo(zone)) if zone else value


def _timestamp(text: str, zone: str | None, unit: str) -> pd.Timestamp:
    value = pd.Timestamp(text).as_unit(unit)
    return value.tz_convert(zone) if zone else value


# By tag: the type, its parts, and the way back from them. Subclasses come before their bases.
_KINDS: dict[str, tuple[type, Callable[[Any], Any], Callable[..., Any]]] = {
    "NaT": (type(pd.NaT), lambda _: (), lambda: pd.NaT),
    "NA": (type(pd.NA), lambda _: (), lambda: pd.NA),
    "Timestamp": (pd.Timestamp, lambda v: (v.isoformat(), _zone_name(v), v.unit), _timestamp),
    "Timedelta": (pd.Timedelta, lambda v: (v.to_timedelta64(),), pd.Timedelta),
    "Period": (
        pd.Period,
        lambda v: (v.ordinal, v.freqstr),
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "Interval": (pd.Interval, lambda v: (v.left, v.right, v.closed), pd.Interval),
    "datetime64": (np.datetime64, lambda v: (str(v), np.datetime_data(v.dtype)), np.datetime64),
    "timedelta64": (
        np.timedelta64,
        lambda v: (int(v.astype(np.int64)), np.datetime_data(v.dtype)),
        np.timedelta64,
    ),
    "datetime": (dt.datetime, lambda v: (v.isoformat(), _zone_name(v)), _datetime),
    "date": (dt.date, lambda v: (v.isoformat(),), dt.date.fromisoformat),
    "time": (dt.time, lambda v: (v.isoformat(),), dt.time.fromisoformat),
    "timedelta": (dt.timedelta, lambda v: (v.days, v.seconds, v.microseconds), dt.timedelta),
    "tuple": (tuple, tuple, lambda *parts: parts),
    "list": (list, tuple, lambda *parts: list(parts)),
    "dict": (dict, dict.items, lambda *parts: dict(parts)),
    "set": (set, tuple, lambda *parts: set(parts)),
    "frozenset": (frozenset, tuple, lambda *parts: frozenset(parts)),
    "bytes": (bytes, lambda v: (v.hex(),), bytes.fromhex),
    "complex": (complex, lambda v: (v.real, v.imag), complex),
    "Decimal": (Decimal, lambda v: (str(v),), Decimal),
    "Fraction": (Fraction, lambda v: (v.numerator, v.denominator), Fraction),
    "UUID": (UUID, lambda v: (str(v),), UUID),
}


def _plain(value: Any) -> Any:
    """What JSON holds as it is, or else a list of a tag and the parts."""
    for tag, (kind, parts, _) in _KINDS.items():
        if isinstance(value, kind):
            return [tag, *map(_plain, parts(value))]
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    warnings.warn(
        f"Values of type {type(value).__name__} are saved as their text, and load as text. To "
        "get them back as they are, use strings, numbers, dates or tuples.",
        stacklevel=1,
    )
    return str(value)


def _value(plain: Any) -> Any:
    return _KINDS[plain[0]][2](*map(_value, plain[1:])) if isinstance(plain, list) else plain


def _plain_type(dtype: Any) -> Any:
    if not isinstance(dtype, pd.CategoricalDtype):
        return str(dtype)
    return [[*map(_plain, dtype.categories)], _plain_type(dtype.categories.dtype), dtype.ordered]


def _array(cells: Any, plain_type: Any) -> Any:
    values = np.fromiter(map(_value, cells), dtype=object)
    if isinstance(plain_type, list):
        categories = pd.Index(_array(*plain_type[:2]), tupleize_cols=False)
        return pd.Categorical(values, categories, ordered=plain_type[2])
    try:
        dtype = pd.api.types.pandas_dtype(plain_type)
    except TypeError:  # a time zone without a name
        return values
    return values.astype(dtype) if isinstance(dtype, np.dtype) else pd.array(values, dtype=dtype)


def _cells(dataset: xr.Dataset, name: Any) -> Any:
    """A variable's values on one axis. Only pandas has those with a zone or categories whole."""
    variable = dataset.variables[name]
    if name in dataset.indexes:
        index = dataset.indexes[name]
        index = index.get_level_values(name) if isinstance(index, pd.MultiIndex) else index
        if not isinstance(index.dtype, np.dtype):
            return index
    return variable.values.ravel() if isinstance(variable.dtype, np.dtype) else variable.to_index()


def _is_native(cells: Any) -> bool:
    dtype = cells.dtype
    if isinstance(dtype, pd.StringDtype) or (isinstance(dtype, np.dtype) and dtype.kind in "OUT"):
        return all(isinstance(cell, str) and not _NOT_TEXT.search(cell) for cell in cells)
    if isinstance(dtype, np.dtype) and dtype.kind in "Mm":
        # xarray reads times in nanoseconds, which reach 292 years either way.
        seconds = cells[~np.isnat(cells)].astype(f"{dtype.kind}8[s]").astype(np.int64)
        return bool((np.abs(seconds) < 2**63 // 10**9).all())
    return isinstance(dtype, np.dtype)


def _with(dataset: xr.Dataset, variables: dict[Any, xr.Variable]) -> xr.Dataset:
    coords = {name: each for name, each in variables.items() if name in dataset.coords}
    data = {name: each for name, each in variables.items() if name not in coords}
    return dataset.assign_coords(coords).assign(data)


def encoded(dataset: xr.Dataset) -> xr.Dataset:
    """A group that NetCDF can hold. It has the attribute `KEY` if it needs `decoded`."""
    levels = {
        dim: list(dataset.indexes[dim].names)
        for dim in dataset.dims
        if isinstance(dataset.indexes.get(dim), pd.MultiIndex)
    }
    columns = {name: _cells(dataset, name) for name in dataset.variables if name not in levels}
    dataset = dataset.reset_index(list(levels))
    types, texts = {}, {}
    for name, cells in columns.items():
        if not _is_native(cells):
            variable = dataset.variables[name]
            text = np.array([json.dumps(_plain(cell)) for cell in cells], dtype=object)
            texts[name] = xr.Variable(variable.dims, text.reshape(variable.shape), variable.attrs)
            types[name] = _plain_type(cells.dtype)
    every = dict.fromkeys([*dataset.variables, *dataset.dims])
    odd = [name for name in every if not (isinstance(name, str) and _NAME.fullmatch(name))]
    names = {name: f"epl_name_{number}" for number, name in enumerate(odd)}
    if not (levels or types or names):
        return dataset
    changes = {"levels": levels, "types": types, "names": names}
    note = json.dumps({key: _plain(each) for key, each in changes.items()})
    return _with(dataset, texts).rename(names).assign_attrs({KEY: note})


def _shaped(values: Any, like: xr.Variable) -> Any:
    if like.ndim == 1 and (isinstance(like, xr.IndexVariable) or values.dtype == object):
        return pd.Index(values, dtype=values.dtype, tupleize_cols=False)  # or xarray infers a type
    return values if like.ndim == 1 else np.asarray(values).reshape(like.shape)


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    if KEY not in dataset.attrs:
        return dataset
    dataset = dataset.copy()
    changes = {key: _value(each) for key, each in json.loads(dataset.attrs.pop(KEY)).items()}
    dataset = dataset.rename({stored: name for name, stored in changes["names"].items()})
    columns = {
        name: _array(map(json.loads, dataset[name].values.flat), plain_type)
        for name, plain_type in changes["types"].items()
    }
    for dim, names in changes["levels"].items():
        arrays = [columns.pop(name, dataset[name].values) for name in names]
        index = pd.MultiIndex.from_arrays(arrays, names=names)
        coords = xr.Coordinates.from_pandas_multiindex(index, dim)
        dataset = dataset.drop_vars(names).assign_coords(coords)
    variables = {}
    for name, values in columns.items():
        text = dataset.variables[name]
        variables[name] = xr.Variable(text.dims, _shaped(values, text), text.attrs)
    return _with(dataset, variables)
