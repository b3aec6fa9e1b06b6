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


def test_less_than_is_no_item(read):
    with pytest.raises(ValueError, match='has "<" between its items'):
        read("ranking\ntea < milk < juice\nmilk < tea < juice\ntea < juice < milk", spoiled="skip")


@pytest.mark.parametrize(
    ("plain", "rival", "values"), [("order", "score", -RANKS), ("rank", "positionOrder", RANKS)]
)
def test_a_second_column_that_orders_the_items(plain, rival, values):
    with pytest.warns(UserWarning, match=f"ranked by '{plain}', but '{rival}'"):
        read_rankings(long(**{plain: SHOWN, rival: values}))
    assert_right(read_rankings(long(**{plain: RANKS, rival: values})))
    named = ["respondent", "item", plain]
    assert_right(read_rankings(long(**{plain: RANKS, rival: SHOWN}), columns=named))
