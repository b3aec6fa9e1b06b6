import bz2
import gzip
import lzma
import zipfile

import pytest

from tests.data.helpers import spell
from tests.data.sources.writers import csv, openpyxl_book, saved, zipped

ROWS = [["a", "b", "c"], [3, 1, 2], [2, 3, 1]]
TEXT = csv(ROWS)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(TEXT[:9]) + gzip.compress(TEXT[9:]),
        bz2.compress(TEXT),
        lzma.compress(TEXT),
        zipped({"d/": "", "d/a.csv": TEXT, "__MACOSX/d/._a.csv": "x", "d/.DS_Store": "x"}),
        zipped({"a.csv.gz": gzip.compress(TEXT.decode().encode("utf-16"))}),
        TEXT,
    ],
    ids=range(6),
)
@pytest.mark.parametrize("name", ["a", "a.csv", "a.xls", "a.zip"])
def test_content_decides_whatever_the_ending(read, content, name):
    assert spell(read(content, name)) == "bca cab"


def test_several_files_need_a_choice(read):
    book = saved(openpyxl_book(one=ROWS[:2], two=ROWS))
    content = zipped({"d/a.csv": TEXT + b"1,1,2\n", "d/b.xlsx": book})
    with pytest.raises(ValueError, match=r"sheet= with one of 'd/a.csv', 'd/b.xlsx'"):
        read(content, "x.zip")
    with pytest.raises(ValueError, match=r"row 3 \(line 4\) of d/a.csv in x.zip"):
        read(content, "x.zip", sheet="a.csv")
    with pytest.raises(ValueError, match=r"'one', 'two'.*sheet=.d/b.xlsx/NAME"):
        read(content, sheet="d/b.xlsx")
    assert spell(read(content, sheet="d/b.xlsx/one")) == "bca"
    assert spell(read(zipped({"b.xlsx": book}), sheet="one")) == "bca"


def locked(content):
    flag = content.index(b"PK\1\2") + 8
    return content[:flag] + b"\1" + content[flag + 1 :]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(TEXT)[:-9], "not a readable archive"),
        (zipped({"a.csv": TEXT}, 0).replace(b"3,1,2", b"1,3,2"), "not a readable archive"),
        (zipped({}), "holds no file"),
        (locked(zipped({"a.csv": TEXT})), "password"),
        (zipped({"a.csv": TEXT}, zipfile.ZIP_BZIP2), "Unpack"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(TEXT)))), "more than 3 times"),
    ],
    ids=range(6),
)
def test_bad_archives(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
