"""Tell titles and headings from data in a table's first rows."""

import re
from collections import Counter
from dataclasses import dataclass

from pymc_epl.data import cells

HEAD_ROWS = 200
_MAX_TITLE_ROWS = 30
_IMPORT_ID = re.compile(r"""\{["']ImportId["']""")
# What SurveyMonkey writes below a question that has one column.
_NO_LABEL = ("", "Response", "Open-Ended Response")

Row = list[str]


@dataclass
class Header:
    """``n_rows`` rows come before the data. Without headings both lists are empty."""

    n_rows: int
    headings: Row
    aliases: Row


def find_header(rows: list[Row], has_header: bool | None) -> Header:
    """Read the top of a table whose cells are cleaned text."""
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    start = 0
    while start < min(len(rows) - 1, _MAX_TITLE_ROWS) and _is_title(rows[start], rows[start + 1 :]):
        start += 1
    if has_header is None:
        has_header = _is_header(rows[start], rows[start + 1 :])
    if not has_header:
        return Header(start, [], [])
    header = extend_header(rows[start], rows[start + 1 :])
    return Header(start + 1 + header.n_rows, header.headings, header.aliases)


def extend_header(headings: Row, body: list[Row]) -> Header:
    """Take in the further rows of headings that Qualtrics and SurveyMonkey write."""
    is_import_row = [any(map(_IMPORT_ID.match, row)) for row in body[:2]]
    n_rows = is_import_row.index(True) + 1 if any(is_import_row) else 0
    # Headings that name everything need no second row, so a row of text below them is an error.
    is_unfinished = "" in headings[1:] or any(re.match(r"Q\d+_\d", cell) for cell in headings)
    may_continue = is_unfinished and not n_rows and len(body) > 1
    if n_rows == 2 or (may_continue and _is_second_header(headings, body[0], body[1:])):
        labels, questions = [], [""]
        for above, below in zip(headings, body[0], strict=True):
            labels.append(above if above and below in _NO_LABEL else below)
            # A question stands above the first of its columns only.
            questions.append(above or (questions[-1] if below else ""))
        return Header(n_rows or 1, labels, questions[1:])
    return Header(n_rows, headings, [""] * len(headings))


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell]


def _is_rank(cell: str) -> bool:
    return cells.to_rank(cell) > float("-inf")


def _numeric_columns(body: list[Row]) -> list[bool | None]:
    """For each column, whether it is mostly numbers; None if it is empty."""
    columns = ([x for x in column if not cells.is_blank(x)] for column in zip(*body, strict=True))
    return [2 * sum(map(_is_rank, x[:30])) >= len(x[:30]) if x else None for x in columns]


def _words(cell: str) -> frozenset[str]:
    return frozenset(filter(None, re.split(r" ?[;>|,] ?", cell.casefold())))


def _votes(row: Row, body: list[Row]) -> Counter[str]:
    """How many of a row's cells look like data, and how many like headings."""
    # A copy of the row proves nothing: files that were joined repeat their headings.
    others = [other for other in body if other != row] or body
    seen = {word for cell in {cell for other in others for cell in other} for word in _words(cell)}
    votes: Counter[str] = Counter()
    for cell, numeric in zip(row, _numeric_columns(others), strict=False):
        if cells.is_blank(cell):
            continue
        if cells.is_number(cell):
            votes["heading" if numeric is False else "data"] += 1
        elif numeric:
            votes["data" if _is_rank(cell) and _words(cell) <= seen else "heading"] += 1
        elif numeric is False and 2 * len(_words(cell) & seen) > len(_words(cell)):
            votes["data"] += 1
    return votes


def _without_pointers(row: Row, body: list[Row]) -> list[Row]:
    """The rows, less the columns that hold headings, as a "winner" of "left" or "right" does."""
    row = [cell.casefold() for cell in row]
    columns = [set(map(str.casefold, column)) for column in zip(*body, strict=True)]
    seen = {cell for column in columns for cell in column}
    names = {cell for cell in row if cell and not cells.is_number(cell)}
    pointers = {
        index
        for index, (cell, column) in enumerate(zip(row, columns, strict=True))
        if cell and cell not in seen and names & column
    }
    others = {x for index, column in enumerate(columns) if index not in pointers for x in column}
    answers = [other[index].casefold() for other in body for index in pointers if other[index]]
    is_pointing = sum(x in names for x in answers) > sum(x in others for x in answers)
    if len(body) < 2 or not is_pointing or names & others:
        return body
    return [["" if i in pointers else cell for i, cell in enumerate(other)] for other in body]


def _is_header(row: Row, body: list[Row]) -> bool:
    if not body:
        return not any(map(cells.is_number, row))
    if any(_IMPORT_ID.match(cell) for other in body[:2] for cell in other):
        return True
    votes = _votes(row, _without_pointers(row, body))
    if votes["heading"] >= votes["data"]:
        return any(not cells.is_blank(cell) for cell in row)
    numbers = [cells.to_number(cell) for cell in row if cells.is_number(cell)]
    if len(numbers) < 2 or numbers not in (
        list(range(len(numbers))),
        list(range(1, len(numbers) + 1)),
    ):
        return False
    # Numbered columns, as pandas writes them, with or without an index.
    index = [other[0] for other in body]
    has_index = not cells.is_number(row[0]) and len(index) > 1 and len(set(index)) == len(index)
    ascends = index == sorted(index, key=cells.natural_key)
    if has_index and ascends and (votes["heading"] or index[:2] == ["0", "1"]):
        return True
    return numbers[0] == 0 and not any("0" in other or "0.0" in other for other in body)


def _is_second_header(headings: Row, row: Row, body: list[Row]) -> bool:
    kinds = _numeric_columns(body)
    columns = list(zip(headings, row, kinds, zip(*body, strict=True), strict=True))
    unheaded = [label for above, label, kind, _ in columns[1:] if not above and kind is not None]
    # Each respondent has an id, and the row of labels has none.
    lacks_id = headings[0] and not row[0] and all(other[0] for other in body if any(other))
    if lacks_id and unheaded and all(unheaded) and not any(map(cells.is_number, row)):
        return True
    labels = [(label, below) for _, label, numeric, below in columns if numeric and label]
    if any(_is_rank(x) or cells.is_blank(x) or x in below for x, below in labels):
        return False
    # A ticked box holds its own label, which says nothing of that row.
    others = [x if set(below) - {"", x} else "" for _, x, _, below in columns]
    return len({label for label, _ in labels}) > 1 and not _votes(others, body)["data"]


def _is_title(row: Row, below: list[Row]) -> bool:
    filled = _filled(row)
    if not filled:
        return True
    widths = [len(_filled(other)) for other in below]
    if len(filled) >= max(widths) or _is_rank(filled[0]):
        return False
    # The first wider row is the header if there is one, and then all above it is a title.
    wider = next(i for i, n in enumerate(widths) if n > max(len(filled), max(widths) // 2))
    is_narrow = len(filled) == 1 or 2 * len(filled) <= max(widths)
    if _votes(row[:1], below[wider:])["data"]:
        return False
    if len(filled) > 1 and not below[0][0] and extend_header(row, below).n_rows:
        return False
    if wider + 1 < len(below) and _is_header(below[wider], below[wider + 1 :]):
        # Headings that a second row completes are not a title.
        completed = any(above and not cell for above, cell in zip(row, below[0], strict=True))
        return wider > 0 or len(filled) == 1 or not completed
    return len(filled) == 1 or (is_narrow and filled[0].startswith("#"))
