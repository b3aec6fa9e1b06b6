import numpy as np
import pytest

import pymc_epl as epl
from pymc_epl import analysis
from tests import oracle
from tests.analysis.conftest import BACKWARD, FORWARD, ZIGZAG, P
from tests.analysis.results import constant, standard


def simulated(kind, rng, n_rankers=300):
    """A result whose every draw is the truth, which makes its p-values uniform."""
    rho = (2, 0, 3, 1) if kind == "unrestricted" else BACKWARD if kind == "subsets" else ZIGZAG
    y, available = oracle.simulate(P, rho, n_rankers, rng), None
    if kind == "mixture":
        is_other = rng.random((n_rankers, 1)) < 0.4
        y = np.where(is_other, oracle.simulate(P, BACKWARD, n_rankers, rng), y)
        return standard(constant([P, P]), constant([rho, BACKWARD]), y, w=constant([0.6, 0.4]))
    if kind == "unreported":
        y[::2, 2:], y[1::4, 1:3] = -1, -1
    if kind == "subsets":
        available = np.arange(4) != rng.integers(5, size=(n_rankers, 1))
        for row, shown in zip(y, available, strict=True):
            items = np.flatnonzero(shown)
            picked = oracle.simulate(P[items], range(len(items))[::-1], 1, rng)[0]
            row[:] = [*items[picked], -1][:4]
    return standard(constant(P), constant(rho), y, available=available)


@pytest.mark.parametrize("kind", ["complete", "unrestricted", "unreported", "subsets", "mixture"])
def test_p_values_are_fair_on_data_from_the_model(kind, rng):
    p_values = [
        analysis.predictive_checks(simulated(kind, rng), n_replicates=100, random_seed=rng).table[
            "p_value"
        ]
        for _ in range(12)
    ]
    # Four standard errors of the mean of 12 uniform values.
    np.testing.assert_allclose(np.mean(p_values, axis=0), 0.5, atol=4 / 12)


def test_a_fit_of_simulated_data_passes_every_check(rng):
    data = epl.Rankings.from_orderings(oracle.simulate(P, ZIGZAG, 400, rng))
    idata = epl.fit(data, draws=200, tune=100, random_seed=1, progressbar=False)
    assert set(analysis.predictive_checks(idata).table["verdict"]) == {"ok"}


def test_a_wrong_order_fails_every_check(rng):
    idata = standard(constant(P), constant(BACKWARD), oracle.simulate(P, ZIGZAG, 300, rng))
    assert set(analysis.predictive_checks(idata).table["verdict"]) == {"misfit"}


def test_the_observed_statistics(rng):
    y = oracle.simulate(P, ZIGZAG, 50, rng)
    ranks = np.argsort(y, axis=1)
    found = analysis.predictive_checks(standard(constant(P), constant(ZIGZAG), y))
    observed = found.statistics["observed"]
    assert observed["first choices", "B"] == np.mean(y[:, 0] == 1)
    assert observed["pairwise preferences", "B above D"] == np.mean(ranks[:, 1] < ranks[:, 3])
    assert observed["item by place", "C 2nd"] == np.mean(y[:, 1] == 2)
    assert observed["rank correlations", "A with C"] == pytest.approx(np.corrcoef(ranks.T)[0, 2])


def test_a_place_that_nobody_reports_is_not_passed(rng):
    y = oracle.simulate(P, FORWARD, 50, rng)
    y[:, :2] = -1
    table = analysis.predictive_checks(standard(constant(P), constant(FORWARD), y)).table
    assert table["verdict"]["first choices"] == "no data"


def test_the_correlations_flag_a_single_epl_on_sport(sport):
    assert analysis.predictive_checks(sport).table["verdict"]["rank correlations"] == "misfit"
