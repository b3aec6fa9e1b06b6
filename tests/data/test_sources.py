import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

from pymc_epl.data import read_rankings
from tests.data.helpers import named, spell

CLEAN = "thé,café,eau\n3,1,2\n2,3,1\n"
EXPECTED = [["café", "eau", "thé"], ["eau", "thé", "café"]]
PREFLIB = "# NUMBER ALTERNATIVES: 4\n" + "".join(
    f"# ALTERNATIVE NAME {number}: {name}\n" for number, name in enumerate("abcd", 1)
)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", "  ", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n")),
        *(title + CLEAN for title in ("Drinks\n", "Drinks,,\n,,\n", "Drinks, 2026\n\n", "# x\n")),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "thé;café;eau\n3,0;1,0;2,0\n2,0;3,0;1,0\n",
        CLEAN.replace("é", "e\N{COMBINING ACUTE ACCENT}"),
    ],
)
def test_ways_of_saving_do_not_change_the_result(read, content):
    assert named(read(content)) == EXPECTED


def test_a_legacy_encoding_must_be_named(read):
    with pytest.raises(ValueError, match=r"""line 1 .*encoding="cp1252" reads 'thé'"""):
        read(CLEAN.encode("cp1252"))
    assert named(read(CLEAN.encode("cp1252"), encoding="cp1252")) == EXPECTED


@pytest.mark.parametrize(
    ("last_row", "message"),
    [
        ("1,x", r"row 501 \(line 502\).*'x'"),
        ("1,2,3", r"row 501 \(line 502\).*only 2 headings"),
        ('1,"2\n2,1', "line 502 .*quote"),
    ],
)
def test_faults_far_down_a_file_are_found(read, last_row, message):
    with pytest.raises(ValueError, match=message):
        read("a,b\n" + "1,2\n2,1\n" * 250 + last_row)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "a,b,count\n1,2,99999999999999999999999", "limit.*row 1"),
        ("a.csv", "a,b,count\n1,2,50000001", "limit"),
        ("a.soc", PREFLIB + "9" * 30 + ": 1,2,3,4", "limit"),
        ("a.soi", "# NUMBER ALTERNATIVES: 99999999999\n1: 1,2", "limit is 1,000"),
        ("a.csv", ",".join(f"item {i}" for i in range(1001)) + "\n1,2" + ",3" * 999, "limit"),
        ("a.csv", "a,b" + "," * 1000 + "\n" + "1,2\n" * 100_001, "limit"),
        ("a.csv", "id,item,rank\n" + "".join(f"{i // 2},x{i},1\n" for i in range(1002)), "limit"),
        ("a.xls", b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        ("a.xlsx", b"PK\x03\x04 cut short", "not a readable Excel"),
        ("a.rda", b"not R", "not a readable R"),
    ],
    ids=range(10),
)
def test_oversized_and_damaged_files_are_refused(read, name, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, name)


@pytest.mark.parametrize(
    ("orders", "unranked", "expected"),
    [
        ("2: 2,1,4,3\n1: 1, 2, {3, 4}", None, "badc badc ab??"),
        ("1: 2,1\n1: 4,3,2", "below", "ba?? dcba"),
        ("1: 2,1\n1: 4,{3,2}", "unseen", "ba d??"),
    ],
)
def test_preflib(read, orders, unranked, expected):
    assert spell(read(PREFLIB + orders, "a.toi", unranked=unranked)) == expected


@pytest.mark.parametrize(
    ("orders", "message"),
    [
        ("1: 1,{2,3},4", r"row 1 \(line 6\).*tie"),
        ("1: 1,{2,3}", "row 1 .*tie"),
        ("1: 1,2,3,5", "row 1 .*alternative 5"),
        ("1: 1,2,2", "row 1 .*repeats"),
        ("1: 1,{2", "row 1 .*count: order"),
        ("# NUMBER VOTERS: 5\n1: 1,2,3,4", "5 voters but holds 1"),
    ],
)
def test_bad_preflib(read, orders, message):
    with pytest.raises(ValueError, match=message):
        read(PREFLIB + orders, "a.toi", unranked="below")


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def test_excel(tmp_path):
    rows = [["Drinks"], [], ["thé", "café", "eau"], [3, "1", 2.0], [], [2, None, 1]]
    path = save_workbook(tmp_path / "a.xlsx", notes=[["Asked in", 2026]], one=rows)
    assert named(read_rankings(path)) == EXPECTED
    path = save_workbook(tmp_path / "b.xlsx", one=rows, two=[*rows, [1, 1, 2]], sums=[["=1+1"]])
    assert named(read_rankings(path, sheet="one")) == EXPECTED
    for sheet, message in [(None, "sheet=.*'one', 'two'"), ("two", "row 7"), ("sums", "formula")]:
        with pytest.raises(ValueError, match=message):
            read_rankings(path, sheet=sheet)


def test_r_files(tmp_path):
    frame = pd.DataFrame({"a": [3.0, 2.0], "b": [1.0, np.nan], "c": [2.0, 1.0]})
    frame.columns = frame.columns.astype(object)
    rdata.write_rds(tmp_path / "a.rds", frame)
    rdata.write_rda(tmp_path / "a.rda", {"ranks": frame, "other": np.eye(2)})
    assert spell(read_rankings(tmp_path / "a.rds")) == "bca cab"
    assert spell(read_rankings(tmp_path / "a.rda", sheet="ranks")) == "bca cab"
    with pytest.raises(ValueError, match="sheet="):
        read_rankings(tmp_path / "a.rda")


@pytest.mark.parametrize(
    ("module", "name", "extra"), [("openpyxl", "a.xlsx", "excel"), ("rdata", "a.rda", "r")]
)
def test_a_missing_library_names_its_extra(read, monkeypatch, module, name, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pymc-epl\[{extra}\]"):
        read(b"PK\x03\x04", name)


@pytest.mark.parametrize("dtype", ["Int64", "Float32", float, object, "string", "category"])
def test_frames_of_any_dtype_are_read_and_left_unchanged(dtype):
    frame = pd.DataFrame({"a": [3, 2], "b": [1, None], "c": [2, 1]}).astype(dtype)
    before = frame.copy()
    assert spell(read_rankings(frame)) == "bca cab"
    pd.testing.assert_frame_equal(frame, before)


def test_a_frame_may_hold_lists():
    assert spell(read_rankings(pd.DataFrame({"x": [list("bca"), list("cab")]}))) == "bca cab"


def test_a_frame_names_rows_by_its_index():
    with pytest.raises(ValueError, match="row 'y' of the DataFrame"):
        read_rankings(pd.DataFrame({"a": [1, 1], "b": [2, 1]}, index=["x", "y"]))


def test_arrays_and_frames_without_headings_are_ambiguous():
    with pytest.raises(ValueError, match="layout="):
        read_rankings(pd.DataFrame([[1, 2], [2, 1]]))
    with pytest.raises(TypeError, match="from_orderings"):
        read_rankings(np.array([[0, 1]]))
