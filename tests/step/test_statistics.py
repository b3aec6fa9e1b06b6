"""What `ModeJump`'s Hamiltonian steps record."""

import numpy as np
import pymc as pm
import pytest

from pymc_epl.analysis import diagnostics
from pymc_epl.inference.hmc import StepSize
from pymc_epl.moves._support_jump import SupportJump
from tests import oracle
from tests.checks import gamma_model, sample

FULL = oracle.simulate([8, 4, 2, 1], range(4), 60, np.random.default_rng(0))
TOP_TWO = np.where(np.arange(4) < 2, FULL, -1)


@pytest.fixture
def always_hamiltonian(monkeypatch):
    monkeypatch.setattr(SupportJump, "uses_hmc", property(lambda _: True, lambda *_: None), False)


@pytest.mark.usefixtures("always_hamiltonian")
def test_the_energy_is_that_of_the_draws_and_nuts_keeps_its_own():
    with gamma_model(TOP_TWO, among=["forward"]) as model:
        pm.Normal("other")
    idata = sample(model, 300, tune=30, chains=1, init="adapt_diag")
    stats = idata.sample_stats
    assert stats["diverging"].dims == stats["epl_diverging"].dims == ("chain", "draw")
    assert stats["epl_diverging"].dtype == bool and not stats["epl_diverging"].any()
    assert stats["epl_n_steps"].min() >= 1
    # Three log-ratios and their momenta each have half a unit of variance.
    assert stats["epl_energy"].var() == pytest.approx(3, rel=0.4)
    assert (stats["energy"] != stats["epl_energy"]).all()
    assert "diverged" not in str(diagnostics(idata, model=model).problems)
    stats["epl_diverging"].values[0, :30] = True
    assert "steps diverged in 30 draws" in str(diagnostics(idata, model=model).problems)


@pytest.mark.usefixtures("always_hamiltonian")
def test_a_divergence_is_recorded(monkeypatch):
    from_jump = SupportJump._nearest_gaussian

    def far_off(*arguments):
        laplace = from_jump(*arguments)
        return laplace._replace(mean=laplace.mean + np.array([300, -300, 0]))

    monkeypatch.setattr(SupportJump, "_nearest_gaussian", far_off)
    monkeypatch.setattr(StepSize, "update", lambda *_, **__: None)
    stats = sample(gamma_model(TOP_TWO), 20, tune=0, chains=1).sample_stats
    assert stats["diverging"].mean() > 0.5


def test_sweeps_with_no_such_step():
    stats = sample(gamma_model(TOP_TWO), 5, tune=0, chains=1).sample_stats
    assert np.isnan(stats["energy"]).all() and np.isfinite(stats["lp"]).all()
    assert not stats["diverging"].any() and not stats["n_steps"].any()
    assert "energy" not in sample(gamma_model(FULL), 5, tune=0, chains=1).sample_stats
