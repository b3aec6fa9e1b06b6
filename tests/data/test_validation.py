import numpy as np
import pandas as pd
import pytest

from pymc_epl.core.validation import check_orderings


@pytest.mark.parametrize(
    "values",
    [
        [2, 0, 1],
        [[2.0, 0.0, 1.0], [1.0, -1.0, -1.0]],
        [[[0, 1], [1, 0]], [[-1, -1], [-1, 0]]],
        pd.DataFrame([[0, 1], [1, 0]], dtype="Int64"),
        np.ma.array([[0, 1], [1, 0]]),
        np.array([[0, 1]], dtype=np.uint8),
        np.arange(300),
    ],
)
def test_valid_orderings_keep_their_values_and_shape(values):
    checked = check_orderings(values)
    assert type(checked) is np.ndarray
    assert checked.dtype == np.int64
    assert checked.tolist() == np.asarray(values).tolist()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([[0, 1, 2], [1, 1, 2], [0, 1, 9]], "row 1 .* item 1 repeated"),
        ([[0, 1, 2], [0, 1, 9], [1, 1, 2]], "row 1 .* item 9.*range 0 to 2"),
        ([[0, 1, 2], [0, 1, -2]], "row 1 .* item -2"),
        ([[1, 2, 3], [3, 2, 1]], "row 0 .*1-based: subtract 1"),
        ([[0, 1], [0.5, 1]], "row 1 .* 0.5, which is not an integer"),
        ([[0, 1], [np.nan, 1]], "row 1 .* NaN.*-1"),
        ([[0, 1], [np.inf, 1]], "row 1 .* inf"),
        ([[0, 1], [None, 1]], "row 1 .* None"),
        ([[0, 1], ["a", 1]], "row 1 .* 'a'"),
        ([[True, False]], "row 0 .* True"),
        (pd.DataFrame([[0, 1], [pd.NA, 0]], dtype="Int64"), "row 1 .*(NA|NaN)"),
        (np.ma.masked_equal([[0, 1], [9, 0]], 9), r"row 1 .*masked.*filled\(-1\)"),
        (np.array([[0, 2**64 - 1]], dtype=np.uint64), "row 0 .*out of the range"),
        ([[0, 1, 2], [0, 1]], "row 1 .* length 2.*Pad"),
        ([[[0, 1], [1, 0]], [[0, 1], [1, 1]]], r"row \(1, 1\)"),
        ([], "no rows"),
        (np.empty((0, 3)), "no rows"),
        ([[0], [0]], "at least 2 items"),
        (3, "not an array"),
    ],
)
def test_bad_orderings_name_the_first_bad_row(values, message):
    with pytest.raises(ValueError, match=message):
        check_orderings(values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_items": 4}, "3 columns, but there are 4 items"),
        ({"available": [True, True]}, r"shape \(2,\)"),
        ({"available": np.ones((3, 3), bool)}, r"shape \(3, 3\)"),
        ({"available": [0, 1, 2]}, "available holds 2"),
        ({"available": [True, True, False]}, "row 1 .* item 2, which is not available"),
        ({"available": [[1, 1, 1], [0, 1, 1]]}, "row 1 .* place 2, but only 2 items"),
    ],
)
def test_orderings_must_agree_with_the_other_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        check_orderings([[0, 1, -1], [2, -1, 1]], **options)
