import pytest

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
        ("a.soi", "# NUMBER ALTERNATIVES: 99999999999\n1: 1,2", "limit is 100,000"),
        ("a.csv", ",".join(f"item {i}" for i in range(2001)) + "\n1,2" + ",3" * 1999, "limit"),
        ("a.csv", "a,b" + "," * 1000 + "\n" + "1,2\n" * 100_001, "limit"),
        (
            "a.csv",
            "id,item,rank\n" + "".join(f"{i // 2},x{i},1\n" for i in range(100_002)),
            "limit",
        ),
        ("a.xls", b"\xd0\xcf\x11\xe0", "not a readable Excel"),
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


def test_preflib_keeps_hidden_ties(read):
    frame = read(PREFLIB + "1: 1,{2,3},4", "a.toc", ties="hidden").to_frame()
    assert dict(zip(frame["item"], frame["rank"], strict=True)) == {"a": 1, "b": 2, "c": 2, "d": 4}


@pytest.mark.parametrize(
    "rows",
    [
        ["id,a,b,c,note", "1,1,2,3,x", '"2,2,1,3,""y, z"""', '"3,3,2,1,""u, v"""'],
        ["id,a,b,c,note", '"1,1,2,3,""x"""', '"2,2,1,3,"', '"3,3,2,1,""u, v"""'],
        ["id,a,b,c,note", "1,1,2,3,x", '"2,2,1,3,""y, z""",,,,', '"3,3,2,1,""u\nv"""'],
        ['"id,a,b,c,""note, if any"""', "1,1,2,3,x", "2,2,1,3,y", "3,3,2,1,z"],
        ['"id,a,b,c"', '"1,1,2,3"', '"2,2,1,3"', '"3,3,2,1"'],
        ["id;a;b;c;note", "1;1;2;3;x", '"2;2;1;3;""y; z"""', "3;3;2;1;z"],
    ],
)
def test_rows_wrapped_in_quotes_are_rows(read, rows):
    data = read("\n".join(rows))
    assert (spell(data), data.n_empty) == ("abc bac cba", 0)


def test_a_wrapped_row_is_found_far_down_and_refused_if_too_wide(read):
    top = "id,a,b,note\n" + "".join(f"{i},1,2,x\n" for i in range(20_000))
    assert spell(read(top + '"0,2,1,""y, z"""\n')).endswith("ab ba")
    with pytest.raises(ValueError, match=r"line 20002 .*quotes around the whole row"):
        read(top + '"0,2,1,y,z"\n')


@pytest.mark.parametrize("top", ["id;a;b;note\n1;1;2;x", "id,a,b,c,d,e\n1,1,2,3,4,5"])
def test_a_wrapped_row_of_another_shape_is_not_an_empty_response(read, top):
    with pytest.raises(ValueError, match=r"line 3 .*quotes around the whole row"):
        read(top + '\n"2,2,1,""y, z"""\n')


@pytest.mark.parametrize(
    "content",
    [
        'ranking\n"a,b,c"\n"c,a,b"\n',
        '"a,b,c"\n"c,a,b"\n',
        'ranking,x,y\n"a,b,c",u,v\n"c,a,b",,\n',
        '"Tea, milk, or both"\nid,ranking,x\n1,"a,b,c",\n2,"c,a,b",\n',
    ],
)
def test_quoted_lists_and_titles_are_not_wrapped_rows(read, content):
    assert spell(read(content)) == "abc cab"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<!DOCTYPE html>\n<p>1,2</p>\n<p>2,1</p>", "web page"),
        (b"%PDF-1.7\n", "PDF"),
        (b"\x28\xb5\x2f\xfd\0", "Unpack"),
        ("a,b\n" + "1," * 5_000_001, "line 2 .*longer than the limit"),
        ("a,b\n1,2" + "," * 50_000, "columns, and the limit"),
    ],
    ids=range(5),
)
def test_what_is_not_a_table_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
