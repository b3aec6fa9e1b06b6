"""JSON and JSON Lines."""

import json
import re
from collections import Counter
from pathlib import PurePath
from typing import Any

import pandas as pd

from pymc_epl.data import cells
from pymc_epl.data.limits import MAX_CELLS, check_table_size, check_width
from pymc_epl.data.options import Options
from pymc_epl.data.sources.extras import choose_sheet
from pymc_epl.data.sources.frame import read_frame
from pymc_epl.data.sources.header import HEAD_ROWS, find_header
from pymc_epl.data.table import Table

_START = re.compile(rb'\s*(?:\{\s*"(?:[^"\\]|\\.)*+"\s*:|\[\s*(?:\{\s*"|\[\s*["\d]))')
_SPACE = re.compile(r"[\s\x1e]*")


def is_json(name: PurePath, text: bytes) -> bool:
    is_named = name.suffix.lower() in (".json", ".jsonl", ".ndjson")
    return bool(_START.match(text) or (is_named and re.search(rb"(?m)^\s*[\[{]", text[:2000])))


def read_json(text: bytes, source: str, options: Options) -> Table:
    """A list of objects or of rows, one of these on each line, or a table as pandas writes it."""
    if len(text) > MAX_CELLS and sum(map(text.count, (b",", b"[", b"{"))) > MAX_CELLS:
        raise ValueError(
            f"{source} has more than the limit of {MAX_CELLS:,} cells. Keep fewer rows."
        )
    try:
        values = _parse(text.decode(), source)
        frame = _to_frame(values if len(values) > 1 else values[0], source, options)
        return read_frame(frame, source)
    except RecursionError:
        raise ValueError(f"{source} is nested too deeply. Give a list of flat objects.") from None


def _parse(text: str, source: str) -> list[Any]:
    def as_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise ValueError(
                f"an object has the key {Counter(x for x, _ in pairs).most_common(1)[0][0]!r} twice"
            )
        return found

    decoder, values, end = json.JSONDecoder(object_pairs_hook=as_object), [], 0
    while (end := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, end = decoder.raw_decode(text, end)
        except ValueError as error:
            line, fault = (
                text.count("\n", 0, getattr(error, "pos", end)) + 1,
                getattr(error, "msg", error),
            )
            raise ValueError(
                f"line {line} of {source} is not valid JSON ({fault}). Correct it."
            ) from None
        values.append(value)
    return values


def _to_frame(value: Any, source: str, options: Options) -> pd.DataFrame:
    if isinstance(value, list):
        return _of_rows(value, source, options.header)
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        frame = _of_rows([value["columns"], *value["data"]], source, has_header=True)
        return (
            frame.set_axis(value["index"]) if len(value.get("index") or ()) == len(frame) else frame
        )
    lists = {key: own for key, own in value.items() if isinstance(own, list) and own}
    are_columns = len(lists) == len(value) > 1 and len(set(map(len, lists.values()))) == 1
    tables = [key for key, own in lists.items() if isinstance(own[0], dict | list)]
    if tables and not (are_columns and len(tables) < len(lists)):
        return _of_rows(lists[choose_sheet(tables, options.sheet, source)], source, options.header)
    if are_columns:
        rows = [list(row) for row in zip(*lists.values(), strict=True)]
        return _of_rows([list(lists), *rows], source, has_header=True)
    if not value or not all(isinstance(own, dict) for own in value.values()):
        return _of_rows([value], source, None)
    # The outer keys are headings, as pandas writes them, unless they number the rows.
    frame = _of_rows(list(value.values()), source, None).set_axis(list(value))
    return frame if all(map(str.isdecimal, value)) else frame.T


def _of_rows(rows: list[Any], source: str, has_header: bool | None) -> pd.DataFrame:
    """With the rows counted from 1."""
    kind = list if rows and isinstance(rows[0], list) else dict
    for number, row in enumerate(rows, start=1):
        if not isinstance(row, kind):
            raise ValueError(
                f"row {number} of {source} is {cells.quote([json.dumps(row)])}. Make every row an "
                "object, or every row a list."
            )
    if kind is dict:
        rows = [_flat(row) if dict in map(type, row.values()) else row for row in rows]
    headings = list(dict.fromkeys(key for row in rows for key in row)) if kind is dict else None
    width = max(map(len, rows)) if headings is None else len(headings)
    check_width(width, source)
    check_table_size(len(rows), width, source)
    if headings is None and width:
        header = find_header([list(map(cells.clean, row)) for row in rows[:HEAD_ROWS]], has_header)
        rows, headings = rows[header.n_rows :], header.headings or None
    frame = pd.DataFrame(
        rows, range(1, len(rows) + 1), headings if kind is dict else None, dtype=object
    )
    if kind is list and headings:
        frame = frame.reindex(columns=range(len(headings))).set_axis(headings, axis=1)
    return frame


def _flat(row: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """An inner object's values get headings such as "home.name"."""
    found: dict[str, Any] = {}
    for key, value in row.items():
        found |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return found
