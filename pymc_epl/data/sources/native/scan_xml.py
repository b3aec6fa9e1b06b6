"""Outlines of .xlsx and .ods sheets."""

import posixpath
import re
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from pymc_epl.data.sources.native.outline import Cell, Outline
from pymc_epl.data.sources.packing import CHUNK

Attributes = dict[str, str]

_REFERENCE = re.compile(rb'c r="([A-Z]{1,3})')
_ROW = re.compile(rb'row r="(\d{1,9})"')
_NEEDS_PARSING = re.compile(rb"""[<:]f[ >/]|["']e["']""")


def open_part(archive: ZipFile, name: str) -> IO[bytes]:
    """A member, however its writer spelt the slashes and the case."""
    members = {x.filename.replace("\\", "/").lower(): x for x in archive.infolist()}
    return archive.open(members[name.lower()])


def related_parts(archive: ZipFile, part: str) -> dict[str, str]:
    """The members that a part refers to, by their ids."""
    folder, name = posixpath.split(part)
    links = ElementTree.parse(open_part(archive, posixpath.join(folder, "_rels", f"{name}.rels")))
    targets = {link.get("Id", ""): link.get("Target", "") for link in links.getroot()}
    return {
        key: posixpath.normpath(x if x.startswith("xl/") else posixpath.join(folder, x)).lstrip("/")
        for key, x in targets.items()
    }


def xlsx_parts(archive: ZipFile) -> list[str]:
    """The member that holds each sheet."""
    book = next(x for x in related_parts(archive, "").values() if "workbook" in x.lower())
    parts = related_parts(archive, book)
    sheets = ElementTree.parse(open_part(archive, book)).iterfind("{*}sheets/{*}sheet")
    return [parts[x] for sheet in sheets for key, x in sheet.items() if key.endswith("}id")]


def scan_xlsx(archive: ZipFile, part: str, outline: Outline) -> None:
    if not _is_plain(open_part(archive, part), outline):
        _XlsxScan(outline).run(open_part(archive, part))


def scan_ods(archive: ZipFile, new_outline: Callable[[], Outline]) -> list[Outline]:
    scan = _OdsScan(new_outline)
    scan.run(open_part(archive, "content.xml"))
    return scan.outlines


def _is_plain(stream: IO[bytes], outline: Outline) -> bool:
    """Whether a quick search shows only values, in a rectangle that fits, and notes its size."""
    letters: set[bytes] = set()
    n_rows, rest = 0, b""
    while chunk := stream.read(CHUNK):
        text, mark, rest = (rest + chunk).rpartition(b"</row>")
        references = _REFERENCE.findall(text)
        if len(rest) > CHUNK or len(references) < text.count(b"c>"):
            return False
        if mark and _NEEDS_PARSING.search(text, max(0, text.find(b"<sheetData"))):
            return False
        letters.update(references)
        n_rows = max([n_rows, *map(int, _ROW.findall(text))])
    n_columns = max((_column(x.decode()) + 1 for x in letters), default=0)
    if not n_rows or not outline.fits(n_rows, n_columns):
        return False
    outline.n_rows, outline.n_columns = n_rows, n_columns
    return True


@cache
def _column(letters: str) -> int:
    return sum((ord(x) - ord("A") + 1) * 26**i for i, x in enumerate(letters.upper()[::-1])) - 1


@cache
def _local(name: str) -> str:
    return name.rpartition(":")[2]


class _Scan:
    """A pass over XML that keeps only the text of the current cell."""

    text: list[str]

    def start(self, name: str, attributes: Attributes) -> None:
        raise NotImplementedError

    def end(self, name: str) -> None:
        raise NotImplementedError

    def run(self, stream: IO[bytes]) -> None:
        self.text = []
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        parser.CharacterDataHandler = self.text.append
        while chunk := stream.read(CHUNK):
            parser.Parse(chunk, False)
        parser.Parse(b"", True)


class _XlsxScan(_Scan):
    def __init__(self, outline: Outline) -> None:
        self.outline = outline
        self.row = self.column = -1
        self.kind, self.value, self.has_formula = "n", "", False

    def start(self, name: str, attributes: Attributes) -> None:
        self.text.clear()
        tag = _local(name)
        if tag == "c":
            if reference := attributes.get("r"):
                self.row, self.column = self._position(reference)
            else:
                self.column += 1
            self.kind, self.value, self.has_formula = attributes.get("t", "n"), "", False
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 2)) - 1, -1
        elif tag == "f":
            self.has_formula = True

    def end(self, name: str) -> None:
        tag = _local(name)
        if tag in ("v", "t"):
            self.value += "".join(self.text)
        elif tag == "c" and self.value:
            self.outline.reach(self.row, self.column)
            if self.kind == "e":
                self.outline.texts[self.row, self.column] = self.value
        elif tag == "c" and self.has_formula and self.kind == "n":
            self.outline.formula_without_result = self.row, self.column

    @staticmethod
    def _position(reference: str) -> Cell:
        letters = reference.rstrip("0123456789")
        return int(reference[len(letters) :]) - 1, _column(letters)


class _OdsScan(_Scan):
    _CELLS = ("table:table-cell", "table:covered-table-cell")

    def __init__(self, new_outline: Callable[[], Outline]) -> None:
        self.new_outline = new_outline
        self.outlines: list[Outline] = []
        self.row = self.column = self.n_repeats = 0
        self.cell: Attributes = {}
        self.paragraphs: list[str] = []
        # Comments, drawings and cached links hold text and tables that are not the sheet's.
        self.n_asides = 0

    @staticmethod
    @cache
    def _is_aside(name: str) -> bool:
        return name.startswith("draw:") or name in ("office:annotation", "table:dde-link")

    def start(self, name: str, attributes: Attributes) -> None:
        self.n_asides += self._is_aside(name)
        if self.n_asides:
            return
        if name in self._CELLS:
            self.cell, self.paragraphs = attributes, []
        elif name == "text:p":
            self.text.clear()
        elif name == "table:table-row":
            self.column, self.n_repeats = 0, int(attributes.get("table:number-rows-repeated", 1))
        elif name == "table:table":
            self.outlines.append(self.new_outline())
            self.row = 0

    def end(self, name: str) -> None:
        if self.n_asides:
            self.n_asides -= self._is_aside(name)
        elif name == "text:p":
            self.paragraphs.append("".join(self.text))
        elif name in self._CELLS:
            width = int(self.cell.get("table:number-columns-repeated", 1))
            self._note_cell(self.outlines[-1], width)
            self.column += width
        elif name == "table:table-row":
            self.row += self.n_repeats

    def _note_cell(self, outline: Outline, width: int) -> None:
        cell, text = self.cell, " ".join(self.paragraphs)
        is_typed = "office:value-type" in cell or "office:value" in cell
        if not (is_typed or text):
            if "table:formula" in cell and not self.paragraphs:
                outline.formula_without_result = self.row, self.column
            return
        outline.reach(self.row + self.n_repeats - 1, self.column + width - 1)
        rows = range(self.row, self.row + self.n_repeats)
        columns = range(self.column, self.column + width)
        if not is_typed or cell.get("calcext:value-type") == "error" or text.startswith("#"):
            outline.texts.update(dict.fromkeys(product(rows, columns), text))
        down = int(cell.get("table:number-rows-spanned", 1)) - 1
        across = int(cell.get("table:number-columns-spanned", 1)) - 1
        if down or across:
            outline.merges += [((i, j), (i + down, j + across)) for i, j in product(rows, columns)]
