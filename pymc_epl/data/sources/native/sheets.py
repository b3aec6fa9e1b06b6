"""Choose a workbook's sheet and load its cells, through calamine."""

import io
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any
from zipfile import BadZipFile, ZipFile

from pymc_epl.data import cells
from pymc_epl.data.sources.extras import choose_sheet
from pymc_epl.data.sources.native.outline import Cell, Outline, cell_name
from pymc_epl.data.sources.native.process import allow
from pymc_epl.data.sources.native.scan_binary import scan_xls, scan_xlsb, xlsb_parts
from pymc_epl.data.sources.native.scan_xml import scan_ods, scan_xlsx, xlsx_parts
from pymc_epl.data.sources.packing import check_members

_BYTES_PER_CELL = 150
_BYTES_PER_BYTE = 10
_JUDGED_ROWS = 200


@dataclass
class Sheet:
    """The rows that are not empty, by their index in the sheet. Blank cells are empty strings."""

    rows: dict[int, list[Any]]
    merges: list[tuple[Cell, Cell]]
    formula_without_result: Cell | None


def load_sheet(content: bytes, source: str, kind: str, wanted: str | None) -> Sheet:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum, load_workbook

    outline_of = _scanner(content, source, kind)
    book = load_workbook(io.BytesIO(content))
    pages = {
        page.name: (index, page.visible == SheetVisibleEnum.Visible)
        for index, page in enumerate(book.sheets_metadata)
        if page.typ == SheetTypeEnum.WorkSheet
    }

    def load(names: list[str]) -> dict[str, Sheet]:
        sheets = {name: _load(book, name, outline_of(pages[name][0])) for name in names}
        return {name: x for name, x in sheets.items() if x.rows or x.formula_without_result}

    if wanted is not None:
        sheets = load([choose_sheet(pages, wanted, source)])
    else:
        sheets = load([name for name, (_, is_visible) in pages.items() if is_visible])
        if not _tables(sheets):
            hidden = load([name for name, (_, is_visible) in pages.items() if not is_visible])
            # A hidden table behind visible notes may be the data, or only a list to pick from.
            sheets = sheets | _tables(hidden) if sheets else _tables(hidden) or hidden
        else:
            sheets = _tables(sheets)
    sheet = sheets[choose_sheet(sheets, None, source)]
    if cell := sheet.formula_without_result:
        raise ValueError(
            f"row {cell[0] + 1} of {source} holds a formula without its result, in the cell "
            f"{cell_name(*cell)}. Open the file in a spreadsheet and save it again."
        )
    return sheet


def _scanner(content: bytes, source: str, kind: str) -> Callable[[int], Outline]:
    """A function from a sheet's index to its outline, which also allows memory for its cells."""
    n_bytes, n_cells = len(content), 0
    if kind != "xls":
        archive = ZipFile(io.BytesIO(content))
        check_members(archive.infolist(), len(content), source)
        n_bytes = sum(member.file_size for member in archive.infolist())
        allow(_BYTES_PER_BYTE * n_bytes)
        # calamine stops reading a part before the checksum that would show damage.
        if damaged := archive.testzip():
            raise BadZipFile(f"the part {damaged} fails its checksum")
    new_outline = partial(Outline, source, n_bytes)

    def admit(outlines: list[Outline]) -> list[Outline]:
        nonlocal n_cells
        n_cells += sum(outline.n_rows * outline.n_columns for outline in outlines)
        allow(_BYTES_PER_BYTE * n_bytes + _BYTES_PER_CELL * min(n_cells, new_outline().limit))
        return outlines

    # calamine loads all the sheets of these two when it opens the file.
    if kind == "xls":
        return admit(scan_xls(content, source, new_outline)).__getitem__
    if kind == "ods":
        return admit(scan_ods(archive, new_outline)).__getitem__
    parts, scan = (xlsx_parts, scan_xlsx) if kind == "xlsx" else (xlsb_parts, scan_xlsb)

    def outline_of(index: int) -> Outline:
        outline = new_outline()
        scan(archive, parts(archive)[index], outline)
        return admit([outline])[0]

    return outline_of


def _load(book: Any, name: str, outline: Outline) -> Sheet:
    page = book.get_sheet_by_name(name)
    grid = page.to_python(skip_empty_area=False)
    if outline.texts:
        grid += [[] for _ in range(outline.n_rows - len(grid))]
        for row in grid:
            row += [""] * (outline.n_columns - len(row))
        for (index, column), text in outline.texts.items():
            if grid[index][column] == "":
                grid[index][column] = text
    rows = {i: x for i, x in enumerate(grid) if x.count("") < len(x) and any(map(cells.clean, x))}
    return Sheet(rows, page.merged_cell_ranges or outline.merges, outline.formula_without_result)


def _tables(sheets: dict[str, Sheet]) -> dict[str, Sheet]:
    return {name: sheet for name, sheet in sheets.items() if not _is_notes(sheet)}


def _is_notes(sheet: Sheet) -> bool:
    """Whether no row could be a ranking: none has two numbers, or two names that recur."""
    seen: set[str] = set()
    for _, row in zip(range(_JUDGED_ROWS), sheet.rows.values(), strict=False):
        names = [name for cell in row for name in re.split(" ?[;>|,] ?", cells.clean(cell)) if name]
        if sum(name in seen or cells.to_rank(name) > -math.inf for name in names) > 1:
            return False
        seen.update(names)
    return sheet.formula_without_result is None
