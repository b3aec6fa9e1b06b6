"""Real rankings of subsets, too large to enumerate."""

import arviz as az
import choix
import numpy as np
import pymc as pm
import pytest
from scipy.special import log_softmax

import pymc_epl as epl
from tests.checks import SIGMAS, sample


@pytest.fixture(scope="module", params=["nascar.csv", "cities.soi"])
def data(request, data_dir):
    return epl.read_rankings(data_dir / request.param, unranked="unseen")


def test_chains_agree(data):
    idata = sample(epl.build_model(data), 1000, tune=150)
    assert float(az.rhat(idata.posterior["p"].to_dataset())["p"].max()) <= 1.01
    assert az.rhat(idata.sample_stats["lp"].values) <= 1.01


def test_forward_supports_agree_with_choix(data):
    with pm.Model() as model:
        p = pm.Dirichlet("p", np.ones(data.n_items))
        epl.PlackettLuce("y", p, available=data.available, observed=data.orderings)
        idata = sample(model, 600, tune=100, chains=2, step=epl.EPLStep())
    logs = np.log(idata.posterior["p"].values).reshape(-1, data.n_items)
    rankings = [row[row >= 0].tolist() for row in data.orderings]
    # With alpha=1 choix finds the mode of the log supports under this same prior.
    modes = log_softmax(choix.mm_rankings(data.n_items, rankings, alpha=1.0, tol=1e-5))
    # An item that never wins has a log-exponential posterior, whose mean is 0.45 sd off its mode.
    offsets = np.abs(logs.mean(axis=0) - modes) / logs.std(axis=0)
    assert offsets.max() < 0.45 + SIGMAS / np.sqrt(600)
    assert np.corrcoef(logs.mean(axis=0), modes)[0, 1] > 0.98
