"""Excel workbooks, through openpyxl."""

import io
import math
import re
import warnings
from contextlib import closing
from itertools import islice
from typing import Any
from zipfile import BadZipFile

import pandas as pd

from pymc_epl.data import cells
from pymc_epl.data.limits import check_table_size
from pymc_epl.data.options import Options
from pymc_epl.data.sources.extras import choose_sheet, require
from pymc_epl.data.sources.frame import build_table
from pymc_epl.data.sources.header import HEAD_ROWS, find_header
from pymc_epl.data.table import Table

Rows = dict[int, list[Any]]


def read_excel(content: bytes, source: str, options: Options) -> Table:
    """Read one worksheet. Rows are named by their numbers in the sheet."""
    try:
        with warnings.catch_warnings():
            # They concern styles and extensions, which hold no data.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            rows = _load(content, source, options.sheet)
    except (BadZipFile, KeyError, OSError, SyntaxError, EOFError) as error:
        raise ValueError(
            f"{source} is not a readable Excel workbook ({error}). Save it as .xlsx or CSV."
        ) from error
    records = list(rows.values())
    header = find_header(
        [list(map(cells.clean, row)) for row in records[:HEAD_ROWS]], options.header
    )
    numbers = list(rows)[header.n_rows :]
    if not numbers:
        raise ValueError(f"{source} has headings but no rows. Give one row per ranker.")
    frame = pd.DataFrame(records[header.n_rows :], dtype=object)
    frame = frame.reindex(columns=range(max(map(len, records))))
    headings = header.headings + [""] * (frame.shape[1] - len(header.headings))
    table = build_table(
        frame,
        headings if header.headings else [],
        header.aliases + [""] * frame.shape[1],
        source,
        lambda row: f"row {numbers[row]} of {source}",
    )
    table.header_guessed = options.header is None
    return table


def _load(content: bytes, source: str, sheet: str | None) -> Rows:
    openpyxl = require("openpyxl", "excel", "Reading Excel files")
    with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True)) as book:
        names = []
        for page in book.worksheets:
            # Some writers declare a wrong size, which would cut rows off.
            page.reset_dimensions()
            if (sheet or page.sheet_state == "visible") and any(map(_has_content, page.values)):
                names.append(page.title)
        if sheet is None and len(names) > 1:
            names = [name for name in names if not _is_notes(book[name])] or names
        name = choose_sheet(names, sheet, source)
        rows, width = {}, 0
        for number, row in enumerate(book[name].values, start=1):
            if _has_content(row):
                rows[number], width = list(row), max(width, len(row))
                check_table_size(len(rows), width, source)
    if any(_is_formula(cell) for row in rows.values() for cell in row):
        saved = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        with closing(saved):
            _use_saved_results(rows, saved[name], source)
    return rows


def _has_content(row: tuple[Any, ...]) -> bool:
    return any(cell is not None and cells.clean(cell) for cell in row)


def _is_notes(page: Any) -> bool:
    """Whether no row could be a ranking: none has two numbers, or two names that recur."""
    seen: set[str] = set()
    for row in islice(filter(_has_content, page.values), HEAD_ROWS):
        names = [name for cell in row for name in re.split(" ?[;>|,] ?", cells.clean(cell)) if name]
        if sum(x in seen or x[0] == "=" or cells.to_rank(x) > -math.inf for x in names) > 1:
            return False
        seen.update(names)
    return True


def _is_formula(cell: object) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else "Formula" in type(cell).__name__


def _use_saved_results(rows: Rows, page: Any, source: str) -> None:
    page.reset_dimensions()
    for number, saved in enumerate(page.iter_rows(), start=1):
        for position, written in enumerate(rows.get(number, ())):
            if _is_formula(written):
                cell = saved[position]
                if cell.value is None and cell.data_type == "n":
                    raise ValueError(
                        f"row {number} of {source} holds the formula {written!r} without its "
                        "result. Open the file in a spreadsheet and save it again."
                    )
                rows[number][position] = cell.value
