"""The kernel for ballots under the backward order, against sums over permutations."""

import itertools

import numpy as np
import pytest

import pymc_epl as epl
from pymc_epl.inference.ballots import add_ballots
from pymc_epl.inference.race_density import RaceDensity, informative_rows


def backward_density(orderings):
    data = epl.Rankings.from_orderings(orderings)._ragged
    rows = informative_rows(data)
    return RaceDensity(data, rows, np.arange(data.n_items)[::-1], False), rows


def ballots(rng, n_items, n_ballots, longest):
    orderings = rng.permuted(np.tile(np.arange(n_items), (n_ballots, 1)), axis=1)
    orderings[np.arange(n_items) >= rng.integers(1, longest + 1, (n_ballots, 1))] = -1
    return orderings


def enumerated(orderings, logits):
    total = 0.0
    for ballot in orderings:
        named = ballot[ballot >= 0]
        rest = np.setdiff1d(np.arange(len(logits)), named)
        p = np.exp(logits)[[[*named, *ending] for ending in itertools.permutations(rest)]]
        total += np.log((p / p.cumsum(axis=1)).prod(axis=1).sum())
    return total


@pytest.mark.parametrize(("n_items", "spread"), [(3, 1.0), (4, 0.0), (6, 1.0), (6, 6.0)])
def test_value_and_gradient_are_those_of_the_sum_over_permutations(n_items, spread):
    rng = np.random.default_rng(n_items)
    orderings, logits = ballots(rng, n_items, 30, n_items), rng.normal(0, spread, n_items)
    density = backward_density(orderings)[0]
    assert np.isfinite(add_ballots(density.ballots, logits, True, np.zeros(n_items)))
    value, gradient = density(logits)
    assert value == pytest.approx(enumerated(orderings, logits), abs=1e-8)
    steps = 1e-5 * np.eye(n_items)
    rises = [enumerated(orderings, logits + h) - enumerated(orderings, logits - h) for h in steps]
    np.testing.assert_allclose(gradient, np.array(rises) / 2e-5, atol=1e-6)


@pytest.mark.parametrize("spread", [0.0, 0.7, 4.0, 12.0, 40.0])
@pytest.mark.parametrize(("n_items", "longest"), [(14, 14), (25, 3), (40, 40), (62, 5), (63, 2)])
def test_it_agrees_with_the_general_likelihood_however_wide_the_logits(n_items, longest, spread):
    rng = np.random.default_rng(longest)
    density, rows = backward_density(ballots(rng, n_items, 200, longest))
    logits = rng.normal(0, spread, n_items)
    value, [gradient] = rows.gradient(logits[None], density.rho)
    assert density(logits)[0] == pytest.approx(value, abs=1e-6)
    np.testing.assert_allclose(density(logits)[1], gradient, atol=1e-6)
