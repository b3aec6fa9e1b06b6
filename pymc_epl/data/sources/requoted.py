"""Rows that a spreadsheet took for one cell, and saved inside quotes.

That happens when a CSV file is opened where another delimiter is usual. Only the rows that hold a
quote are wrapped, and they would pass for rankers with a long id and no answers.
"""

import csv
import re
from collections import Counter

from pymc_epl.data.cells import quote

_HEAD_BYTES = 100_000
_QUOTED = r'"((?:[^"]++|"")*+)"'


def unwrap_rows(text: bytes, delimiters: str, source: str) -> bytes:
    """The text without the quotes around whole rows. Every line keeps its number."""
    if b'"' not in text:
        return text
    wrapped = f"{_QUOTED}[{delimiters}]*+$"
    # A pattern that starts with a fixed byte is searched much faster than one that starts with ^.
    is_first = re.match(wrapped.encode(), text, re.MULTILINE)
    if not (is_first or re.search(f"\n{wrapped}".encode(), text, re.MULTILINE)):
        return text
    head = text[:_HEAD_BYTES].decode(errors="ignore")
    lines = [line for line in re.sub(f"(?m)^{wrapped}", "", head).split("\n") if line]
    inner = [row.replace('""', '"') for row in re.findall(f"(?m)^{wrapped}", head)]
    shape = _shape(lines, delimiters) if lines else _shape_of_all(inner, delimiters)
    if shape is None:
        return text
    delimiter, width = shape

    def unwrap(match: re.Match[bytes]) -> bytes:
        row = match[1].replace(b'""', b'"')
        n_cells = len(_split(row.decode(), delimiter))
        has_quotes = f'{delimiter}"'.encode() in row or f'"{delimiter}'.encode() in row
        is_title = bool(lines) and not text[: min(match.start(), _HEAD_BYTES)].strip()
        if n_cells < 2 or not (has_quotes or (n_cells >= width and not is_title)):
            return match[0]
        if n_cells > width:
            number = text.count(b"\n", 0, match.start()) + 1
            raise ValueError(
                f"line {number} of {source} has quotes around the whole row "
                f"{quote([row.decode()])}, which holds {n_cells} cells where other rows hold "
                f"{width}. Remove those quotes, and any extra cell."
            )
        return row

    return re.sub(f"(?m)^{wrapped}".encode(), unwrap, text)


def _split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, or none for prose, in which a space follows every comma."""
    try:
        record = next(csv.reader([line], delimiter=delimiter), [])
    except csv.Error:
        return []
    return [] if all(cell.startswith(" ") for cell in record[1:]) else record


def _shape(lines: list[str], delimiters: str) -> tuple[str, int] | None:
    """The commonest delimiter and width, unless a first cell can itself be a list that long."""
    records = [(mark, x) for mark in delimiters for line in lines if (x := _split(line, mark))]
    if not records:
        return None
    mark, width = Counter((mark, len(record)) for mark, record in records).most_common(1)[0][0]
    has_lists = any(m == mark and x[0].count(mark) >= width - 1 for m, x in records[1:])
    return None if has_lists else (mark, width)


def _shape_of_all(rows: list[str], delimiters: str) -> tuple[str, int] | None:
    """With every line in quotes, only headings tell a table from one list per line."""
    if (shape := _shape(rows, delimiters)) is None:
        return None
    headings, *body = (_split(row, shape[0]) for row in rows)
    is_header = len(headings) == shape[1] and not any(set(headings) & set(row) for row in body)
    return shape if is_header else None
