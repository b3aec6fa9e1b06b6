"""Tell a file's format from its content, since endings are often wrong or missing."""

import io
import re
from zipfile import ZipFile

from pymc_epl.data.sources.extras import unreadable

ARCHIVES = ("gzip", "bzip2", "xz", "zip")
WORKBOOKS = ("xlsx", "xlsb", "xls", "ods")

# Each is long enough that no heading starts with it.
_STARTS = {
    "zip": rb"PK(?:\x03\x04|\x05\x06)",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ",
    "xls": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x08\x15-\x19]",
    "sav": rb"\$FL[23]",
    "por": rb".{0,200}?SPSS PORT FILE.{0,500}?SPSSPORT",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "r": rb"RD[XBA][23]\r?\n[XBA]\r?\n|[XB]\n(?:\0{3}[\2\3]|[\2\3]\0{3})|A\r?\n[23]\r?\n\d{6}\r?\n",
}
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]{1,2}[0\0]": "an archive of a kind "
    "that is not read. Unpack it, or use zip or gzip",
    rb"%PDF-": "a PDF document. Copy its table into a spreadsheet",
    rb"ARROW1\0|FEA1\0": "an Arrow file. Pass pyarrow.feather.read_table(path) in its place",
    rb"SQLite format 3\0": "a database. Pass a DataFrame from pandas.read_sql",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file. Pass pandas.read_sas(path)",
    rb"\x1c\0{7}ENCRYPTED|PARE\x15": "protected by a password. Save it without one",
    rb"(?:\xef\xbb\xbf)?\s*<(?i:\?xml|!doctype|html|table)\b": "a web page or XML. Save the table "
    "as .xlsx or CSV; if it was downloaded, check that the address is that of the file itself",
}
_PARTS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb"}
_ENDINGS = {
    "Excel workbook": (".xlsx", ".xlsm", ".xlsb", ".xls"),
    "OpenDocument spreadsheet": (".ods",),
    "SPSS file": (".sav", ".zsav", ".por"),
    "Stata file": (".dta",),
    "Parquet file": (".parquet",),
    "R data file": (".rda", ".rdata", ".rds"),
    "archive": (".zip", ".gz", ".bz2", ".xz"),
}
_TEXT_LINES = re.compile(rb"(?:[^\0-\x08]*[\r\n][^\0-\x08]*|(?:\xff\xfe|\xfe\xff).*)", re.DOTALL)


def identify(content: bytes, suffix: str, source: str) -> str:
    """The name of a binary format, or "text"."""
    head = content[:2000]
    promised = next((what for what, endings in _ENDINGS.items() if suffix in endings), None)
    for kind, start in _STARTS.items():
        if re.match(start, head, re.DOTALL):
            return _zip_kind(content, source, promised or "archive") if kind == "zip" else kind
    for start, description in _NOT_READ.items():
        if re.match(start, head, re.DOTALL):
            raise ValueError(f"{source} is {description}.")
    # Many programs export text under the ending .xls.
    if promised and not _TEXT_LINES.fullmatch(head if len(content) <= 2000 else head + b"\n"):
        raise unreadable(source, promised, "it does not start like one")
    return "text"


def _zip_kind(content: bytes, source: str, promised: str) -> str:
    try:
        names = {
            name.replace("\\", "/").lower() for name in ZipFile(io.BytesIO(content)).namelist()
        }
    except Exception as error:  # A damaged directory fails in many ways.
        raise unreadable(source, promised, error) from error
    if {"content.xml", "mimetype"} <= names:
        return "ods"
    fallback = "xlsx" if "[content_types].xml" in names else "zip"
    return next((kind for part, kind in _PARTS.items() if part in names), fallback)
