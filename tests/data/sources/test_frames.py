import io
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from pymc_epl.data import read_rankings
from tests.data.helpers import spell

LISTS = [list("bca"), list("cab")]
TEXTS = ["b > c > a", "c > a > b"]


@pytest.mark.parametrize(
    "dtype", ["Int64", "Float32", float, object, "string", "category", "int8[pyarrow]"]
)
def test_frames_of_any_dtype_are_read_and_left_unchanged(dtype):
    frame = pd.DataFrame({"a": [3, 2], "b": [1, None], "c": [2, 1]}).astype(dtype)
    before = frame.copy()
    assert spell(read_rankings(frame)) == "bca cab"
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(LISTS),
        pd.Series(map(tuple, LISTS)),
        pd.Series(map(tuple, LISTS), dtype="category"),
        pd.Series(list(map(np.array, LISTS))),
        pd.Series([text.encode() for text in TEXTS]),
        *(
            pd.Series(LISTS, dtype=pd.ArrowDtype(kind))
            for kind in (
                pa.list_(pa.string()),
                pa.large_list(pa.string()),
                pa.list_(pa.string(), 3),
            )
        ),
        *(
            pd.Series(TEXTS, dtype=pd.ArrowDtype(kind))
            for kind in (pa.string(), pa.large_string(), pa.dictionary(pa.int8(), pa.string()))
        ),
    ],
)
def test_a_cell_may_hold_a_ranking_in_any_type(column):
    frame = pd.DataFrame({"x": column})
    before = frame.copy()
    assert spell(read_rankings(frame)) == "bca cab"
    pd.testing.assert_frame_equal(frame, before)


def test_a_group_in_a_list_is_a_tie_and_a_set_is_no_ranking():
    with pytest.raises(ValueError, match="tie: 'a', 'b'"):
        read_rankings(pd.DataFrame({"ranking": [[("a", "b"), "c"], ["c", ("a",), "b"]]}))
    with pytest.raises(ValueError, match="columns="):
        read_rankings(pd.DataFrame({"ranking": [set("abc"), set("abc")]}))


def test_a_frame_names_rows_by_its_index():
    with pytest.raises(ValueError, match="row 'y' of the DataFrame"):
        read_rankings(pd.DataFrame({"a": [1, 1], "b": [2, 1]}, index=["x", "y"]))


def test_arrays_and_frames_without_headings_are_ambiguous():
    for frame in (pd.DataFrame([[1, 2], [2, 1]]), pa.table({"0": [1, 2], "1": [2, 1]})):
        with pytest.raises(ValueError, match="layout="):
            read_rankings(frame)
    for other in (np.array([[0, 1]]), pd.Series(TEXTS)):
        with pytest.raises(TypeError, match="from_orderings"):
            read_rankings(other)


@pytest.mark.parametrize(
    "columns",
    [
        {"a": [3, 2], "b": [1, None], "c": [2.0, 1.0]},
        {"x": LISTS},
        {"x": pa.array(TEXTS).dictionary_encode()},
        {"ranker": [2**60] * 3 + [2**60 + 1] * 3, "item": [*"bcacab"], "rank": [1, 2, 3] * 2},
    ],
)
def test_arrow_tables_streams_and_parquet(read, columns):
    from pyarrow import parquet

    table, file = pa.table(columns), io.BytesIO()
    parquet.write_table(table, file)
    for data in (read_rankings(table), read_rankings(table.to_reader()), read(file.getvalue())):
        assert [word[:3] for word in spell(data).split()] == ["bca", "cab"]


def test_parquet_drops_an_index_only_if_it_has_no_name(read):
    frame = pd.DataFrame({"a": [1.5, 4], "b": [2, 3]}, index=[70, 10])
    assert spell(read(frame.to_parquet(index=True), layout="scores")) == "ba ab"
    long = pd.DataFrame({"ranker": [1, 1], "item": ["a", "b"], "rank": [2, 1]})
    assert spell(read(long.set_index(["ranker", "item"]).to_parquet())) == "ba"


def test_arrow_needs_its_extra_and_distinct_headings(monkeypatch):
    table = pa.table([[1], [2]], names=["a", "a"])
    with pytest.raises(ValueError, match="repeats the heading 'a'"):
        read_rankings(table)
    monkeypatch.setitem(sys.modules, "narwhals", None)
    with pytest.raises(ImportError, match=r"pymc-epl\[frames\]"):
        read_rankings(table)
