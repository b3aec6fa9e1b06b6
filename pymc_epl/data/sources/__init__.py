"""File formats. Each gives a table of cells, apart from PrefLib and BLT, which fix their layout."""

from dataclasses import replace
from os import PathLike
from pathlib import Path, PurePath

import pandas as pd

from pymc_epl.data.ballots import Ballots
from pymc_epl.data.limits import MAX_BYTES, MAX_CELLS
from pymc_epl.data.options import Options
from pymc_epl.data.sources.archives import unpack
from pymc_epl.data.sources.artefacts import check_artefacts
from pymc_epl.data.sources.blt import is_blt, read_blt
from pymc_epl.data.sources.columnar import is_columnar, read_columnar, read_parquet
from pymc_epl.data.sources.decoding import check_lines, to_utf8
from pymc_epl.data.sources.delimited import read_delimited
from pymc_epl.data.sources.frame import read_frame
from pymc_epl.data.sources.json_text import is_json, read_json
from pymc_epl.data.sources.labelled import read_labelled
from pymc_epl.data.sources.preflib import is_preflib, read_preflib
from pymc_epl.data.sources.r_data import read_r
from pymc_epl.data.sources.signatures import ARCHIVES, WORKBOOKS, identify
from pymc_epl.data.sources.workbook import read_workbook
from pymc_epl.data.table import Table

_MAX_NESTING = 3


def open_source(source: object, options: Options) -> Table | Ballots:
    """Load a table in memory, or a file in any supported format."""
    content: Table | Ballots
    if isinstance(source, pd.DataFrame):
        content = read_frame(source, "the DataFrame")
    elif isinstance(source, str | PathLike):
        content = _open_file(Path(source).expanduser(), options)
    elif is_columnar(source):
        content = read_columnar(source)
    else:
        raise TypeError(
            f"read_rankings takes a path or a DataFrame, not {type(source).__name__}. "
            "For an array, use Rankings.from_orderings or Rankings.from_ranks."
        )
    if isinstance(content, Table):
        check_artefacts(content, options)
    return content


def _open_file(path: Path, options: Options) -> Table | Ballots:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(
            f"{path.name} is larger than the limit of {MAX_BYTES:,} bytes. Keep fewer rows."
        )
    try:
        return _read(path.read_bytes(), path.name, options)
    except MemoryError:
        pass  # The traceback would keep the file's content alive.
    raise ValueError(
        f"{path.name} does not fit in the memory at hand. Keep fewer rows or columns: "
        f"with any memory, the limit is {MAX_CELLS:,} cells."
    )


def _read(content: bytes, source: str, options: Options) -> Table | Ballots:
    name, n_packed, depth, chosen = PurePath(source), len(content), 0, ""
    while (kind := identify(content, name.suffix.lower(), source)) in ARCHIVES:
        if (depth := depth + 1) > _MAX_NESTING:
            raise ValueError(f"{source} is packed more than {_MAX_NESTING} times. Unpack it.")
        content, member, sheet = unpack(content, kind, source, n_packed, options.sheet)
        if sheet != options.sheet:
            chosen, options = member, replace(options, sheet=sheet)
        if member:
            name, source = PurePath(member), f"{member} in {source}"
        elif name.suffix.lower() in (".gz", ".bz2", ".xz"):
            name = PurePath(name.stem)
    try:
        return _parse(content, kind, name, source, options)
    except ValueError as error:
        if not (chosen and "Pass sheet=" in str(error)):
            raise
        raise ValueError(f'{error} Write it after the file, as in sheet="{chosen}/NAME".') from None


def _parse(
    content: bytes, kind: str, name: PurePath, source: str, options: Options
) -> Table | Ballots:
    if kind in WORKBOOKS:
        return read_workbook(content, kind, source, options)
    if kind in ("sav", "por", "dta"):
        return read_labelled(content, kind, source, options)
    if kind == "parquet":
        return read_parquet(content, source)
    if kind == "r":
        return read_r(content, source, options.sheet)
    content = to_utf8(content, source, options.encoding)
    if is_json(name, content):
        return read_json(content, source, options)
    check_lines(content, source)
    if is_preflib(name, content):
        return read_preflib(content, source, options)
    if is_blt(name, content):
        return read_blt(content, source, options)
    return read_delimited(content, source, options.header)
