import pickle

import numpy as np
import pandas as pd
import pytest

import pymc_epl as epl

LONG = """who,drink,rank,own,age,home town
ann,tea,1,1,30,Oslo
ann,milk,2,0,30,Oslo
ann,juice,3,0,30,Oslo
bo,juice,1,1,41.5,Rome
bo,tea,2,0,41.5,Rome
bo,milk,3,1,41.5,Rome
"""
COLUMNS = {"layout": "long", "columns": ["who", "drink", "rank"]}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "data.csv").write_text(text)
        return epl.read_rankings(path, **options)

    return read


def cells(data, name):
    return data.to_frame().set_index(["ranker", "item"])[name].to_dict()


@pytest.mark.parametrize("items", [None, ["juice", "tea", "milk"]])
def test_a_long_table_carries_values_by_ranker_and_item(read, items):
    data = read(LONG, **COLUMNS, covariates=["own", "age", "home town"], items=items)
    data = pickle.loads(pickle.dumps(data))
    assert list(data.to_frame())[4:] == ["own", "age", "home town"]
    owned = {key for key, value in cells(data, "own").items() if value == 1}
    assert owned == {("ann", "tea"), ("bo", "juice"), ("bo", "milk")}
    assert cells(data, "age")["bo", "tea"] == 41.5
    assert cells(data, "home town")["ann", "milk"] == "Oslo"
    assert "Covariates: own, age, home town" in repr(data)


def test_a_wide_table_carries_values_past_counts_and_empty_rows(read):
    text = "tea,milk,juice,age,count\n1,2,3,3,2\n,,,,1\n3,1,2,1,1\n"
    frame = read(text, covariates="age").to_frame()
    assert frame["age"].tolist() == [3] * 6 + [1] * 3


def test_pairs_carry_the_values_of_their_row(read):
    text = "a,b,winner,judge age\nx,y,x,30\ny,z,z,40\n"
    data = read(text, layout="pairs", columns=["a", "b", "winner"], covariates=["judge age"])
    assert data.to_frame()["judge age"].tolist() == [30, 30, 40, 40]


def test_an_item_without_a_row_takes_only_a_value_that_is_its_rankers(read):
    text, options = "".join(LONG.splitlines(True)[:-1]), COLUMNS | {"unranked": "below"}
    assert cells(read(text, covariates=["age"], **options), "age")["bo", "milk"] == 41.5
    with pytest.raises(ValueError, match=r"'bo'.* no row for 'milk'.* 'own' is missing"):
        read(text, covariates=["own"], **options)


@pytest.mark.parametrize(
    ("old", "new", "covariate", "message"),
    [
        ("2,0,30", "2,,30", "own", r"3.* in 'own'.* missing"),
        ("2,0,30,Oslo", "2,0,30,", "home town", r"3.* in 'home town'.* missing"),
        ("2,0,30", "2,0,thirty", "age", r"'thirty' in 'age'.* finite number"),
        ("", "", "height", r"'height', which is not a column"),
        ("own", "weight", "weight", r"cannot be called 'weight'"),
    ],
)
def test_a_bad_covariate_is_named(read, old, new, covariate, message):
    with pytest.raises(ValueError, match=message):
        read(LONG.replace(old, new, 1), **COLUMNS, covariates=[covariate])


def test_tables_join_by_item_by_ranker_and_by_both(read):
    data = read(LONG, **COLUMNS, covariates=["own"])
    prices = pd.Series({"milk": 2, "juice": 3, "tea": 1, "gin": np.nan}, name="price")
    both = data.to_frame()[["ranker", "item"]].assign(n=range(6)).iloc[::-1]
    joined = data.with_covariates(prices.rename_axis("item")).with_covariates(both)
    joined = joined.with_covariates(pd.DataFrame({"ranker": ["bo", "ann"], "sex": ["m", "f"]}))
    frame = joined.to_frame()
    assert frame["price"].tolist() == [1, 2, 3] * 2 and frame["n"].tolist() == [*range(6)]
    assert frame["sex"].tolist() == [*"fffmmm"] and "price" not in data.to_frame()


def test_keys_match_whether_they_are_numbers_or_text():
    data = epl.Rankings.from_orderings([[0, 1], [1, 0]])
    table = pd.DataFrame({"ranker": ["1", "0", "1", "0"], "item": [0.0, 0, 1, 1], "x": range(4)})
    assert data.with_covariates(table).to_frame()["x"].tolist() == [1, 3, 0, 2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"item": ["tea", "milk", "Juice"], "x": [1, 2, 3]}, r"no row for item 'juice'.*'Juice'"),
        ({"ranker": ["ann", "bo"], "x": [1, None]}, r"'x' holds nan for ranker 'bo'"),
        ({"ranker": ["ann", "bo", "bo"], "x": [1, 2, 3]}, r"ranker 'bo' more than once"),
        ({"drink": ["tea"], "x": [1]}, r"needs a key"),
        ({"ranker": ["ann", "bo"], "own": [1, 2]}, r"two covariates called 'own'"),
    ],
)
def test_a_bad_table_is_named(read, table, message):
    with pytest.raises(ValueError, match=message):
        read(LONG, **COLUMNS, covariates=["own"]).with_covariates(pd.DataFrame(table))


def test_equal_ballots_keep_their_own_values():
    choices = pd.DataFrame([["a", "b", "c"], ["c", "a", "b"]] * 1500, columns=["1st", "2nd", "3rd"])
    data = epl.read_rankings(choices.assign(age=range(3000)), covariates=["age"])
    assert np.array_equal(data.to_frame()["age"], np.repeat(range(3000), 3))
