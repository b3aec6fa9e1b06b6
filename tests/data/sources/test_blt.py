import pytest

from tests.data.helpers import spell
from tests.data.sources.test_text import PREFLIB

BALLOTS = "4 2\n2 1 0\n1 2 1 0\n1 4 3 2 1 0\n0\n"
NAMES = '"a"\n"b"\n"c"\n"d"\n"Ward 1"\n'
CSV_NAMES = "".join(f'"Candidate {i}","{x}","Party, The",\n' for i, x in enumerate("abcd", 1))
EXPECTED = "a??? a??? ba?? dcba"


def blt(*ballots):
    return "\n".join(["4 2", *ballots, "0", NAMES])


@pytest.mark.parametrize("name", ["a.blt", "a.csv"])
@pytest.mark.parametrize(
    "content",
    [
        BALLOTS + NAMES,
        (BALLOTS + NAMES).replace("\n", " \r\n\r\n"),
        (BALLOTS + NAMES).replace("\n", ",,\n"),
        "# Counted in May\n/* by\nmachine */\n" + (BALLOTS + NAMES).replace("\n", " # 1 0\n"),
        BALLOTS + NAMES.replace('"', ""),
        BALLOTS + NAMES.replace('"\n', '" "Some Party"\n', 4),
        BALLOTS + NAMES.replace("\n", " "),
        BALLOTS + NAMES + '"The source"\n"A comment"',
        BALLOTS + "".join(f"# ALTERNATIVE NAME {i}: {x}\n" for i, x in enumerate("abcd", 1)) + "W",
        BALLOTS.replace(" 0", "") + NAMES,
        blt("[tie 4 3 2 1]", "(x) 1 1 0", "(y 2) 1 1 - - 0", "(3) 1 2 1 0 0", "(4) 1 4 3 2 1 0"),
        "4,2,\n2,1,\n1,2,1,\n1,4,3,2,1,\n" + CSV_NAMES + '""Ward 1, North"",',
        "4;2;;;\n2;1;;;\n1;2;1;;\n1;4;3;2;1\n" + CSV_NAMES.replace('"', "").replace(",", ";"),
        'sep=,\n"4","2",""\n"2","1",""\n1,2.0,1.0\n1,4,3,2,1\n' + CSV_NAMES,
        ("4,2,\n2,1,\n1,2,1,\n1,4,3,2,1,\n" + CSV_NAMES).replace(",", "\t"),
    ],
    ids=range(15),
)
def test_ways_of_writing_do_not_change_the_result(read, content, name):
    assert spell(read(content, name)) == EXPECTED


def test_line_ends_are_optional(read):
    assert spell(read((BALLOTS + NAMES).replace("\n", " "), "a.blt")) == EXPECTED


def test_names_are_kept_whole_and_apart(read):
    names = '"Oak ""Old"" #1" "X"\n"Elm" "X"\n"Elm" "Y"\nAsh, the tall (Z)\nWard'
    assert read(BALLOTS + names).items == (
        'Oak "Old" #1',
        "Elm (X)",
        "Elm (Y)",
        "Ash, the tall (Z)",
    )


@pytest.mark.parametrize("line", ["-1", "[withdrawn 1]"])
def test_withdrawn_candidates_are_left_out_aloud(read, line):
    with pytest.warns(UserWarning, match="'a' as withdrawn"):
        data = read(blt(line, "2 1 0", "1 1 2 0", "1 4 1=3 0"))
    assert (spell(data), data.n_empty) == ("b?? dcb", 2)


def test_options(read):
    content = blt("2 2 1 0", "3 0", "0 1 0")
    assert read(content).n_empty == 3
    assert spell(read(content, unranked="below")) == "ba?? ba??"
    assert spell(read(content, unranked="unseen", counts=False)).startswith("ba")
    with pytest.raises(ValueError, match="weights="):
        read(content, weights="w")


@pytest.mark.parametrize("ballot", ["1 2 1=3 0", "1 2 1 = 3 4 0"])
def test_ties(read, ballot):
    with pytest.raises(ValueError, match=r"row 1 \(line 2\).*tie: 'a', 'c'"):
        read(blt(ballot))
    frame = read(blt(ballot), ties="hidden").to_frame().set_index("item")
    assert frame["rank"][["b", "a", "c"]].tolist() == [1, 2, 2]


def test_a_number_after_an_id_is_a_count_only_if_that_is_clear(read):
    content = blt("(x) 2 1 0", "(y) 1 3 0")
    with pytest.raises(ValueError, match=r"line 2 .*counts=0.*counts=False"):
        read(content)
    assert spell(read(content, counts=0)) == "a??? a??? c???"
    assert spell(read(content, counts=False)) == "ba?? ac??"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (blt("1 1 0", "1 5 0"), r"row 2 \(line 3\).*candidate 5"),
        (blt("1 1 0 2 0"), "row 1 .*candidate 0"),
        (blt("0.5 1 0"), "row 1 .*whole count"),
        (blt("1 1 2 1 0"), "row 1 .*repeats 'a'.*spoiled="),
        (blt("1 1 - 2 0"), "row 1 .*skips place 2.*spoiled="),
        (blt("1 1 2", "3 4 0"), "line 2 .*without the 0"),
        (blt("-7", "1 1 0"), "line 2 .*candidate 7"),
        (blt("9" * 30 + " 1 0"), "limit"),
        (blt(), "no ballots"),
        (BALLOTS[:-2], "cut short"),
        (BALLOTS + '"a"\n"b"', "4 candidates, but 2"),
        ("200000 1\n1 1 0\n0\n", "limit is 100,000"),
        ("a,b\n1,2\n", "candidates and seats"),
        ("4,2\n1,2,,1\n" + CSV_NAMES, "row 1 .*skips place 2"),
        ("4,2\n1,2,#REF!,1\n" + CSV_NAMES, "row 1 .*#REF!"),
    ],
    ids=range(15),
)
def test_bad_files(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, "a.blt")


@pytest.mark.parametrize("form", ["blt", "preflib"])
@pytest.mark.parametrize(
    ("rule", "expected", "n_empty"),
    [
        ("skip", "ab?? ac?? bd?? b??? cd??", 0),
        ("stop", "ab?? a??? b??? c???", 1),
        ("drop", "ab??", 0),
    ],
)
def test_spoiled_ballots(read, form, rule, expected, n_empty):
    if form == "blt":
        content = blt("1 1 2 0", "1 1 1 3 0", "1 2 1=3 4 0", "1 1=2 2 0", "1 3 - 4 0")
    else:
        content = PREFLIB + "1: 1,2,{3,4}\n1: 1,1,3\n1: 2,{1,3},4\n1: {1,2},2\n1: 3,3,4"
    data = read(content, "a.txt" if form == "blt" else "a.toi", spoiled=rule, unranked="below")
    assert (spell(data), data.n_spoiled, data.n_empty) == (expected, 4, n_empty)


def test_a_tie_is_no_overvote_if_ties_are_kept(read):
    data = read(blt("1 2 - 1=3 0"), spoiled="skip", ties="hidden")
    assert data.to_frame().set_index("item")["rank"][["b", "a", "c"]].tolist() == [1, 2, 2]
