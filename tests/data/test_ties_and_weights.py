import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pymc_epl.data import Rankings, read_rankings


def table(*rows, **more):
    return pd.DataFrame(list(rows), columns=list("abcde")[: len(rows[0])]).assign(**more)


def as_long(wide):
    return wide.rename_axis("judge").reset_index().melt("judge", var_name="item", value_name="rank")


@pytest.mark.parametrize("shape", [lambda wide: wide, as_long])
@pytest.mark.parametrize("row", [(4, 2, 1, 2), (3, 2, 1, 2), (4, 2.5, 1, 2.5), (4, 3, 1, 3)])
def test_every_way_to_number_a_tie_gives_the_same_tiers(row, shape):
    data = read_rankings(shape(table(row, (1, 2, 3, 4), (1, 1, 1, 1))), ties="hidden")
    assert data._dense.orderings.tolist() == [[2, 1, 3, 0], [0, 1, 2, 3], [0, 1, 2, 3]]
    assert data._dense.tiers.tolist() == [[0, 1, 1, 3], [0, 1, 2, 3], [0, 0, 0, 0]]
    assert data.to_frame()["rank"].tolist()[:4] == [4, 2, 1, 2]
    assert data.n_tied == 2
    assert "c > b = d > a" in repr(data)


def test_open_and_unshown_places_are_tiers_of_their_own():
    source = table((1, 1, None, None, 5), (None, 1, 2, 2, None))
    data = read_rankings(source, ties="hidden", unranked="below")
    assert data._dense.orderings.tolist() == [[0, 1, -1, -1, 4], [1, 2, 3, -1, -1]]
    assert data._dense.tiers.tolist() == [[0, 0, 2, 3, 4], [0, 1, 1, 3, 4]]
    assert "a = b > ? > ? > e [c, d]\n    b > c = d [a, e]" in repr(data)
    assert data.to_frame()["rank"].tolist()[:5] == [1, 1, pd.NA, pd.NA, 5]
    data = read_rankings(source[1:], columns=list("abcde"), ties="hidden", unranked="unseen")
    assert data.to_frame()["item"].tolist() == ["b", "c", "d"]


def test_ties_are_never_broken_unseen():
    data = pickle.loads(pickle.dumps(read_rankings(table((1, 2, 2), (3, 2, 1)), ties="hidden")))
    for name in ("orderings", "ranks"):
        with pytest.raises(ValueError, match="observed=data"):
            getattr(data, name)
    assert read_rankings(table((1, 2, 3)), ties="hidden")._dense.tiers is None


def test_weights_have_mean_one_over_the_rankings_kept():
    rows = (1, 2, 3), (None, None, None), (1, 1, 3), (3, 2, 1)
    source = table(*rows, w=[1, None, 9, 4], count=[2, 1, 1, 1], id=list("pqrs"))
    data = read_rankings(source, weights="w", ties="drop")
    assert data.items == ("a", "b", "c")
    assert data.weights.tolist() == [0.5, 0.5, 2]
    frame = data.to_frame()
    assert frame.columns.tolist() == ["ranking", "ranker", "item", "rank", "weight"]
    assert frame["ranker"].tolist()[::3] == ["p", "p", "s"]


@pytest.mark.parametrize(
    ("weights", "row"), [((1, -1), 1), ((1, None), 1), ((1, np.inf), 1), ((1, "x"), 1), ((0, 0), 0)]
)
def test_a_bad_weight_is_named_with_its_row(weights, row):
    with pytest.raises(ValueError, match=f"row {row} .*weight"):
        read_rankings(table((1, 2), (2, 1), w=weights), weights="w")


def test_a_long_table_has_one_weight_a_ranking():
    source = as_long(table((1, 2), (2, 1)))
    assert read_rankings(source.assign(w=[1, 3, 1, 3]), weights="w").weights.tolist() == [0.5, 1.5]
    with pytest.raises(ValueError, match=r"row 3 .* weight differs"):
        read_rankings(source.assign(w=[1, 3, 1, 2]), weights="w")


@pytest.mark.parametrize(
    "label", [lambda x: x.set_axis(["p", "q"]), lambda x: x.assign(who=["p", "q"]).iloc[:, ::-1]]
)
def test_rankers_keep_their_labels(label):
    assert read_rankings(label(table((1, 2), (2, 1)))).to_frame()["ranker"].tolist() == [*"ppqq"]


def test_older_pickles_and_replace_still_work():
    data = read_rankings(table((1, 2), (2, 1), id=["p", "q"]))
    first = replace(data, orderings=data.orderings[:1], available=data.available[:1])
    assert first.to_frame()["ranker"].tolist() == [0, 0]
    old = Rankings.__new__(Rankings)
    names = ("orderings", "items", "available", "columns", "n_empty", "n_tied", "credit")
    old.__setstate__({name: getattr(data, name) for name in names})
    again = pickle.loads(pickle.dumps(old))
    assert again.weights is None
    assert again.ranks.tolist() == [[0, 1], [1, 0]]
