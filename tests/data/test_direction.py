"""A table is never read backwards, or by the wrong column, against what its headings say."""

import numpy as np
import pandas as pd
import pytest

from pymc_epl.data import read_rankings

pytestmark = pytest.mark.filterwarnings("error")

ITEMS = np.array(["coffee", "juice", "milk", "tea"])
RNG = np.random.default_rng(0)
RANKS, SHOWN = RNG.permuted(np.tile(np.arange(1, 5), (2, 20, 1)), axis=2)
BACKWARDS = [
    "Rank these (4 = most preferred)",
    "Rank these from least to most important",
    "Rank these, 1 being the worst",
    "Rank these from 1 (least liked) to 4",
]


def wide(question, numbers):
    return pd.DataFrame(numbers, columns=[f"{question} [{item}]" for item in ITEMS])


def long(**columns):
    keys = {"respondent": np.arange(20).repeat(4), "item": np.tile(ITEMS, 20)}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


def assert_right(data):
    assert data.items == tuple(ITEMS)
    assert np.array_equal(data.orderings, RANKS.argsort(axis=1))


@pytest.mark.parametrize("question", BACKWARDS)
def test_a_scale_that_rises_to_the_best(question):
    with pytest.raises(ValueError, match=r'may run backwards.*layout="scores"'):
        read_rankings(wide(question, 5 - RANKS))
    assert_right(read_rankings(wide(question, 5 - RANKS), layout="scores"))
    with pytest.warns(UserWarning, match="read from the best downward"):
        assert_right(read_rankings(wide(question, RANKS), layout="ranks"))
    table = long(**{question: 5 - RANKS})
    with pytest.raises(ValueError, match=r'may run backwards.*best="highest"'):
        read_rankings(table, layout="long")
    assert_right(read_rankings(table, layout="long", best="highest"))


@pytest.mark.parametrize(
    "question",
    [
        "Rank these from most to least important",
        "Rank all 4 (best first)",
        "Question 1 (least known drinks), rank them",
        "Rank these, 1 = best and 4 = least liked",
        "Rank 1 to 4 = best to worst",
        "Rank these, with 1 being the most liked, from the least to the most known",
    ],
)
def test_a_usual_scale(question):
    assert_right(read_rankings(wide(question, RANKS)))


def test_a_list_that_starts_with_the_worst():
    lists = [";".join(row) for row in ITEMS[RANKS.argsort(axis=1)]]
    with pytest.raises(ValueError, match=r"'worst to best'.*reverse it"):
        read_rankings(pd.DataFrame({"id": range(20), "Order these from worst to best": lists}))


def test_prizes_that_rise():
    headings = [f"{points} points" for points in range(1, 5)]
    table = pd.DataFrame(ITEMS[(-RANKS).argsort(axis=1)], columns=headings)
    with pytest.warns(UserWarning, match="list them in reverse"):
        read_rankings(table, layout="orderings")
    assert_right(read_rankings(table, layout="orderings", columns=headings[::-1]))


@pytest.mark.parametrize(
    ("places", "options"),
    [
        ({"best": 0, "2nd best": 1, "2nd worst": 4, "worst": 5}, {}),
        ({"first": 0, "second to last": 4, "last": 5}, {}),
        ({"1st least favourite": 5, "2nd least favourite": 4}, {}),
        ({"worst 1st": 5, "worst 2nd": 4, "worst 3rd": 3}, {}),
        ({"1st": 0, "2nd": 1, "3rd (worst)": 5}, {"layout": "orderings"}),
        ({"most liked": 0, "least liked": 5}, {"layout": "orderings"}),
        ({"top": 0, "next": 1, "second least": 4, "least": 5}, {"layout": "orderings"}),
    ],
)
def test_places_that_count_from_the_bottom(places, options):
    orderings = np.random.default_rng(1).permuted(np.tile(np.arange(6), (30, 1)), axis=1)
    names = np.array([*ITEMS, "water", "wine"])
    table = pd.DataFrame({heading: names[orderings[:, at]] for heading, at in places.items()})
    expected = np.where(np.isin(range(6), list(places.values())), orderings, -1)
    assert np.array_equal(read_rankings(table, unranked="below", **options).orderings, expected)


def test_dislikes_that_do_not_name_their_places():
    table = pd.DataFrame(ITEMS[RANKS.argsort(axis=1)[:, :2]])
    options = {"layout": "orderings", "unranked": "below"}
    with pytest.warns(UserWarning, match='head them "worst", "2nd worst"'):
        read_rankings(table.set_axis(["Least liked 1", "Least liked 2"], axis=1), **options)
    with pytest.raises(ValueError, match="do not run from the best place to the worst"):
        read_rankings(table.set_axis(["least", "most"], axis=1), **options)
    with pytest.raises(ValueError, match="too few for a place 9 from the bottom"):
        read_rankings(table.set_axis(["worst", "9th worst"], axis=1), **options)


def test_less_than_is_no_item(read):
    with pytest.raises(ValueError, match='has "<" between its items'):
        read("ranking\ntea < milk < juice\nmilk < tea < juice\ntea < juice < milk", spoiled="skip")
    assert read("1st,2nd,3rd\n<,+,*\n*,<,+\n+,*,<").items == ("*", "+", "<")


@pytest.mark.parametrize(
    ("plain", "rival", "values"), [("order", "score", -RANKS), ("rank", "positionOrder", RANKS)]
)
def test_a_second_column_that_orders_the_items(plain, rival, values):
    with pytest.warns(UserWarning, match=f"ranked by '{plain}', but '{rival}'"):
        read_rankings(long(**{plain: SHOWN, rival: values}))
    assert_right(read_rankings(long(**{plain: RANKS, rival: values})))
    named = ["respondent", "item", plain]
    assert_right(read_rankings(long(**{plain: RANKS, rival: SHOWN}), columns=named))
