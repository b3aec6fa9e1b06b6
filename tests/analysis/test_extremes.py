"""Numbers at the ends of the floating-point range, and settings that must change nothing."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_epl as epl
from pymc_epl import analysis
from pymc_epl.analysis.checks.loo import stacking_weights
from tests import oracle
from tests.analysis.conftest import BACKWARD, FORWARD, ZIGZAG, P
from tests.analysis.results import around, constant, own, standard

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:pymc_epl")


@pytest.mark.parametrize("level", [0.0, -900.0, -1e6])
def test_stacking_weights_depend_on_ratios_alone(level):
    # Three rankers favour one model by 3 to 1 and two the other: 3 / (1 + 2w) = 2 / (3 - 2w).
    elpd = np.log([[3.0, 1, 0.5]] * 3 + [[1, 3, 0.5]] * 2)
    np.testing.assert_allclose(stacking_weights(elpd + level), [0.7, 0.3, 0], atol=1e-5)
    apart = np.array([[0.0, -2000]] * 9 + [[-2000, 0]])
    np.testing.assert_allclose(stacking_weights(apart + level), [0.9, 0.1], atol=1e-5)


def test_long_rankings_give_the_weight_to_the_better_fit(rng):
    p, rho = np.exp(np.linspace(1, -1, 200)), np.arange(200)
    y = oracle.simulate(p, rho, 20, rng)
    fits = {
        name: own(y, p=around(each, rng, concentration=1e4), rho=constant(rho))
        for name, each in (("worse", p**0.1), ("right", p))
    }
    table = analysis.compare({k: analysis.read_draws(v, p="p", rho="rho") for k, v in fits.items()})
    assert table["elpd"].max() / 20 < -745
    assert table["weight"]["right"] == pytest.approx(1, abs=1e-3)


def test_no_setting_of_arviz_changes_a_table(rng):
    y = oracle.simulate(P, ZIGZAG, 30, rng)
    fits = {str(rho): standard(around(P, rng), constant(rho), y) for rho in (ZIGZAG, FORWARD)}
    settings = {
        "stats.ic_scale": "deviance",
        "stats.ic_compare_method": "pseudo-BMA",
        "stats.information_criterion": "waic",
        "stats.ic_pointwise": False,
        "stats.ci_prob": 0.5,
        "stats.round_to": 1,
        "data.index_origin": 1,
        "data.sample_dims": ["sample"],
    }
    table, text = analysis.compare(fits), str(epl.summary(fits[str(ZIGZAG)]))
    with az.rc_context({key: value for key, value in settings.items() if key in az.rcParams}):
        pd.testing.assert_frame_equal(analysis.compare(fits), table)
        assert str(epl.summary(fits[str(ZIGZAG)])) == text


@pytest.mark.parametrize("by_model", [False, True])
@pytest.mark.parametrize("log_scale", [-2000, -743, -707, 2000])
def test_draws_whose_scale_is_out_of_range_give_the_same_tables(by_model, log_scale, rng):
    y = oracle.simulate(P, FORWARD, 30, rng)
    is_mirrored = rng.random((2, 100, 1)) < 0.3
    rho, p = np.where(is_mirrored, BACKWARD, FORWARD), np.where(is_mirrored, np.flip(P), P)
    with np.errstate(over="ignore"):
        stored = np.exp(np.log(p) + log_scale * (rng.random((2, 100, 1)) < 0.4))
    with pm.Model() as model:
        supports = pm.Gamma("p", 0.001, 0.001, shape=4)
        epl.EPL("y", supports / supports.sum(), epl.ReferenceOrder("rho", 4), observed=y)
    how = {"model": model} if by_model else {"p": "p", "rho": "rho"}
    lost, kept = (analysis.read_draws(own(y, p=each, rho=rho), **how) for each in (stored, p))
    np.testing.assert_allclose(lost.parts[0].log_p, kept.parts[0].log_p, atol=1e-9)
    if not by_model:
        assert "stored as zero or infinity" in epl.summary(lost, checks=False).description


def test_two_supports_that_underflow_keep_their_ratio(rng):
    y = np.tile([0, 1, 3, 2], (10, 1))
    logits = np.array([0.0, 0, -3, 0]) - np.outer(rng.uniform(50, 2000, 200), [0, 0, 1, 1])
    idata = standard(np.exp(logits).reshape(2, 100, 4), constant(FORWARD), y)
    above = analysis.pairwise_probabilities(idata).loc["D", "C"]
    assert above == pytest.approx(1 / (1 + np.exp(-3)), abs=0.003)


def test_ratios_that_no_draw_holds_are_a_problem():
    idata = standard(constant([0.5, 0.5, 0, 0]), constant(FORWARD), np.tile(FORWARD, (5, 1)))
    with pytest.warns(UserWarning, match="no other draw shows their ratios"):
        assert "stored as zero" in epl.summary(idata, checks=False).problems[0]


def test_a_vague_gamma_prior_is_stored_with_its_ratios(rng):
    y = oracle.simulate(P, ZIGZAG, 60, rng)
    with pm.Model():
        p = pm.Gamma("p", 0.001, 0.001, shape=4)
        epl.EPL("y", p, epl.ReferenceOrder("rho", 4), observed=y)
        idata = pm.sample(
            1000, tune=100, chains=1, random_seed=0, quiet=True, compute_convergence_checks=False
        )
    stored = idata.posterior["p"].values[0]
    assert stored.min() > 1e-305
    # The scale is still the prior's: Gamma(0.004, 0.001) is below 1e-100 with probability 0.388.
    assert (stored.sum(axis=1) < 1e-100).mean() == pytest.approx(0.388, abs=0.06)
    assert np.isfinite(epl.summary(idata).supports["mean"]).all()
