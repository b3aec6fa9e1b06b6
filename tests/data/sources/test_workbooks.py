import datetime
import sys

import pytest

from tests.data.helpers import named, spell
from tests.data.sources import writers
from tests.data.sources.writers import REF, edited, openpyxl_book, saved, xlsx

ROWS = [["a", "b", "c"], [3, 1, 2], [2, 3, 1]]
every_workbook = pytest.mark.parametrize("write", writers.WORKBOOKS)


@every_workbook
def test_titles_gaps_and_typed_numbers(read, write):
    rows = [
        [None, "Drinks"],
        [],
        [None, "thé", "b", "c"],
        [None, 3, "1", 2.0],
        [],
        [None, 2, None, 1],
    ]
    assert named(read(write(rows, [(0, 0, 1, 3)]))) == [["b", "c", "thé"], ["c", "thé", "b"]]
    with pytest.raises(ValueError, match=r"row 7 of data\.csv has a tie"):
        read(write([*rows, [None, 1, 1, 2]]))


@every_workbook
def test_a_merged_cell_holds_its_value_throughout(read, write):
    with pytest.raises(ValueError, match=r"row 4 .*tie: 'b', 'c'"):
        read(write([*ROWS, [2, 1, None]], [(3, 3, 1, 2)]))
    long = [
        ["ranker", "item", "rank"],
        ["x", "a", 2],
        [None, "b", 1],
        ["y", "a", 1],
        [None, "b", 2],
    ]
    assert spell(read(write(long, [(1, 2, 0, 0), (3, 4, 0, 0)]))) == "ba ab"


def test_rows_of_double_height_count_once(read):
    merges = [(row, row + 1, column, column) for row in (1, 3) for column in range(3)]
    assert spell(read(xlsx([ROWS[0], ROWS[1], [], ROWS[2]], merges))) == "bca cab"


@every_workbook
def test_an_error_value_is_neither_an_item_nor_a_blank(read, write):
    with pytest.raises(ValueError, match=r"row 4 .*#REF!"):
        read(write([*ROWS, [1, REF, 2]]))
    with pytest.raises(ValueError, match=r"row 3 .*#REF!.*error value"):
        read(write([["1st", "2nd"], ["a", "b"], ["b", REF]]), unranked="below")


@pytest.mark.parametrize("write", [xlsx, writers.csv])
def test_error_values_outside_the_ranking_are_harmless(read, write):
    rows = [["a", "b", "c", "share", "note"]]
    rows += [[3, 1, 2, 0.25 * i + 7, f"remark {i}"] for i in range(5)] + [[2, 3, 1, REF, "#NAME?"]]
    assert spell(read(write(rows))) == "bca " * 5 + "cab"


@pytest.mark.parametrize("write", [xlsx, writers.csv])
def test_escaped_line_ends_are_spaces(read, write):
    assert spell(read(write([["1st", "2nd"], ["a_x000D_", "b"], ["b", "a"]]))) == "ab ba"
    assert spell(read(write([["a_x000D_", "b"], [1, 2], [2, 1]]))) == "ab ba"


@pytest.mark.parametrize("scores", [(4, 7), (0, 85), (0.25, 0.5)])
def test_scores_shown_as_dates_are_not_left_out(read, scores):
    book = openpyxl_book(data=[["a", "b", "c"], [1, 2, scores[0]], [6, 3, scores[1]]])
    for cell in book["data"]["C"]:
        cell.number_format = "yyyy-mm-dd"
    with pytest.raises(ValueError, match=r"row 2 .*'c'.*shown as a date"):
        read(saved(book), layout="scores")
    assert spell(read(saved(book), layout="scores", columns=["a", "b"])) == "ba ab"


def test_late_dates_among_scores_are_reported(read):
    rows = [["a", "b", "c"], [1.5, 2, datetime.date(2024, 5, 1)]]
    with pytest.warns(UserWarning, match=r"'c' .*holds dates"):
        assert spell(read(xlsx(rows), layout="scores")) == "ba"


def test_real_dates_are_left_out(read):
    day = datetime.datetime(2024, 5, 1, 12)
    rows = [["Sent", "a", "b", "EndDate"], [day, 1.5, 2, day], [day, 6, 3, day]]
    assert spell(read(xlsx(rows), layout="scores")) == "ba ab"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"<fill><patternFill /></fill>", b"<fill/>"),
        (b"<workbookView ", b'<workbookView WindowWidth="9" '),
        (b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml"),
        (b"schemas.openxmlformats.org/officeDocument/2006", b"purl.oclc.org/ooxml/officeDocument"),
        (b'<dimension ref="A1:C3" />', b'<dimension ref="A1:XFD1048576"/>'),
        (b'<dimension ref="A1:C3" />', b'<dimension ref="A1"/>'),
        (b' r="B2"', b""),
    ],
)
def test_quirks_of_other_writers(read, old, new):
    content = xlsx(ROWS)
    is_compact = not any(old in part for part in writers.members_of(content).values())
    assert (
        spell(read(edited(content, old.replace(b" />", b"/>") if is_compact else old, new)))
        == "bca cab"
    )


def test_a_changed_byte_in_a_part_is_found(read):
    content = writers.zipped(writers.members_of(xlsx(ROWS)), method=0)
    with pytest.raises(ValueError, match=r"not a readable Excel workbook .*checksum"):
        read(content.replace(b"<v>3</v>", b"<v>1</v>", 1))


def test_the_sheet_is_chosen_only_if_it_is_clear(read):
    notes = [["Asked in", 2026]]
    assert spell(read(saved(openpyxl_book(notes=notes, one=ROWS)))) == "bca cab"
    content = saved(openpyxl_book(one=ROWS, two=[*ROWS, [1, 1, 2]], sums=[["=1+1"]]))
    assert spell(read(content, sheet="one")) == "bca cab"
    for sheet, message in [(None, "sheet=.*'one', 'two'"), ("two", "row 4"), ("sums", "formula")]:
        with pytest.raises(ValueError, match=message):
            read(content, sheet=sheet)


def test_hidden_sheets(read):
    def with_hidden(**visible):
        book = openpyxl_book(hidden=ROWS, **visible)
        book["hidden"].sheet_state = "hidden"
        return saved(book)

    assert spell(read(with_hidden())) == "bca cab"
    assert spell(read(with_hidden(shown=ROWS[:2]))) == "bca"
    with pytest.raises(ValueError, match=r"sheet=.*'notes', 'hidden'"):
        read(with_hidden(notes=[["Read me"]]))


def test_ods_repeats_comments_and_text_without_a_type(read):
    comment = "<office:annotation><text:p>no</text:p></office:annotation>"
    head = "".join(
        f"<table:table-cell>{comment}<text:p>{x}</text:p></table:table-cell>" for x in "ab"
    )
    body = writers.ods_row(writers.ods_cell(2) + writers.ods_cell(1), 3)
    assert spell(read(writers.ods_of(writers.ods_row(head) + body))) == "ba ba ba"


@pytest.mark.parametrize(
    ("module", "write", "extra"),
    [
        ("python_calamine", writers.ods, "excel"),
        ("olefile", writers.xls, "excel"),
        ("pyreadstat", writers.sav, "spss"),
        ("pyreadstat", writers.dta, "stata"),
        ("pyarrow", writers.parquet, "parquet"),
        ("rdata", writers.rds, "r"),
    ],
)
def test_a_missing_library_names_its_extra(read, monkeypatch, module, write, extra):
    content = write(ROWS)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pymc-epl\[{extra}\]"):
        read(content)
