import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pymc_epl.core.validation import check_orderings
from tests.data.helpers import named

NAMES = ["sea eel", "Café", "寿司", "=1+1", "None", 'a "b"', "Smith, J", "$5 meal", "Time", "x"]


@st.composite
def samples(draw, min_rankers=2):
    """Item names, and ranks that count from 1."""
    items = draw(st.lists(st.sampled_from(NAMES), min_size=3, max_size=7, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    ranks = rng.random((draw(st.integers(min_rankers, 30)), len(items))).argsort(axis=1) + 1
    return pd.DataFrame(ranks, columns=items), rng


def orderings_of(ranks):
    return ranks.columns.to_numpy()[ranks.to_numpy().argsort(axis=1)].tolist()


def lay_out(ranks, layout):
    orderings = orderings_of(ranks)
    if layout == "long":
        return ranks.rename_axis("judge").reset_index().melt("judge", None, "item", "rank")
    return {
        "ranks": ranks,
        "from 0": ranks - 1,
        "grid": ranks.rename(columns="Rank these [{}]".format),
        "places": pd.DataFrame(orderings).rename(columns=lambda place: f"Rank {place + 1}"),
        "list": pd.DataFrame({"id": range(len(ranks)), "ranking": map(";".join, orderings)}),
    }[layout]


@settings(max_examples=150)
@given(
    samples(),
    st.sampled_from(["ranks", "from 0", "grid", "places", "list", "long"]),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["", "Survey results\n\n"]),
)
def test_any_rankings_survive_any_layout(read, sample, layout, delimiter, encoding, title):
    ranks, _ = sample
    # A "Time" of 0 in every row is ambiguous, and is refused.
    assume(layout != "from 0" or "Time" not in ranks or ranks["Time"].max() > 1)
    text = title + lay_out(ranks, layout).to_csv(sep=delimiter, index=False)
    assert named(read(text.encode(encoding))) == orderings_of(ranks)


@given(samples(min_rankers=15), st.sampled_from(["group", "Jahrgang"]))
def test_another_question_is_never_taken_for_an_item(read, sample, heading):
    ranks, rng = sample
    table = ranks.copy()
    table.insert(int(rng.integers(ranks.shape[1] + 1)), heading, rng.integers(1, 4, len(ranks)))
    assert named(read(table.to_csv())) == orderings_of(ranks)


@given(samples(), st.sampled_from(["below", "unseen"]))
def test_cut_rankings_keep_their_first_places(read, sample, unranked):
    ranks, rng = sample
    n_items = ranks.shape[1]
    kept = rng.integers(1, n_items - 1, len(ranks))
    kept[0] = n_items
    data = read(ranks.where(ranks.le(kept, axis=0)).to_csv(index=False), unranked=unranked)
    rows = zip(orderings_of(ranks), kept, strict=True)
    assert named(data) == [row[:k] + [None] * (n_items - k) for row, k in rows]
    assert (data.available.sum(axis=1) == (kept if unranked == "unseen" else n_items)).all()
    check_orderings(data.orderings, available=data.available)


@settings(max_examples=150)
@given(samples(), st.sampled_from(["tie", "99", "-1", "1.5", "oops"]))
def test_one_bad_cell_is_reported_with_its_row(read, sample, fault):
    ranks, rng = sample
    row, column = rng.integers(ranks.shape)
    table = ranks.astype(object)
    table.iloc[row, column] = ranks.iloc[row, column - 1] if fault == "tie" else fault
    with pytest.raises(ValueError, match=rf"row {row + 1} \(line {row + 2}\)"):
        read(table.to_csv(index=False))


@settings(max_examples=400)
@given(
    st.lists(
        st.lists(
            st.sampled_from([*'0123ab" ', "", "rank", "count", "a;b", "1st", "1.5"]), max_size=4
        ),
        max_size=5,
    ),
    st.sampled_from(", ;"),
    st.sampled_from([None, "ranks", "orderings", "scores", "long"]),
    st.sampled_from([None, "below", "unseen"]),
)
def test_any_text_gives_valid_rankings_or_our_own_error(read, rows, delimiter, layout, unranked):
    try:
        data = read("\n".join(map(delimiter.join, rows)), layout=layout, unranked=unranked)
    except ValueError as error:
        assert "data.csv" in str(error)
    else:
        assert (check_orderings(data.orderings, available=data.available) >= 0).any(axis=1).all()
