"""R data files, through rdata."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_epl.data.sources.extras import choose_sheet, require
from pymc_epl.data.sources.frame import read_frame
from pymc_epl.data.table import Table


def import_rdata() -> Any:
    return require("rdata", "r", "Reading R data files")


def read_attribute(path: Path, name: str) -> Any:
    """An attribute of the first object in an .rda file. Converting the object would lose it."""
    rdata = import_rdata()
    first = rdata.parser.parse_file(path).object.value[0]
    return rdata.conversion.convert_attrs(first, rdata.conversion.convert)[name]


def read_r(path: Path, sheet: str | None) -> Table:
    """Read one matrix or data frame. Rows without names are counted from 1, as in R."""
    rdata = import_rdata()
    try:
        with warnings.catch_warnings():
            # It warns of every R class that it reads as a plain matrix or list.
            warnings.filterwarnings("ignore", category=UserWarning, module="rdata")
            content = (
                rdata.read_rds(path) if path.suffix.lower() == ".rds" else rdata.read_rda(path)
            )
    except Exception as error:  # A damaged file fails in many ways inside the parser.
        raise ValueError(
            f"{path.name} is not a readable R data file ({error}). "
            "Save it again in R, or export the table with write.csv()."
        ) from error
    tables = dict(_tables(content, ""))
    return read_frame(_to_frame(tables[choose_sheet(tables, sheet, path.name)]), path.name)


def _tables(content: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(content, list):
        content = dict(enumerate(content, start=1))
    if isinstance(content, dict):
        for key, entry in content.items():
            yield from _tables(entry, f"{name}${key}" if name else str(key))
    elif getattr(content, "ndim", 0) == 2:
        yield name, content


def _to_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    frame = table.to_pandas() if hasattr(table, "to_pandas") else pd.DataFrame(table)
    if isinstance(frame.index, pd.RangeIndex):
        frame.index += 1
    return frame
