"""R data files, through rdata.

Its parsed objects are walked here, since its own conversion keeps only the last of the columns or
entries that share a name, and flattens a matrix of text.
"""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_epl.data.sources.extras import choose_sheet, require, unreadable
from pymc_epl.data.sources.frame import read_frame
from pymc_epl.data.sources.r_sequences import Sequences, TooLongError
from pymc_epl.data.table import Table


def import_rdata() -> Any:
    return require("rdata", "r", "Reading R data files")


def read_attribute(path: Path, name: str) -> Any:
    """An attribute of the first object in an .rda file. Converting the object would lose it."""
    rdata = import_rdata()
    first = rdata.parser.parse_file(path).object.value[0]
    return rdata.conversion.convert_attrs(first, rdata.conversion.convert)[name]


def read_r(content: bytes, source: str, sheet: str | None) -> Table:
    """Read one matrix or data frame. Rows without names are counted from 1, as in R."""
    rdata = import_rdata()
    with _parsing(source):
        objects = _Objects(rdata, content)
        tables = dict(objects.tables(objects.root, ""))
        if not tables and objects.sequences.left_out:
            objects.sequences.left_out[0].refuse()
    chosen = tables[choose_sheet(tables, sheet, source)]
    with _parsing(source):
        frame = objects.to_frame(chosen)
    return read_frame(frame, source)


@contextmanager
def _parsing(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # It warns of file endings, and of every R class that it reads as a plain vector.
            warnings.simplefilter("ignore")
            yield
    except MemoryError:
        raise
    except TooLongError as error:
        raise ValueError(f"{source} {error}") from None
    except Exception as error:  # A damaged file fails in many ways inside the parser.
        raise unreadable(source, "R data file", error) from error


class _Objects:
    def __init__(self, rdata: Any, content: bytes) -> None:
        self.sequences = Sequences(rdata, len(content))
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=self.sequences.expanders)
        self.root = parsed.object
        converter = rdata.conversion.SimpleConverter(default_encoding=parsed.extra.encoding)
        # The converter knows objects by their addresses, so none may be freed meanwhile.
        self._converted: list[Any] = []
        self._converter = converter

    def convert(self, node: Any) -> Any:
        self._converted.append(node)
        return self._converter.convert(node)

    def tables(self, node: Any, name: str) -> Iterator[tuple[str, Any]]:
        """Every matrix and data frame, under the name that R would reach it by."""
        attributes = dict(self._pairs(node.attributes))
        if node.info.type.name == "LIST":
            entries = list(self._pairs(node))
        elif "dim" in attributes:
            if len(attributes["dim"].value) == 2:
                yield name, node
            return
        elif node.info.type.name != "VEC":
            return
        elif "class" in attributes and "data.frame" in self.convert(attributes["class"]):
            yield name, node
            return
        else:
            entries = self._entries(node)
        uses = Counter(key for key, _ in entries)
        for number, (key, entry) in enumerate(entries, start=1):
            label = key if key and uses[key] == 1 else f"{key} ({number})" if key else str(number)
            yield from self.tables(entry, f"{name}${label}" if name else label)

    def to_frame(self, node: Any) -> pd.DataFrame:
        attributes = dict(self._pairs(node.attributes))
        if "dim" in attributes:
            return self._matrix(node, attributes)
        parts = []
        for heading, entry in self._entries(node):
            if {"dim", "row.names"} & dict(self._pairs(entry.attributes)).keys():
                part = self.to_frame(entry).reset_index(drop=True)
                parts.append(part.rename(columns=lambda x, heading=heading: f"{heading} [{x}]"))
            else:
                parts.append(pd.DataFrame({heading: self._vector(entry)}))
        if len(set(map(len, parts))) > 1:
            raise EOFError("its columns differ in length")
        frame = pd.concat(parts, axis=1) if parts else pd.DataFrame()
        rows = self.convert(attributes["row.names"])
        # R stores rows without names as NA and their number.
        is_named = len(rows) == len(frame) and not np.ma.is_masked(rows)
        return frame.set_axis(rows.tolist() if is_named else range(1, len(frame) + 1))

    def _matrix(self, node: Any, attributes: dict[str, Any]) -> pd.DataFrame:
        n_rows, n_columns = self.convert(attributes["dim"])
        if not (n_rows and n_columns):
            return pd.DataFrame()
        values = self._vector(node).to_numpy().reshape((n_rows, n_columns), order="F")
        rows, headings = None, None
        if "dimnames" in attributes:
            rows, headings = map(self.convert, attributes["dimnames"].value)
        return pd.DataFrame(values, range(1, n_rows + 1) if rows is None else rows, headings)

    def _vector(self, node: Any) -> pd.Series:
        """The values alone: names and dimensions would turn them into other types."""
        attributes = dict(self._pairs(node.attributes))
        values = self.convert(replace(node, attributes=None))
        if "levels" in attributes:
            # A level may be NA, or be there twice.
            named = np.array([None, *self.convert(attributes["levels"])], dtype=object)
            codes, levels = pd.factorize(named)
            is_ordered = "class" in attributes and "ordered" in self.convert(attributes["class"])
            codes = codes[np.ma.filled(values, 0)]
            return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=is_ordered))
        if isinstance(values, list):
            # A table without columns can declare any number of rows.
            arrays = map(np.asarray, values)
            return pd.Series([own.tolist() if own.size else [] for own in arrays], dtype=object)
        if values.dtype.kind == "f":
            # R's NA is a signalling NaN, on which NumPy warns.
            values = np.where(np.isnan(values), np.nan, np.ma.filled(values, np.nan))
        return pd.Series(values)

    def _entries(self, node: Any) -> list[tuple[str, Any]]:
        names = dict(self._pairs(node.attributes)).get("names")
        keys = [""] * len(node.value) if names is None else self.convert(names).tolist()
        return [(key or "", entry) for key, entry in zip(keys, node.value, strict=True)]

    def _pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and node.info.type.name == "LIST":
            tag = node.tag and (node.tag.referenced_object or node.tag)
            yield str(self.convert(tag)) if tag else "", node.value[0]
            node = node.value[1]
