"""DataFrames, whether the user's or those that the file readers make."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pymc_epl.data import cells
from pymc_epl.data.declared import with_categories
from pymc_epl.data.limits import check_table_size
from pymc_epl.data.options import Options
from pymc_epl.data.sources.header import HEAD_ROWS, extend_header
from pymc_epl.data.table import Column, Table


def read_frame(frame: pd.DataFrame, source: str) -> Table:
    """A table whose rows are named by the frame's index."""
    if frame.empty:
        raise ValueError(f"{source} has no rows or no columns. Give one row per ranker.")
    check_table_size(len(frame), frame.shape[1], source)
    headings = [_heading(label) for label in frame.columns]
    frame, levels = _with_plain_cells(frame)
    head = frame.head(HEAD_ROWS).astype(object)
    body = [list(map(cells.clean, row)) for row in head.where(head.notna(), None).to_numpy()]
    header = extend_header(headings, body)
    frame = frame.iloc[header.n_rows :]
    if frame.empty:
        raise ValueError(f"{source} has headings but no rows. Give one row per ranker.")

    def locate(row: int) -> str:
        return f"row {frame.index[row : row + 1].tolist()[0]!r} of {source}"

    is_unlabelled = frame.columns.tolist() == list(range(frame.shape[1]))
    headings = [] if is_unlabelled else header.headings
    table = build_table(frame, headings, header.aliases, source, locate)
    for column in table.columns:
        column.levels = levels.get(column.position, ())
    return table


def build_table(
    frame: pd.DataFrame,
    headings: list[str],
    aliases: list[str],
    source: str,
    locate: Callable[[int], str],
) -> Table:
    """Put headings on a frame's columns, refusing cells that stand beyond the last one."""
    columns = [Column(frame.iloc[:, i], i) for i in range(frame.shape[1])]
    table = Table(columns, source, locate)
    if not headings:
        return table
    if len(columns) == len(headings) + 1 and _has_row_names(columns):
        headings, aliases = ["", *headings], ["", *aliases]
    for column, heading, alias in zip(columns, headings, aliases, strict=False):
        column.heading, column.alias = heading, alias
    for column in columns[len(headings) :]:
        codes, texts = column.texts
        table.refuse(
            np.array(list(map(bool, texts)))[codes],
            column,
            f"There are only {len(headings)} headings. Remove the extra cell, or put quotes "
            "around a cell that holds the delimiter.",
        )
    del columns[len(headings) :]
    return table


def named_columns(table: Table, options: Options) -> list[Column] | None:
    """The columns that ``columns=`` selects, or None if it is not given."""
    if options.columns is None:
        return None
    return [column for name in options.named for column in table.select(name, "columns")]


def _with_plain_cells(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[int, pd.Index]]:
    """The frame with every sequence as a list and all text as `str`, and its columns' levels."""
    frame, levels = frame.copy(deep=False), {}
    for position in range(frame.shape[1]):
        held = values = with_categories(frame.iloc[:, position])
        if isinstance(values.dtype, pd.CategoricalDtype):
            held = levels[position] = values.cat.categories
            frame.isetitem(position, values)
        is_arrow = isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind not in "iufbMm"
        if is_arrow or pd.api.types.infer_dtype(held) in ("mixed", "mixed-integer", "bytes"):
            plain = [_plain(cell) for cell in values.tolist()]
            frame.isetitem(position, pd.Series(plain, index=frame.index, dtype=object))
    return frame, levels


def _plain(cell: object) -> object:
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, set | frozenset | dict):
        # As text, its commas would make it a ranking in an arbitrary order.
        return f"a {type(cell).__name__} without an order"
    if isinstance(cell, list | tuple) or (isinstance(cell, np.ndarray) and cell.ndim):
        groups = (list, tuple, set, frozenset, np.ndarray)
        if not any(isinstance(entry, groups) for entry in cell):
            return [None if entry is pd.NA else _plain(entry) for entry in cell]
        tiers = (entry if isinstance(entry, groups) else [entry] for entry in cell)
        return " > ".join(" = ".join(map(cells.clean, tier)) for tier in tiers)
    return None if cell is pd.NA else cell


def _heading(label: object) -> str:
    parts = map(cells.clean, label if isinstance(label, tuple) else [label])
    return " - ".join(part for part in parts if part and not part.startswith("Unnamed: "))


def _has_row_names(columns: list[Column]) -> bool:
    """R's write.table gives no heading to its first column, which names the rows."""
    names, last = columns[0].values, columns[-1].values
    return len(names) > 1 and names.is_unique and bool(last.notna().all() or last.notna().sum() > 2)
