"""Outlines of .xls and .xlsb sheets. The record numbers are those of [MS-XLS] and [MS-XLSB]."""

import io
from collections.abc import Callable, Iterator
from struct import unpack_from
from zipfile import ZipFile

from pymc_epl.data.sources.native.outline import Outline
from pymc_epl.data.sources.native.scan_xml import open_part, related_parts

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 42: "#N/A"}

_BOF, _EOF, _PASSWORD, _SHEET = 0x809, 0xA, 0x2F, 0x85
_FORMULA, _BOOL_OR_ERROR, _SEVERAL_NUMBERS = 0x6, 0x205, 0xBD
_XLS_CELLS = {_FORMULA, _BOOL_OR_ERROR, 0x203, 0x204, 0x27E, 0xD6, 0xFD}

_ROW, _XLSB_SHEET, _MERGE = 0, 156, 176
_XLSB_CELLS, _XLSB_ERRORS, _SHORT_CELLS = range(2, 12), (3, 11), range(13, 19)


def scan_xls(content: bytes, source: str, new_outline: Callable[[], Outline]) -> list[Outline]:
    from olefile import OleFileIO

    locked = ValueError(f"{source} is protected by a password. Save it without one.")
    container = OleFileIO(io.BytesIO(content))
    if container.exists("EncryptedPackage"):
        raise locked
    stream = container.openstream("Workbook" if container.exists("Workbook") else "Book").read()
    outlines = []
    for kind, start in _xls_records(stream, 0):
        if kind == _PASSWORD:
            raise locked
        if kind == _SHEET:
            outlines.append(new_outline())
            _scan_xls_sheet(stream, unpack_from("<I", stream, start)[0], outlines[-1])
    return outlines


def _xls_records(stream: bytes, position: int) -> Iterator[tuple[int, int]]:
    """The kind of each record of a sheet, and where its data start. Charts nest in sheets."""
    depth = 0
    while True:
        kind, size = unpack_from("<HH", stream, position)
        depth += (kind == _BOF) - (kind == _EOF)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, position + 4
        position += 4 + size


def _scan_xls_sheet(stream: bytes, offset: int, outline: Outline) -> None:
    for kind, start in _xls_records(stream, offset):
        if kind == _SEVERAL_NUMBERS:
            size, row, column = unpack_from("<HHH", stream, start - 2)
            outline.reach(row, column + size // 6 - 2)
        elif kind in _XLS_CELLS:
            row, column = unpack_from("<HH", stream, start)
            outline.reach(row, column)
            value = stream[start + 6 : start + 14]
            if kind == _BOOL_OR_ERROR and value[1]:
                outline.texts[row, column] = _ERRORS.get(value[0], "#NUM!")
            elif kind == _FORMULA and value[0] == 2 and value.endswith(b"\xff\xff"):
                outline.texts[row, column] = _ERRORS.get(value[2], "#NUM!")


def xlsb_parts(archive: ZipFile) -> list[str]:
    """The member that holds each sheet."""
    parts = related_parts(archive, "xl/workbook.bin")
    stream = open_part(archive, "xl/workbook.bin").read()
    starts = [start + 12 for kind, start in _xlsb_records(stream) if kind == _XLSB_SHEET]
    ids = [stream[x : x + 2 * unpack_from("<I", stream, x - 4)[0]] for x in starts]
    return [parts[key.decode("utf-16-le")] for key in ids]


def scan_xlsb(archive: ZipFile, part: str, outline: Outline) -> None:
    stream, row = open_part(archive, part).read(), 0
    for kind, start in _xlsb_records(stream):
        if kind == _ROW:
            (row,) = unpack_from("<I", stream, start)
        elif kind in _XLSB_CELLS:
            (column,) = unpack_from("<I", stream, start)
            outline.reach(row, column)
            if kind in _XLSB_ERRORS:
                outline.texts[row, column] = _ERRORS.get(stream[start + 8], "#NUM!")
        elif kind == _MERGE:
            top, bottom, left, right = unpack_from("<4I", stream, start)
            outline.merges.append(((top, left), (bottom, right)))
        elif kind in _SHORT_CELLS:
            raise ValueError(
                f"row {row + 1} of {outline.source} holds cells in a short form that would be "
                "read as blanks. Open the file in a spreadsheet and save it again."
            )


def _xlsb_records(stream: bytes) -> Iterator[tuple[int, int]]:
    position = 0
    while position < len(stream):
        kind, position = _varint(stream, position)
        size, position = _varint(stream, position)
        yield kind, position
        position += size


def _varint(stream: bytes, position: int) -> tuple[int, int]:
    value = 0
    for shift in (0, 7, 14, 21):
        byte, position = stream[position], position + 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return value, position
