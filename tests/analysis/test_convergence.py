import warnings

import arviz as az
import numpy as np
import pytest
from scipy.signal import lfilter

import pymc_epl as epl
from pymc_epl import analysis
from pymc_epl.analysis.checks.convergence import warn_if_unreliable
from pymc_epl.analysis.draws.chain_statistics import effective_size, r_hat, slowest
from tests import oracle
from tests.analysis.conftest import BACKWARD, FORWARD, ZIGZAG, P
from tests.analysis.results import around, constant, standard

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SHAPE = (4, 300)


def result(rng, rho, **stats):
    stats = {"log_posterior": rng.normal(size=rho.shape[:2])} | stats
    return standard(around(P, rng, rho.shape[:2]), rho, [FORWARD], stats=stats)


def test_a_certain_order_reads_as_certain(rng):
    found = analysis.diagnostics(result(rng, constant(ZIGZAG, SHAPE)))
    assert found.quantities.loc["order 1 4 2 3"].tolist() == [1.0, 1200.0, "certain"]
    assert not found.quantities.isna().any(axis=None)
    assert found.problems == ()


@pytest.mark.parametrize("shape", [(1, 500), (2, 150), (4, 100), (4, 1000)])
def test_independent_draws_never_warn(rng, shape):
    orders = np.array(oracle.constrained_orders(4))
    with warnings.catch_warnings():
        warnings.simplefilter("error", analysis.ConvergenceWarning)
        for _ in range(5):
            rho = rng.choice(orders, shape, p=rng.dirichlet(np.full(8, 0.3)))
            warn_if_unreliable(result(rng, rho))


def test_a_brief_visit_to_a_rare_mode_is_no_problem(rng):
    rho = constant(ZIGZAG, SHAPE)
    rho[1, 50:60] = BACKWARD
    found = analysis.diagnostics(result(rng, rho))
    assert found.problems == ()
    assert found.quantities["verdict"]["first choice"] == "nearly certain"
    assert list(found.chains["mode_switches"]) == [0, 2, 0, 0]
    assert list(found.chains["orders_visited"]) == [1, 2, 1, 1]


def test_chains_stuck_in_different_modes(rng):
    rho = constant(ZIGZAG, SHAPE)
    rho[3] = BACKWARD
    idata = result(rng, rho)
    with pytest.warns(analysis.ConvergenceWarning) as caught:
        warn_if_unreliable(idata)
    assert "disagree on the first choice" in str(caught[0].message)
    overview = epl.summary(idata, checks=False)
    assert overview.problems == tuple(str(each.message) for each in caught)
    assert overview.convergence["r_hat"]["first choice"] == np.inf
    assert "WARNING: The chains disagree" in str(overview)


def test_a_slow_log_posterior(rng):
    walk = rng.normal(size=SHAPE).cumsum(axis=1)
    [problem] = analysis.diagnostics(
        result(rng, constant(ZIGZAG, SHAPE), log_posterior=walk)
    ).problems
    assert "log posterior" in problem and "Raise `tune` and `draws`" in problem


@pytest.mark.parametrize(("last", "n_problems"), [(0.09, 0), (0.1, 1)])
def test_only_the_last_unvisited_mass_counts(rng, last, n_problems):
    unvisited = np.zeros(SHAPE)
    unvisited[:, :100], unvisited[2, 100:] = 0.6, last
    found = analysis.diagnostics(result(rng, constant(ZIGZAG, SHAPE), unvisited_mass=unvisited))
    assert ["1 of 4 chains never visited" in each for each in found.problems] == [True] * n_problems


def test_too_few_draws(rng):
    overview = epl.summary(result(rng, constant(ZIGZAG, (1, 2))))
    assert overview.problems == ("2 draws a chain are too few to check. Raise `draws`.",)


def test_switched_labels_are_noticed(rng):
    rho = constant([FORWARD, BACKWARD], SHAPE)
    rho[0] = rho[0, :, ::-1]
    weights = rng.dirichlet([9, 9], SHAPE)
    idata = standard(around(np.array([P, P]), rng, SHAPE), rho, [FORWARD], w=weights)
    assert "component 0" in (problem := analysis.diagnostics(idata).problems[0])
    assert "relabel" in problem


def test_a_real_fit_has_no_problems(sport):
    found = analysis.diagnostics(sport)
    assert found.problems == ()
    assert (found.chains["mode_switches"] > 0).all()


@pytest.mark.parametrize("memory", [-0.6, 0.0, 0.9, 0.999])
@pytest.mark.parametrize("shape", [(2, 9), (2, 12), (4, 501)])
def test_the_statistics_are_those_of_arviz(memory, shape):
    values = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=shape))
    is_high = values > np.median(values)
    for series, (size, spread) in (
        (values, ("bulk", "rank")),
        (values.round(), ("bulk", "rank")),
        (is_high, ("mean", "split")),
    ):
        assert effective_size(series) == pytest.approx(az.ess(1.0 * series, method=size))
        with np.errstate(divide="ignore"):
            assert r_hat(series) == pytest.approx(az.rhat(1.0 * series, method=spread))


def test_of_many_supports_the_slow_and_the_stuck_are_judged():
    logs = np.random.default_rng(0).normal(size=(4, 200, 3000))
    logs[..., 17] = logs[:, ::20, 17].repeat(20, axis=1)
    logs[0, :, 2900] += 1
    assert {17, 2900} <= set(slowest(np.exp(logs)))
