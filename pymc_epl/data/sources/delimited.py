"""CSV, TSV and whitespace tables."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pymc_epl.data import cells
from pymc_epl.data.limits import MAX_CELLS, check_table_size, check_width
from pymc_epl.data.sources.frame import build_table
from pymc_epl.data.sources.header import HEAD_ROWS, find_header
from pymc_epl.data.sources.requoted import unwrap_rows
from pymc_epl.data.table import Table

# In order of preference: a comma may also be a decimal mark.
_DELIMITERS = "\t;,|"
_SPACES = " "
_HEAD_LINES = 100_000
_NAME = re.compile(r"(?!true|false)[^\W\d]", re.IGNORECASE)
# Anything else, such as "007" or "1.10", may be a name and must keep its spelling.
_PLAIN_NUMBER = re.compile(r"|NA|-?(?:0|[1-9]\d{0,14})(?:\.0|\.\d*[1-9])?(?:e[+-]\d+)?")


def read_delimited(text: bytes, source: str, has_header: bool | None) -> Table:
    """Split UTF-8 text into a table."""
    _check_marks(text, source)
    text = unwrap_rows(text, _DELIMITERS, source)
    delimiter = _find_delimiter(text)
    try:
        head = _head(text, delimiter)
    except csv.Error as error:
        raise ValueError(f"{source} is not a table ({error}). Look for a stray quote.") from None
    rows = [[cells.clean(cell) for cell in record] for _, _, record in head]
    if not any(map(any, rows)):
        raise ValueError(f"{source} is empty. Give one row per ranker.")
    check_width(max(map(len, rows)), source)
    header = find_header(rows, has_header)
    if header.n_rows >= len(rows):
        raise ValueError(f"{source} has headings but no rows. Give one row per ranker.")
    body, first_line = rows[header.n_rows :], head[header.n_rows][0]
    start = 0
    for _ in range(first_line - 1):
        start = text.index(b"\n", start) + 1
    n_headings = len(rows[header.n_rows - 1]) if header.headings else 0
    width = max(n_headings, *map(len, body))
    if len(text) * width > MAX_CELLS:
        check_table_size(text.count(b"\n", start), width, source)
    data = text[start:]

    def locate(row: int) -> str:
        line = next(islice(_records(data, delimiter), row, None), (row + 1,))[0]
        return f"row {row + 1} (line {first_line + line - 1}) of {source}"

    try:
        frame = _parse(data, delimiter, width, body)
    except pd.errors.ParserError:
        frame = _parse_ragged(data, delimiter, body, source, first_line)
    table = build_table(frame, header.headings[:n_headings], header.aliases, source, locate)
    table.header_guessed = has_header is None
    if delimiter == _SPACES and (short := frame.iloc[:, -1].isna().to_numpy()).any():
        lengths = (len(record) for _, _, record in _records(data, delimiter))
        short = np.fromiter(lengths, dtype=int) < frame.shape[1]
        table.short_row = int(np.argmax(short)) if short.any() else None
    return table


def _check_marks(text: bytes, source: str) -> None:
    """Refuse a file with too many cells before any line is split."""
    if len(text) > MAX_CELLS and max(map(text.count, f"{_DELIMITERS}\n".encode())) > MAX_CELLS:
        raise ValueError(
            f"{source} has more than the limit of {MAX_CELLS:,} cells. Keep fewer rows or columns."
        )


def _head(text: bytes, delimiter: str) -> list[tuple[int, int, list[str]]]:
    return list(islice(_records(text, delimiter, _HEAD_LINES), HEAD_ROWS))


def _records(
    text: bytes, delimiter: str, n_lines: int | None = None
) -> Iterator[tuple[int, int, list[str]]]:
    """Each record that pandas would keep, after the lines on which it starts and ends."""
    lines: Iterator[str] = (line.decode() for line in islice(io.BytesIO(text), n_lines))
    if delimiter == _SPACES:
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    for record in reader:
        if len(record) > 1 or (record and record[0].strip(" \t")):
            yield start, reader.line_num, record
        start = reader.line_num + 1


def _find_delimiter(text: bytes) -> str:
    best, best_score = None, (0, 0)
    for delimiter in _DELIMITERS:
        try:
            widths = [len(record) for *_, record in _head(text, delimiter)]
        except csv.Error:
            continue
        split = [width for width in widths if width > 1]
        # A title is one line, and its commas prove nothing.
        if len(split) >= min(2, max(len(widths), 1)):
            score = (len(split), max(Counter(split).values()))
            if score > best_score:
                best, best_score = delimiter, score
    if best == "\t" and _is_aligned_by_eye(text):
        return _SPACES
    is_one_list_per_line = text.count(b">", 0, 10_000) > 1
    return best or ("," if is_one_list_per_line else _SPACES)


def _is_aligned_by_eye(text: bytes) -> bool:
    """Whether tabs and spaces alike pad the columns, so that only a split at both is even."""
    lines = [line.strip() for line in text[:20_000].split(b"\n")[:-1] if line.strip()]
    if b'"' in text[:20_000] or len({len(line.split()) for line in lines}) != 1:
        return False
    is_ragged = len({line.count(b"\t") for line in lines}) > 1
    padding = rb"  | \t|\t |^[^\t]*$" if is_ragged else rb"[^\s]  +[^\s]"
    return 2 * sum(bool(re.search(padding, line)) for line in lines) > len(lines)


def _parse(data: bytes, delimiter: str, width: int, body: list[list[str]]) -> pd.DataFrame:
    as_text = {i for row in body for i, x in enumerate(row) if not _PLAIN_NUMBER.fullmatch(x)}
    # pandas takes the width from the first row, so a short one gets a full header above it.
    is_short = width > len(body[0])
    if is_short:
        data = delimiter.join(map(str, range(width))).encode() + b"\n" + data
    kinds = {i: "category" if _recurs(body, i) else object for i in as_text}

    def parse(dtypes: dict[int, Any]) -> pd.DataFrame:
        # A typing error far down a numeric column is reported later, with its row.
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if delimiter == _SPACES else delimiter,
                header=0 if is_short else None,
                names=range(width),
                dtype=dtypes,
                keep_default_na=False,
                na_values={i: [""] if i in as_text else ["", "NA"] for i in range(width)},
                skipinitialspace=delimiter != _SPACES and b" " in data,
            )

    # Names load quickest where pandas finds out for itself that they are text.
    names = {i for i in as_text if kinds[i] is object and _NAME.match("".join(body[0][i : i + 1]))}
    frame = parse({i: kind for i, kind in kinds.items() if i not in names})
    are_text = all(pd.api.types.infer_dtype(frame[i]) == "string" for i in names)
    return frame if are_text else parse(kinds)


def _recurs(body: list[list[str]], position: int) -> bool:
    """Whether a column has so few different texts that it loads quicker as categories."""
    return 4 * len({row[position] for row in body if position < len(row)}) < len(body)


def _parse_ragged(
    data: bytes, delimiter: str, body: list[list[str]], source: str, first_line: int
) -> pd.DataFrame:
    """Parse a file whose longest row is not among the first, or report its open quote."""
    width, line, last = 0, 0, 0
    try:
        for line, last, record in _records(data, delimiter):  # noqa: B007
            width = max(width, len(record))
        check_width(width, source)
        check_table_size(data.count(b"\n"), width, source)
        return _parse(data, delimiter, width, body)
    except csv.Error:
        line = last + 1
    except pd.errors.ParserError:
        pass
    raise ValueError(
        f"line {first_line + line - 1} of {source} opens a quote that is never closed. "
        "Close it, or remove it."
    )
