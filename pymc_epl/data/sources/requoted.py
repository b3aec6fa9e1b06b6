"""Rows that a spreadsheet took for one cell, and saved inside quotes.

That happens when a CSV file is opened where another delimiter is usual. Only the rows that hold a
quote are wrapped, and they would pass for rankers with a long id and no answers.
"""

import csv
import re
from collections import Counter

from pymc_epl.data import cells

_HEAD_BYTES = 20_000
_QUOTED = r'"((?:[^"]++|"")*+)"'


def unwrap_rows(text: bytes, delimiters: str, source: str) -> bytes:
    """The text without the quotes around whole rows. Every line keeps its number."""
    if b'"' not in text:
        return text
    wrapped = f"{_QUOTED}[{delimiters} ]*+$"
    # A pattern that starts with a fixed byte is searched much faster than one that starts with ^.
    is_first = re.match(wrapped.encode(), text, re.MULTILINE)
    if not (is_first or re.search(f"\n{wrapped}".encode(), text, re.MULTILINE)):
        return text
    head = text[:_HEAD_BYTES].decode(errors="ignore")
    if len(text) > _HEAD_BYTES:
        head = head.rpartition("\n")[0]
    lines = [line for line in re.sub(f"(?m)^{wrapped}", "", head).split("\n") if line]
    inner = [row.replace('""', '"') for row in re.findall(f"(?m)^{wrapped}", head)]
    records = _records(lines or inner, delimiters)
    if not records or not (lines or _has_headings(records)):
        return text
    delimiter, first_line, first = records[0]
    table_start = text.find(first_line.encode()) if lines else 0
    # A quoted first cell with nothing after it is no row where first cells are lists.
    lists = {x for x in delimiters for *_, record in records[1:] if record[0].count(x) > 1}

    def unwrap(match: re.Match[bytes]) -> bytes:
        row = match[1].replace(b'""', b'"').decode()
        n_cells, is_above = len(_split(row, delimiter)), match.start() < table_start
        if delimiter not in lists and n_cells == len(first):
            is_text = _is_prose(row, delimiter) or (is_above and '"' not in row)
            if not is_text:
                return row.encode()
        if not is_above and any(_is_row(row, x) for x in delimiters if x not in lists):
            number = text.count(b"\n", 0, match.start()) + 1
            raise ValueError(
                f"line {number} of {source} has quotes around the whole row {cells.quote([row])}, "
                f"which does not split into {len(first)} cells as the others do. Remove those "
                "quotes, and correct the row."
            )
        return match[0]

    return re.sub(f"(?m)^{wrapped}".encode(), unwrap, text)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _is_prose(line: str, delimiter: str) -> bool:
    is_spaced = line.count(delimiter) == line.count(f"{delimiter} ")
    return is_spaced and sum(map(cells.is_number, _split(line, delimiter))) < 2


def _is_row(line: str, delimiter: str) -> bool:
    record = _split(line, delimiter)
    has_numbers = len(record) > 2 and sum(map(cells.is_number, record)) > 1
    return has_numbers or f'{delimiter}"' in line or (len(record) > 2 and delimiter * 2 in line)


def _records(lines: list[str], delimiters: str) -> list[tuple[str, str, list[str]]]:
    """The lines of the commonest delimiter and width, with that delimiter and their cells."""
    found = [(x, line, _split(line, x)) for x in delimiters for line in lines if x in line]
    shapes = Counter((x, len(record)) for x, _, record in found if len(record) > 1)
    if not shapes:
        return []
    shape = shapes.most_common(1)[0][0]
    found = [(x, line, record) for x, line, record in found if (x, len(record)) == shape]
    # A title is one line, and its commas prove nothing.
    return [] if len(found) == 1 and _is_prose(found[0][1], shape[0]) else found


def _has_headings(records: list[tuple[str, str, list[str]]]) -> bool:
    """With every line in quotes, only headings tell a table from one list per line."""
    headings, *body = (set(record) for *_, record in records)
    return bool(body) and not any(headings & row for row in body)
