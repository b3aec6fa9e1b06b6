"""What spreadsheets leave in cells, also in the CSV files and DataFrames made from them."""

import datetime
import re
import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.options import Options
from pymc_epl.data.sources.frame import named_columns
from pymc_epl.data.table import Column, Table

# "#N/A" is how spreadsheets write a missing value, and stays one.
_ERROR = re.compile(
    r"#(?:REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY|UNKNOWN|ERROR)!"
    r"|#NAME\?|#GETTING_DATA|Err:5\d\d"
)
_ESCAPED_SPACE = re.compile(r"_x000[9AD]_", re.IGNORECASE)
# A spreadsheet counts days from 1900 or 1904, so a score that is shown as a date is before this.
_FIRST_REAL_YEAR = 1930
_SAMPLE_SIZE = 200
_OR_NAME_COLUMNS = "If the column is not part of the ranking, name those that are with columns=."


def check_artefacts(table: Table, options: Options) -> None:
    """Undo Excel's escapes, and refuse cells that a layout would misread or pass over."""
    named = named_columns(table, options)
    samples = {}
    for column in table.columns:
        column.heading, column.alias = _unescape(column.heading), _unescape(column.alias)
        if column.values.dtype.kind in "OMm" and (named is None or column in named):
            step = len(column.values) // _SAMPLE_SIZE + 1
            samples[column] = column.values.iloc[::step].dropna().tolist()
    names = {column: _names(sample) for column, sample in samples.items()}
    holders = Counter(name for listed in names.values() for name in set(listed))
    for column, listed in names.items():
        # Free text and ids cannot be items, and are slow to search.
        recur = 3 * len(set(listed)) <= 2 * len(listed) or len(column.values) < 4
        if named is not None or recur or any(holders[name] > 1 for name in listed):
            _check_texts(table, column, is_named=named is not None)
        if named is None:
            _check_dates(table, column, samples[column], options)


def _unescape(cell: Any) -> Any:
    is_escaped = isinstance(cell, str) and "_x" in cell
    return cells.clean(_ESCAPED_SPACE.sub(" ", cell)) if is_escaped else cell


def _names(sample: list[object]) -> list[str]:
    texts = (x for cell in sample for x in (cell if isinstance(cell, list) else [cell]))
    joined = ";".join(text for text in texts if isinstance(text, str))
    return [name for name in map(str.strip, re.split("[;>|,]", joined)) if name]


def _check_texts(table: Table, column: Column, is_named: bool) -> None:
    if column.values.dtype.kind != "O":
        return
    codes, texts = column.texts
    joined = "\n".join(texts)
    if _ESCAPED_SPACE.search(joined):
        values = column.values.astype(object).map(_unescape)
        column = table.columns[column.position] = replace(column, values=values)
        codes, texts = column.texts
    # Among numbers an error is refused if the column is used, and is harmless if not.
    if _ERROR.search(joined) and (is_named or not column.is_numeric):
        parts = (re.split(r"[\s;>|,\0-\x1f]+", text) for text in texts)
        table.refuse(
            np.array([any(map(_ERROR.fullmatch, names)) for names in parts])[codes],
            column,
            "That is a spreadsheet's error value. Correct the cell."
            + f" {_OR_NAME_COLUMNS}" * (not is_named),
        )


def _check_dates(table: Table, column: Column, sample: list[object], options: Options) -> None:
    """Refuse numbers that are formatted as dates: the column would be left out as not numeric."""
    kinds = (datetime.date, datetime.time, datetime.timedelta)
    moments = [cell for cell in sample if isinstance(cell, kinds)]
    if not moments or column.says(vocabulary.TIME):
        return
    years = [cell.year for cell in moments if isinstance(cell, datetime.date)]
    is_suspect = bool(years) and min(years) >= 1899 and max(years) < _FIRST_REAL_YEAR
    if options.layout == "scores":
        is_suspect |= not years or any(isinstance(cell, int | float) for cell in sample)
        if not is_suspect and any(c.is_numeric for c in table.columns[1 : column.position]):
            warnings.warn(
                f"{column.name!r} in {table.name} holds dates, so it is no item. If they are "
                "scores, change their format. If not, columns= ends this warning.",
                stacklevel=2,
            )
    if is_suspect:
        table.refuse(
            np.array([isinstance(cell, kinds) and cell is not pd.NaT for cell in column.values]),
            column,
            f"If that is a number shown as a date or time, change its format. {_OR_NAME_COLUMNS}",
        )
