"""The order of a category's levels, and the labels of rows, survive every format."""

import io
import pickle

import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from pyarrow import feather, parquet

import pymc_epl as epl
from tests.data.sources.writers import written

LEVELS = ["low", "unused", "mid", "high"]
ANSWERS = ["mid", "high", "low", "mid"]
RANKS = pd.DataFrame({"a": [1, 2, 3, 1], "b": [2, 3, 1, 3], "c": [3, 1, 2, 2]})
FACTOR = RANKS.assign(income=pd.Categorical(ANSWERS, LEVELS))


def labelled(write):
    frame = RANKS.assign(income=[10 * LEVELS.index(x) for x in ANSWERS])
    labels = {"income": {10 * LEVELS.index(x): x for x in sorted(LEVELS)}}
    return written(lambda path: write(frame, path, variable_value_labels=labels))


def as_parquet(table):
    parquet.write_table(table, file := io.BytesIO(), row_group_size=3)
    return file.getvalue()


def as_polars_saves_it(note):
    """Its dictionary is in the order of appearance."""
    table = pa.table(RANKS)
    values = pa.array(ANSWERS).dictionary_encode()
    return as_parquet(table.append_column(pa.field("income", values.type, metadata=note), values))


def through_feather(frame):
    frame.to_feather(file := io.BytesIO())
    return feather.read_table(pa.BufferReader(file.getvalue()))


SOURCES = {
    "pandas": lambda: FACTOR,
    "pandas on Arrow": lambda: pa.table(FACTOR).to_pandas(types_mapper=pd.ArrowDtype),
    "Arrow": lambda: pa.table(FACTOR),
    "Parquet": lambda: as_parquet(pa.table(FACTOR)),
    "Enum": lambda: as_polars_saves_it({"_PL_ENUM_VALUES2": "3;low6;unused3;mid4;high"}),
    "R": lambda: written(lambda path: rdata.write_rds(path, FACTOR)),
    "SPSS": lambda: labelled(pyreadstat.write_sav),
    "Stata": lambda: labelled(pyreadstat.write_dta),
}


def check_levels(data):
    income = pickle.loads(pickle.dumps(data)).to_frame()["income"]
    assert income[::3].tolist() == ANSWERS and income.cat.categories.tolist() == LEVELS


@pytest.mark.parametrize("name", SOURCES)
def test_levels_keep_their_order(read, name):
    source = SOURCES[name]()
    reader = read if isinstance(source, bytes) else epl.read_rankings
    check_levels(data := reader(source, covariates="income"))
    if name == "Stata":
        model = epl.build_model(data, formula="item + item:income", order="forward")
        names = str(list(model.coords.values()))
        assert "income[mid]" in names and "income[high]" in names and "income[low]" not in names


@pytest.mark.parametrize("name", ["pandas", "pandas on Arrow", "Arrow"])
def test_joined_levels_keep_their_order(name):
    table = SOURCES[name]()
    if name == "Arrow":
        table = table.select(["income"]).append_column("ranker", pa.array(range(4)))
    else:
        table = table[["income"]].rename_axis("ranker")
    check_levels(epl.read_rankings(RANKS).with_covariates(table))


@pytest.mark.parametrize("save", [pd.DataFrame.to_parquet, lambda x: x.to_csv(index=False)])
def test_text_that_recurs_is_no_factor(read, save):
    frame = pd.concat([RANKS.assign(income=ANSWERS, price=["1,5", "2,5"] * 2)] * 9)
    found = read(save(frame.reset_index(drop=True)), covariates=["income", "price"]).to_frame()
    assert found["income"].drop_duplicates().sort_values().tolist() == ["high", "low", "mid"]
    assert found["price"][:6:3].tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1, 5, name="respondent"),
        pd.RangeIndex(6, -1, -2, name="who"),
        pd.Index([3, 0, 1, 2], name="who"),
        pd.Index(list("wxyz")),
    ],
)
def test_an_index_labels_the_rankers(read, index):
    frame = RANKS.set_axis(index)
    ages = pd.DataFrame({"age": [20, 30, 40, 50]}, index.rename("ranker"))
    for data in (
        read(frame.to_parquet(), layout="scores"),
        epl.read_rankings(through_feather(frame).to_reader()),
    ):
        found = data.with_covariates(through_feather(ages)).to_frame()[::3]
        assert data.items == tuple("abc") and found["ranker"].tolist() == index.tolist()
        assert found["age"].tolist() == [20, 30, 40, 50]


def test_consecutive_ids_are_a_column_unless_rows_were_left_out():
    table = pa.table(RANKS.set_axis(pd.RangeIndex(2001, 2005, name="year")))
    years = epl.read_rankings(table, covariates="year").to_frame()["year"]
    assert years[::3].tolist() == [2001, 2002, 2003, 2004]
    with pytest.warns(UserWarning, match="3 rows, but its index 'year' was saved for 4"):
        epl.read_rankings(table.slice(1))
