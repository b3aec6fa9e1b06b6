import pytest

from tests.data.helpers import spell
from tests.data.sources.writers import dta, sav

# As ranks of a, b, c these read "bca cab". As orderings they read "cab bca".
CODES = [[3, 1, 2], [2, 3, 1]]
ITEMS = {1: "a", 2: "b", 3: "c"}
PLACES = ["rank1", "rank2", "rank3"]


def labelled(names, labels, rows=CODES, write=sav, **metadata):
    values = dict.fromkeys(names[-3:], labels) if labels else None
    return write([names, *rows], variable_value_labels=values, **metadata)


@pytest.mark.parametrize("write", [sav, dta])
def test_variable_labels_name_items_and_value_labels_word_ranks(read, write):
    content = labelled(
        ["id", "Q1_1", "Q1_2", "Q1_3"],
        {1: "1st choice", 2: "2nd choice", 3: "3rd choice"},
        [[1, *CODES[0]], [2, *CODES[1]]],
        write,
        column_labels=["Who answered", *(f"Rank these - {item}" for item in "abc")],
    )
    assert spell(read(content)) == spell(read(content, columns="Q1")) == "bca cab"


@pytest.mark.parametrize("write", [sav, dta])
def test_value_labels_name_items_in_columns_of_places(read, write):
    content = labelled(PLACES, ITEMS, write=write, column_labels=["Liked", "Then", "At last"])
    assert spell(read(content)) == "cab bca"


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({1: "Most preferred", 3: "Least preferred"}, "bca cab"),
        ({1: "Best", 2: "Middle", 3: "Worst"}, "bca cab"),
        ({1: "Third", 2: "Second", 3: "First"}, "acb bac"),
    ],
)
def test_words_for_ranks(read, labels, expected):
    assert spell(read(labelled(list("abc"), labels))) == expected


def test_labels_that_could_be_items_or_ranks_need_a_layout(read):
    content = labelled(list("abc"), {1: "x", 2: "y", 3: "z"})
    with pytest.raises(ValueError, match=r"'1 = x'.*layout=.orderings.*layout=.ranks"):
        read(content)
    assert spell(read(content, layout="orderings")) == "zxy yzx"
    assert spell(read(content, layout="ranks")) == "bca cab"
    assert spell(read(content, layout="scores")) == "acb bac"


def test_names_of_places_with_labels_of_items_need_a_layout(read):
    content = labelled(PLACES, None, column_labels=list("abc"))
    with pytest.raises(ValueError, match="named like places"):
        read(content)
    assert spell(read(content, layout="ranks")) == "bca cab"
    assert spell(read(content, layout="orderings", items=list("abc"))) == "cab bca"


def test_a_scale_is_never_read_against_its_labels(read):
    rising = labelled(list("abc"), {1: "Least liked", 3: "Most liked"})
    with pytest.raises(ValueError, match='layout="scores" and best="highest"'):
        read(rising)
    assert spell(read(rising, layout="scores", best="highest")) == "acb bac"
    falling = labelled(list("abc"), {1: "Best", 3: "Worst"})
    with pytest.raises(ValueError, match='best="lowest"'):
        read(falling, layout="scores")
    assert spell(read(falling, layout="scores", best="lowest")) == "bca cab"
    with pytest.warns(UserWarning, match="goes against"):
        read(falling, layout="scores", best="highest")


def test_a_labelled_background_question_is_no_item(read):
    rows = [["smoker", "a", "b", "c"], [1, *CODES[0]], [2, *CODES[1]]]
    content = sav(rows, variable_value_labels={"smoker": {1: "Yes", 2: "Never"}})
    assert spell(read(content)) == "bca cab"
    assert spell(read(content, layout="scores")) == "acb bac"


@pytest.mark.parametrize(
    ("write", "code", "metadata"),
    [
        (sav, 99, {"missing_ranges": {"b": [99], "c": [{"lo": 90, "hi": 99}]}}),
        (sav, 4, {"variable_value_labels": {x: {4: "Not ranked"} for x in "abc"}}),
        (dta, "a", {"missing_user_values": {"b": ["a"], "c": ["a"]}}),
    ],
)
def test_codes_for_no_answer_are_blanks(read, write, code, metadata):
    content = write([list("abc"), CODES[0], [1, code, code]], **metadata)
    assert spell(read(content, unranked="below")) == "bca a??"


def test_an_undeclared_code_is_not_the_highest_score(read):
    content = labelled(list("abc"), {99: "Weiß nicht"}, [*CODES, [1, 99, 2]])
    with pytest.raises(ValueError, match=r"row 3 .*Weiß nicht"):
        read(content, layout="scores")


def test_long_tables_and_counts_are_found_under_wordy_labels(read):
    rows = [["judge", "item", "rank"], [1, 1, 2], [1, 2, 1], [2, 1, 1], [2, 2, 2]]
    labels = {"item": ITEMS, "rank": {1: "First", 2: "Second"}}
    content = sav(rows, variable_value_labels=labels, column_labels=["Who", "What", "How well"])
    assert spell(read(content)) == "ba ab"
    content = sav([["a", "b", "count"], [2, 1, 3]], column_labels=[None, None, "How many said so"])
    assert spell(read(content)) == "ba ba ba"


def test_a_shared_label_leaves_the_names(read):
    assert spell(read(labelled(list("abc"), None, column_labels=["Rank them"] * 3))) == "bca cab"


def test_a_weighted_file_says_so(read):
    content = labelled(list("abc"), None)
    with pytest.warns(UserWarning, match="WEIGHT BY"):
        read(content[:76] + b"\1" + content[77:])


def test_codes_in_the_order_of_the_alphabet_are_not_ranks(read):
    with pytest.raises(ValueError, match="do not run as the labels do"):
        read(labelled(list("abc"), {1: "Best", 2: "Least", 3: "Middle"}, write=dta))


def test_an_item_may_start_like_a_missing_answer_or_be_named_like_a_role(read):
    songs = {1: "Missing You", 2: "Don't Know Why", 3: "Stay"}
    assert set(read(labelled(PLACES, songs)).items) == set(songs.values())
    labels = [f"What matters - {item}" for item in "abc"]
    assert spell(read(labelled(["price", "time", "age"], None, column_labels=labels))) == "bca cab"
