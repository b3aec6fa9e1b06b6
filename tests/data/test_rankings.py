import pickle

import numpy as np
import pandas as pd
import pytest

from pymc_epl.data import Rankings


def test_ranks_and_orderings_are_inverses():
    data = Rankings.from_orderings([[1, 2, 0], [2, -1, -1]], ["a", "b", "c"])
    assert data.ranks.tolist() == [[2, 0, 1], [-1, -1, 0]]
    assert Rankings.from_ranks(data.ranks).orderings.tolist() == data.orderings.tolist()
    assert {name: list(values) for name, values in data.coords.items()} == {
        "item": ["a", "b", "c"],
        "place": [0, 1, 2],
        "stage": [0, 1, 2],
        "ranker": [0, 1],
    }


def test_a_frame_of_ranks_names_its_items():
    data = Rankings.from_ranks(pd.DataFrame({"tea": [1], "coffee": [0]}))
    assert repr(data) == "Rankings of 2 items by 1 ranker\n  Items: tea, coffee\n    coffee > tea"


def test_rankings_cannot_change_even_after_pickling():
    array = np.array([[1, 0, -1]])
    data = Rankings.from_orderings(array, available=[True, True, False])
    array[0, 0] = 2
    for copy in (data, pickle.loads(pickle.dumps(data))):
        assert copy.orderings.tolist() == [[1, 0, -1]]
        assert copy.available.tolist() == [[True, True, False]]
        assert not any(a.flags.writeable for a in (copy.orderings, copy.ranks, copy.available))
        with pytest.raises(AttributeError):
            copy.items = ("x", "y", "z")


@pytest.mark.parametrize(
    ("items", "message"),
    [(["a"], "1 names"), (["a", "a"], "'a' 2 times"), ("ab", "list of names")],
)
def test_items_need_one_name_each(items, message):
    with pytest.raises(ValueError, match=message):
        Rankings.from_orderings([0, 1], items)


def test_tied_ranks_are_refused():
    with pytest.raises(ValueError, match="row 1 of ranks has place 0 repeated"):
        Rankings.from_ranks([[0, 1], [0, 0]])
