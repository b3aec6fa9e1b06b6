"""Spreadsheets: .xlsx, .xlsb, .xls and .ods."""

from bisect import bisect_left, bisect_right

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.options import Options
from pymc_epl.data.sources.extras import require
from pymc_epl.data.sources.frame import build_table
from pymc_epl.data.sources.header import HEAD_ROWS, find_header
from pymc_epl.data.sources.isolation import run_isolated
from pymc_epl.data.sources.native.outline import Cell
from pymc_epl.data.sources.native.sheets import load_sheet
from pymc_epl.data.table import Table


def read_workbook(content: bytes, kind: str, source: str, options: Options) -> Table:
    """Read one worksheet. Rows are named by their numbers in the sheet."""
    require("python_calamine", "excel", "Reading spreadsheets")
    if kind == "xls":
        require("olefile", "excel", "Reading .xls files")
    what = "OpenDocument spreadsheet" if kind == "ods" else "Excel workbook"
    sheet = run_isolated(load_sheet, what, content, source, kind, options.sheet)
    grid = np.array(list(sheet.rows.values()), dtype=object)
    header = find_header([list(map(cells.clean, row)) for row in grid[:HEAD_ROWS]], options.header)
    indices, body = list(sheet.rows)[header.n_rows :], grid[header.n_rows :]
    if not indices:
        raise ValueError(f"{source} has headings but no rows. Give one row per ranker.")
    body[body == ""] = None
    _fill_merged(body, indices, sheet.merges)
    width = body.shape[1]
    table = build_table(
        pd.DataFrame(body, dtype=object),
        header.headings + [""] * (width - len(header.headings)) if header.headings else [],
        header.aliases + [""] * width,
        source,
        lambda row: f"row {indices[row] + 1} of {source}",
    )
    table.header_guessed = options.header is None
    return table


def _fill_merged(
    body: NDArray[np.object_], indices: list[int], merges: list[tuple[Cell, Cell]]
) -> None:
    """Give each cell of a merged range the value that it shows. A file stores only the first."""
    for (top, left), (bottom, right) in merges:
        first, end = bisect_left(indices, top), bisect_right(indices, bottom)
        if first >= end or indices[first] != top or left >= body.shape[1]:
            continue
        value = body[first, left]
        is_note = isinstance(value, str) and not cells.is_number(cells.clean(value))
        if not (is_note and left == 0 < right and right >= body.shape[1] - 1):
            body[first:end, left : right + 1] = value
