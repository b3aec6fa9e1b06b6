"""gzip, bzip2, xz and zip."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable
from functools import partial
from typing import Any
from zipfile import ZipFile

from pymc_epl.data.cells import quote
from pymc_epl.data.sources.extras import unreadable
from pymc_epl.data.sources.packing import CHUNK, check_members, check_unpacked, unpacked_limit

_OPENERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}


def unpack(
    content: bytes, kind: str, source: str, n_packed: int, sheet: str | None
) -> tuple[bytes, str, str | None]:
    """The packed file, its name if it has one, and what is left of ``sheet`` for it.

    ``n_packed`` is the size on disk, so that nested archives share one limit.
    """
    if kind != "zip":
        return _read(lambda: _OPENERS[kind](io.BytesIO(content)), source, n_packed), "", sheet
    archive = ZipFile(io.BytesIO(content))
    members = [member for member in archive.infolist() if not _is_litter(member.filename)]
    index, sheet = _choose([member.filename for member in members], sheet, source)
    check_members([members[index]], n_packed, source)
    content = _read(partial(archive.open, members[index]), source, n_packed)
    return content, members[index].filename, sheet


def _is_litter(name: str) -> bool:
    base = name.rpartition("/")[2]
    return (
        not base
        or name.startswith("__MACOSX/")
        or base.startswith(("._", "~$", ".~lock"))
        or base in (".DS_Store", "Thumbs.db", "desktop.ini")
    )


def _choose(names: list[str], sheet: str | None, source: str) -> tuple[int, str | None]:
    """The member that ``sheet`` starts with, and what follows it, as in "votes.xlsx/Ward 1"."""
    if not names:
        raise ValueError(f"{source} holds no file. Pack the rankings into it.")
    for spellings in (names, [name.rpartition("/")[2] for name in names]):
        found = [i for i, name in enumerate(spellings) if f"{sheet}/".startswith(f"{name}/")]
        if sheet is not None and len(found) == 1:
            return found[0], str(sheet)[len(spellings[found[0]]) + 1 :] or None
    if len(names) == 1:
        return 0, sheet
    problem = "holds several files" if sheet is None else f"has no single file named {sheet!r}"
    raise ValueError(
        f"{source} {problem}. Pass sheet= with one of {quote(names, 20)}. "
        'For a sheet of a workbook among them, write sheet="FILE/SHEET".'
    )


def _read(opener: Callable[[], Any], source: str, n_packed: int) -> bytes:
    """Measure before keeping anything: the size that an archive declares proves nothing."""
    size, limit = 0, unpacked_limit(n_packed)
    try:
        with opener() as stream:
            while size <= limit and (chunk := stream.read(CHUNK)):
                size += len(chunk)
        if size <= limit:
            with opener() as stream:
                unpacked = io.BytesIO(bytes(size))
                while chunk := stream.read(CHUNK):
                    unpacked.write(chunk)
    except MemoryError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged stream.
        raise unreadable(source, "archive", error) from error
    check_unpacked(size, n_packed, source)
    return unpacked.getvalue()
