"""Leaderboards and predictions, from draws that are written down."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import softmax

import pymc_epl as epl
from pymc_epl.analysis.draws.record import Draws, make_part
from pymc_epl.analysis.tables import predict
from pymc_epl.analysis.tables.standings import _observed
from pymc_epl.core.dense import Dense
from tests.draws_oracle import ordering_probability, ragged

FORWARD, BACKWARD, MIXED = [0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [4, 0, 1, 3, 2]
LOGITS = np.random.default_rng(0).normal(size=(3, 5))
DATA = Dense.of(np.array([FORWARD, MIXED]))
SIMULATED = 4 * 0.5 / 400_000**0.5


def written(orders, logits=LOGITS, data=DATA, **options):
    part = make_part(None, np.array([orders]), logits[None, :, None], data, **options)
    names = "abcde" if logits.shape[1] == 5 else map(str, range(logits.shape[1]))
    return Draws({"posterior": xr.Dataset()}, tuple(names), data, (part,))


def enumerated(items, logits, rho, others=()):
    """The places that `items` take among themselves, when `others` are ranked with them."""
    table = np.zeros((len(items), len(items)))
    for ordering in itertools.permutations([*items, *others]):
        places = np.argsort(np.argsort([ordering.index(item) for item in items]))
        table[range(len(items)), places] += ordering_probability(ordering, softmax(logits), rho)
    return table


@pytest.mark.parametrize(
    "orders", [[FORWARD] * 3, [BACKWARD] * 3, [MIXED] * 3, [FORWARD, BACKWARD, MIXED]]
)
@pytest.mark.parametrize("items", [[0, 1, 2, 3, 4], [3, 0, 2], [4, 1]])
@pytest.mark.parametrize("is_exact", [True, False])
def test_predictions_match_enumeration(orders, items, is_exact, monkeypatch):
    if not is_exact:
        monkeypatch.setattr(predict, "_EXACT_WORK", 0)
        monkeypatch.setattr(predict, "_MOST_SIMULATIONS", 30_000)
    names = ["abcde"[item] for item in items]
    # The rankers saw as many items as are asked about.
    shown = np.arange(5)[None] < len(items)
    data = Dense(np.where(shown, np.arange(5), -1), shown)
    table = epl.analysis.predict(written(orders, data=data), names)
    exact = np.mean([enumerated(items, *own) for own in zip(LOGITS, orders, strict=True)], axis=0)
    assert list(table.index) == names
    np.testing.assert_allclose(table, exact, atol=1e-12 if is_exact else 0.012)


@pytest.mark.parametrize("order", [MIXED, [2, 0, 1, 3, 4], BACKWARD])
@pytest.mark.parametrize("items", [[3, 0, 2], [4, 1]])
def test_if_all_items_were_seen_a_subset_has_its_places_within_the_whole(order, items):
    draws, names = written([order] * 3), ["abcde"[item] for item in items]
    others = [item for item in range(5) if item not in items]
    exact = np.mean([enumerated(items, logits, order, others) for logits in LOGITS], axis=0)
    np.testing.assert_allclose(epl.analysis.predict(draws, names), exact, atol=SIMULATED)


def test_a_pair_is_predicted_within_the_usual_subset():
    shown = np.array([[1, 1, 1, 0, 0], [0, 0, 1, 1, 1], [1, 1, 0, 0, 0]], bool)
    data = Dense(np.array([[0, 1, 2, -1, -1], [2, 3, 4, -1, -1], [0, 1, -1, -1, -1]]), shown)
    exact = np.mean([enumerated([4, 1], LOGITS[0], MIXED, [third]) for third in (0, 2, 3)], axis=0)
    table = epl.analysis.predict(written([MIXED], LOGITS[:1], data), ["e", "b"])
    np.testing.assert_allclose(table, exact, atol=SIMULATED)


def test_mixtures_are_averaged_by_their_weights():
    parts = written([FORWARD] * 3).parts + written([MIXED] * 3, LOGITS[::-1]).parts
    weights = np.tile([0.2, 0.8], (1, 3, 1))
    mixture = Draws({"posterior": xr.Dataset()}, tuple("abcde"), DATA, parts, weights)
    each = [
        0.2 * enumerated(FORWARD, one, FORWARD) + 0.8 * enumerated(FORWARD, other, MIXED)
        for one, other in zip(LOGITS, LOGITS[::-1], strict=True)
    ]
    np.testing.assert_allclose(epl.analysis.predict(mixture), np.mean(each, axis=0))
    table, places = epl.analysis.leaderboard(mixture), np.array(each) @ np.arange(5)
    assert "strength" not in table
    assert list(table.index) == ["abcde"[item] for item in places.mean(axis=0).argsort()]
    best = np.bincount(places.argmin(axis=1), minlength=5) / 3
    np.testing.assert_allclose(table["p_best"].sort_index(), best)


@pytest.mark.parametrize(
    ("items", "options", "message"),
    [
        (["a", "bb"], {}, "'bb' is not an item.*'b'"),
        (["a", "a"], {}, "2 times"),
        (["a"], {}, "2 to 1,000"),
        ("ab", {}, "list"),
        (None, {"covariates": {"x": 1}}, "no formula"),
    ],
)
def test_predict_refuses(items, options, message):
    with pytest.raises(ValueError, match=message):
        epl.analysis.predict(written([[2, 0, 1, 3, 4]] * 3), items, **options)


def test_strength_means_better_under_either_order():
    logits = np.array([[2.0, 1, 0, -1, -2], [-2, -1, 0, 1, 2], [1, 2, 0, -1, -2]])
    table = epl.analysis.leaderboard(written([FORWARD, BACKWARD, FORWARD], logits))
    assert table["rank"].to_dict() == {"a": 1, "b": 2, "c": 3, "d": 4, "e": 5}
    np.testing.assert_allclose(table["strength"], [5 / 3, 4 / 3, 0, -1, -2], atol=1e-12)
    np.testing.assert_allclose(table["p_best"], [2 / 3, 1 / 3, 0, 0, 0])
    assert table[["rank_lower", "rank_upper"]].to_numpy()[:3].tolist() == [[1, 2], [1, 2], [3, 3]]
    assert table["observed_mean_rank"].tolist() == [1.5, 2.5, 4.0, 4.0, 3.0]


def test_a_free_order_on_subsets_ranks_by_the_place_among_as_many():
    available = np.array([[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]], bool)
    data = Dense(np.array([[0, 1, 2, -1, -1], [2, 3, 4, -1, -1]]), available)
    places = np.zeros(5)
    for shown in itertools.combinations(range(5), 3):
        places[list(shown)] += enumerated(shown, LOGITS[0], MIXED) @ np.arange(3)
    table = epl.analysis.leaderboard(written([MIXED], LOGITS[:1], data))
    assert list(table.index) == ["abcde"[item] for item in places.argsort()]


@pytest.mark.filterwarnings("ignore:.*forward order")
def test_groups_that_never_meet_are_reported_and_the_unbeaten_are_finite():
    rows = [("a", "b", "a")] * 9 + [("c", "d", "d"), ("d", "e", "d"), ("a", "c", "tie")]
    table = pd.DataFrame(rows, columns=["x", "y", "winner"])
    data = epl.read_rankings(table, layout="pairs", columns=list(table), ties="hidden")
    idata = epl.fit(data, draws=400, progressbar=False, random_seed=0)
    with pytest.warns(UserWarning, match="2 groups that never meet.*'c'.*'a'"):
        board = epl.analysis.leaderboard(idata)
    assert np.isfinite(board.to_numpy(float)).all()
    assert "never meet" in epl.summary(idata, checks=False).description


@pytest.mark.parametrize("n_items", [5, 1000])
def test_the_plot_shows_the_top(n_items):
    orders = [MIXED] * 3 if n_items == 5 else [np.arange(n_items)] * 3
    logits = np.random.default_rng(0).normal(size=(3, n_items))
    draws = written(orders, logits, Dense.of(np.arange(n_items)[None]))
    ax = epl.plots.leaderboard(draws)
    top = epl.analysis.leaderboard(draws).index[:30]
    assert [label.get_text() for label in ax.get_yticklabels()] == list(top)
    assert ax.figure.get_figheight() < 10
    plt.close(ax.figure)


def test_a_pair_with_no_result_is_no_draw():
    games = [([[0], [1]], []), ([[0, 1]], []), ([], [0, 1]), ([[1]], [0]), ([[1]], [])]
    counted = _observed(ragged(2, games, are_draws=True))
    found = [counted[name].tolist() for name in ("n", "wins", "draws", "losses")]
    assert found == [[4, 5], [1, 1], [1, 1], [1, 1]]
