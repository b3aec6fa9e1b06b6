"""Rows of cells as the bytes of each format. The first row holds the headings."""

import io
import struct
import tempfile
import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

import openpyxl
import pandas as pd
import pyreadstat
import rdata
import xlwt

REF = "#REF!"
_REF_CODE = 23


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return file.getvalue()


def members_of(content):
    archive = zipfile.ZipFile(io.BytesIO(content))
    return {name: archive.read(name) for name in archive.namelist()}


def edited(content, old, new):
    members = members_of(content)
    assert any(old in member for member in members.values())
    return zipped({name: member.replace(old, new) for name, member in members.items()})


def _cells(rows):
    return [(i, j, x) for i, row in enumerate(rows) for j, x in enumerate(row) if x is not None]


def csv(rows):
    return "".join(",".join("" if x is None else str(x) for x in r) + "\n" for r in rows).encode()


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def openpyxl_book(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    return book


def xlsx(rows, merges=()):
    """Each merge is the first and last row, and the first and last column, from 0."""
    book = openpyxl_book(data=rows)
    for top, bottom, left, right in merges:
        book["data"].merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    return saved(book)


def xls(rows, merges=()):
    book = xlwt.Workbook()
    page = book.add_sheet("data")
    for i, j, cell in _cells(rows):
        if cell == REF:
            page.row(i).set_cell_error(j, _REF_CODE)
        else:
            page.write(i, j, cell)
    page.merged_ranges.extend(merges)
    return saved(book)


def ods_of(xml):
    table = f'<table:table table:name="data">{xml}</table:table>'
    body = f"<office:body><office:spreadsheet>{table}</office:spreadsheet></office:body>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{body}</office:document-content>",
        }
    )


def ods_cell(cell, extra=""):
    if cell is None:
        return "<table:table-cell/>"
    kind = '"string"' if isinstance(cell, str) else f'"float" office:value="{cell}"'
    if cell == REF:
        kind += ' office:string-value="" calcext:value-type="error"'
    text = f"<text:p>{escape(str(cell))}</text:p>"
    return f"<table:table-cell {extra} office:value-type={kind}>{text}</table:table-cell>"


def ods_row(cells, n_repeats=1):
    return f'<table:table-row table:number-rows-repeated="{n_repeats}">{cells}</table:table-row>'


def ods(rows, merges=()):
    spans = {
        (top, left): f'table:number-rows-spanned="{bottom - top + 1}" '
        f'table:number-columns-spanned="{right - left + 1}"'
        for top, bottom, left, right in merges
    }
    lines = (
        "".join(ods_cell(cell, spans.get((i, j), "")) for j, cell in enumerate(row))
        for i, row in enumerate(rows)
    )
    # LibreOffice pads every sheet to its full size.
    padding = ods_row('<table:table-cell table:number-columns-repeated="16384"/>', 1_000_000)
    return ods_of("".join(map(ods_row, lines)) + padding)


def _record(kind, data=b""):
    def varint(n):
        return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + varint(n >> 7)

    return varint(kind) + varint(len(data)) + data


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(rows, merges=()):
    sheet = [_record(129), _record(148, struct.pack("<4I", 0, 1, 0, 1)), _record(145)]
    for i, j, cell in _cells(rows):
        sheet.append(_record(0, struct.pack("<I", i) + bytes(13)))
        place = struct.pack("<II", j, 0)
        if cell == REF:
            sheet.append(_record(3, place + bytes([_REF_CODE])))
        elif isinstance(cell, str):
            sheet.append(_record(6, place + _wide(cell)))
        else:
            sheet.append(_record(5, place + struct.pack("<d", cell)))
    sheet += [_record(146), *(_record(176, struct.pack("<4I", *x)) for x in merges), _record(130)]
    entry = _record(156, struct.pack("<II", 0, 1) + _wide("rId1") + _wide("data"))
    link = (
        '<Relationships><Relationship Id="rId1" Target="{}" Type="http://schemas.openxmlformats.org'
        '/officeDocument/2006/relationships/{}"/></Relationships>'
    )
    return zipped(
        {
            "_rels/.rels": link.format("xl/workbook.bin", "officeDocument"),
            "xl/workbook.bin": _record(131) + _record(143) + entry + _record(144) + _record(132),
            "xl/_rels/workbook.bin.rels": link.format("worksheets/sheet1.bin", "worksheet"),
            "xl/worksheets/sheet1.bin": b"".join(sheet),
        }
    )


def frame_of(rows):
    return pd.DataFrame(rows[1:], columns=pd.Index(rows[0], dtype=object))


def written(write):
    with tempfile.TemporaryDirectory() as folder:
        write(path := str(Path(folder, "file")))
        return Path(path).read_bytes()


def sav(rows, **metadata):
    return written(lambda path: pyreadstat.write_sav(frame_of(rows), path, **metadata))


def dta(rows, **metadata):
    return written(lambda path: pyreadstat.write_dta(frame_of(rows), path, **metadata))


def parquet(rows):
    return frame_of(rows).to_parquet()


def rds(rows):
    frame = frame_of(rows)
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), "string[python]"))
    return written(lambda path: rdata.write_rds(path, frame))


WORKBOOKS = [xlsx, xls, xlsb, ods]
TABLES = [csv, *WORKBOOKS, sav, dta, parquet, rds]
