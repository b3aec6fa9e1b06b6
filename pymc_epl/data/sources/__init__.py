"""File formats. Each gives a table of cells, apart from PrefLib, which fixes its own layout."""

from os import PathLike
from pathlib import Path

import pandas as pd

from pymc_epl.data.ballots import Ballots
from pymc_epl.data.limits import MAX_BYTES
from pymc_epl.data.options import Options
from pymc_epl.data.sources.decoding import to_utf8
from pymc_epl.data.sources.delimited import read_delimited
from pymc_epl.data.sources.excel import read_excel
from pymc_epl.data.sources.frame import read_frame
from pymc_epl.data.sources.preflib import is_preflib, read_preflib
from pymc_epl.data.sources.r_data import read_r
from pymc_epl.data.table import Table


def open_source(source: object, options: Options) -> Table | Ballots:
    """Load a DataFrame, or a file in any supported format."""
    if isinstance(source, pd.DataFrame):
        return read_frame(source, "the DataFrame")
    if not isinstance(source, str | PathLike):
        raise TypeError(
            f"read_rankings takes a path or a DataFrame, not {type(source).__name__}. "
            "For an array, use Rankings.from_orderings or Rankings.from_ranks."
        )
    path = Path(source).expanduser()
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(
            f"{path.name} is larger than the limit of {MAX_BYTES:,} bytes. Keep fewer rows."
        )
    if path.suffix.lower() in (".rda", ".rdata", ".rds"):
        return read_r(path, options.sheet)
    content = path.read_bytes()
    if content.startswith(b"PK\x03\x04"):
        return read_excel(content, path.name, options)
    text = to_utf8(content, path.name, options.encoding)
    if is_preflib(path, text):
        return read_preflib(text.decode(), path.name, options)
    return read_delimited(text, path.name, options.header)
