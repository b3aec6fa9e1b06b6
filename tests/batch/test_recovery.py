import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_epl as epl
from pymc_epl import study
from pymc_epl.batch import replicate
from pymc_epl.batch.replicate import Replicate, score, simulate
from tests.batch.helpers import SMALL, Serial

ORDERS_OF_THREE = [(0, 1, 2), (0, 2, 1), (2, 0, 1), (2, 1, 0)]


def probability(ordering, rho, p):
    picked = p[..., [ordering[place] for place in rho]]
    return np.prod([picked[..., t] / picked[..., t:].sum(axis=-1) for t in range(len(rho))], axis=0)


def posterior_of_orders(orderings):
    """For three items, by the midpoint rule on the simplex."""
    first, second = np.meshgrid(*[(np.arange(200) + 0.5) / 200] * 2)
    p = np.stack([first, (1 - first) * second, (1 - first) * (1 - second)], axis=-1)
    evidences = [
        (np.prod([probability(row, rho, p) for row in orderings], axis=0) * (1 - first)).sum()
        for rho in ORDERS_OF_THREE
    ]
    return np.array(evidences) / sum(evidences)


def test_has_a_row_for_each_fit(serial_fits):
    names = ["n_items", "n_rankings", "replicate", "recovered", "kendall", "mode_mass"]
    assert list(serial_fits.columns) == names
    assert serial_fits.values[:, :3].tolist() == [[k, 12, r] for k in (4, 5) for r in range(6)]
    assert serial_fits["recovered"].dtype == bool
    assert serial_fits["recovered"].equals(serial_fits["kendall"] == 0)
    assert serial_fits["mode_mass"].nunique() > 6


def test_rankings_follow_the_model():
    samples = (simulate(Replicate(4, 20_000, number), 2, "uniform") for number in range(20))
    # An order that is its own inverse would hide a confusion of stages and places.
    sample = next(each for each in samples if (each.rho != np.argsort(each.rho)).any())
    possible = list(itertools.permutations(range(4)))
    seen = [(sample.orderings == ordering).all(axis=1).sum() for ordering in possible]
    expected = [20_000 * probability(ordering, sample.rho, sample.p) for ordering in possible]
    assert stats.chisquare(seen, expected).pvalue > 0.001


@pytest.mark.parametrize(
    ("supports", "law"), [("uniform", stats.uniform), ("prior", stats.beta(1, 2))]
)
def test_truths_follow_the_design(supports, law):
    truths = [simulate(Replicate(3, 1, number), 0, supports) for number in range(1000)]
    orders = [tuple(truth.rho) for truth in truths]
    counts = [orders.count(order) for order in ORDERS_OF_THREE]
    assert sum(counts) == 1000
    assert stats.chisquare(counts).pvalue > 0.001
    assert stats.kstest([truth.p[0] for truth in truths], law.cdf).pvalue > 0.001


def test_score_takes_the_most_frequent_order():
    draws = np.array([[0, 1, 2], [2, 0, 1], [2, 0, 1], [2, 1, 0], [2, 0, 1]])
    assert score(draws, np.array([2, 0, 1])) == (True, 0.0, 0.6)
    assert score(draws, np.array([0, 1, 2])) == (False, 2 / 3, 0.6)


def test_mode_mass_is_the_exact_posterior_probability():
    fits = study.recovery(3, 8, 4, random_seed=5, draws=4000, executor=Serial())
    for fit in fits.itertuples():
        sample = simulate(Replicate(3, 8, fit.replicate), 5, "uniform")
        exact = posterior_of_orders(sample.orderings).max()
        # The default sweep gives over half an effective draw a draw.
        assert abs(fit.mode_mass - exact) < 4 * np.sqrt(exact * (1 - exact) / 2000)


def test_the_moves_reach_the_sampler():
    with pytest.warns(UserWarning, match="For replicate 0 .* changes the reference order"):
        fits = study.recovery(
            **SMALL | {"n_items": 4, "replicates": 1, "draws": 50, "tune": 0},
            moves=[epl.moves.AugmentedGibbs()],
            executor=Serial(),
        )
    assert fits["mode_mass"].tolist() == [1.0]


def test_large_samples_give_the_true_order():
    fits = study.recovery(5, 10_000, 3, random_seed=0, draws=200, executor=Serial())
    assert fits["recovered"].all()


def test_a_row_does_not_depend_on_what_ran_before(serial_fits):
    settings = replicate.Settings(7, "uniform", SMALL["draws"], SMALL["tune"], None)
    replicate._model_and_step.cache_clear()
    for row in serial_fits.values[:-4:-1].tolist():
        assert list(replicate.fit_replicate(Replicate(*row[:3]), settings)) == row[3:]
    assert replicate._model_and_step.cache_info().misses == 1


def test_a_fresh_seed_is_reported():
    options = SMALL | {"n_items": 4, "replicates": 1, "executor": Serial()}
    first, second = (study.recovery(**options | {"random_seed": None}) for _ in range(2))
    assert first.attrs["random_seed"] != second.attrs["random_seed"]
    assert study.recovery(**options | first.attrs).equals(first)


def test_table_has_means_errors_and_the_published_figures():
    fits = pd.DataFrame(
        {
            "n_items": [5, 5, 6],
            "n_rankings": 50,
            "recovered": [True, False, True],
            "kendall": [0.0, 0.4, 0.0],
            "mode_mass": [0.9, 0.7, 1.0],
        }
    )
    table = study.table(fits)
    expected = [2, 0.5, 0.5, 0.56, 0.2, 0.2, 0.27, 0.8, 0.1, 0.77]
    assert table.loc[(5, 50)].tolist() == pytest.approx(expected)
    assert table.loc[(6, 50)].filter(like="_paper").isna().all()
    with pytest.raises(ValueError, match="no column 'kendall'"):
        study.table(fits.drop(columns="kendall"))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("n_items", 1, "n_items=1 .* from 2"),
        ("n_items", [5, 5], r"n_items=\[5, 5\] .* each once"),
        ("n_items", [], "one size or more"),
        ("n_rankings", 2.5, "n_rankings=2.5"),
        ("n_rankings", "50", "n_rankings='50'"),
        ("replicates", 0, "replicates=0"),
        ("draws", 0, "draws=0"),
        ("tune", -1, "tune=-1"),
        ("random_seed", -1, "random_seed=-1"),
        ("supports", "gamma", "supports='gamma'"),
        ("moves", "paper", "moves='paper'"),
        ("executor", 4, "executor=4 .*get_executor"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(name, value, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        study.recovery(**SMALL | {name: value}, checkpoint=tmp_path / "study.jsonl")
    assert not list(tmp_path.iterdir())
