"""An option of pm.sample takes effect, or is refused, or is said to have none. So with checks."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_epl as epl
from pymc_epl.analysis import diagnostics
from pymc_epl.analysis.checks.convergence import GROUPS_CHECKED_KEY
from pymc_epl.models.example import simulated_rankings

DATA = simulated_rankings()
DATA = DATA.with_covariates(pd.DataFrame({"ranker": range(len(DATA))}).eval("side = ranker % 2"))
GAMES = pd.DataFrame({"a": [1, 1, 2, 1, 3], "b": [1, 2, 1, 3, 1], "c": [3, 3, 2, 2, 2]})
QUICK = {"draws": 10, "tune": 10, "chains": 1, "random_seed": 1, "quiet": True}
GIBBS = {"moves": [epl.moves.AugmentedGibbs(), epl.moves.OrderGibbs()]}
BOTH = ["forward", "backward"]


def fitted(data=DATA, **options):
    """The result, and the options that were said to have no effect."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        idata = epl.fit(data, **QUICK | options)
    told = [str(each.message) for each in caught if "no effect" in str(each.message)]
    return idata, [name for text in told for name in text.partition(" no ")[0].split("`")[1::2]]


@pytest.mark.parametrize("model", [{}, {"order": BOTH}, {"components": 2, "epl": GIBBS}])
def test_options_for_nuts_where_there_is_none(model):
    nuts = {"max_treedepth": 5}
    idata, idle = fitted(target_accept=0.99, nuts=nuts, init="adapt_diag", n_init=None, **model)
    assert idle == ["target_accept", "nuts", "init"] and nuts == {"max_treedepth": 5}
    is_mixture = "components" in model
    assert not np.isnan(idata.sample_stats["unvisited_mass"]).any()
    assert not diagnostics(idata).unchecked
    if is_mixture:  # as it was once stored
        idata.sample_stats["unvisited_mass"].values[:] = 0
        del idata.sample_stats["audit_starts"]
    found = diagnostics(idata)
    assert found.chains["unvisited_mass"].isna().all() == len(found.unchecked) == is_mixture


@pytest.mark.parametrize("model", [{"order": "forward"}, {"formula": "item"}])
def test_target_accept_sets_the_size_of_hamiltonian_steps(model):
    sizes = []
    for target in (0.5, 0.999):
        idata, idle = fitted(target_accept=target, tune=100, init=None, **model)
        sizes.append(idata.sample_stats["step_size"].values[0, -1])
        assert not idle and not diagnostics(idata).unchecked
    assert sizes[1] < 0.8 * sizes[0]


def test_options_that_the_compiled_sampler_cannot_use():
    options = {"mp_ctx": "spawn", "blas_cores": "auto", "compute_convergence_checks": True}
    idata, idle = fitted(order=BOTH, thin=1, **options)
    assert idle == ["compute_convergence_checks", "mp_ctx"]
    assert not diagnostics(idata).unchecked
    short = diagnostics(idata.isel(draw=range(5)))
    assert set(short.quantities["verdict"]) == {"not checked"} and len(short.unchecked) == 1


def test_groups_are_checked_unless_an_older_release_stored_them():
    idata, idle = fitted(order_by="side", jitter_max_retries=3)
    assert idle == ["jitter_max_retries"] and not diagnostics(idata).unchecked
    idata, _ = fitted(order_by="side")
    del idata.posterior.attrs[GROUPS_CHECKED_KEY]
    idata.sample_stats["unvisited_mass"].values[:] = 0
    found = diagnostics(idata)
    assert found.unchecked and found.chains["unvisited_mass"].isna().all()


def test_another_library_may_sample_rankings_with_draws(monkeypatch):
    """It calls no callback, and PyMC 6 refuses one. The real one compiles for long."""
    games, passed = epl.read_rankings(GAMES, layout="ranks", ties="draw"), {}
    drawn = fitted(games)[0]
    monkeypatch.setattr(pm, "sample", lambda **options: passed.update(options) or drawn)
    idata, idle = fitted(games, nuts_sampler="numpyro", target_accept=0.9, n_init=5)
    assert idata is drawn and idle == ["n_init"]
    assert passed["target_accept"] == 0.9 and not passed.keys() & {"callback", "trace"}
    with pytest.raises(ValueError, match="Only PyMC's own steps take `callback`"):
        epl.fit(games, nuts_sampler="numpyro", callback=print)


@pytest.mark.parametrize("model", [{}, {"order": "forward"}, {"formula": "item"}])
@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"target_accept": 99}, "target_accept is 99. Give a probability"),
        ({"nuts": 0.9}, "nuts is 0.9. Give a dict"),
        ({"draw": 5}, "`draw` is not an option.*Did you mean `draws`"),
        ({"max_treedepth": 5}, 'pass nuts={"max_treedepth"'),
    ],
)
def test_a_bad_option_is_named(model, option, message):
    with pytest.raises(ValueError, match=message):
        epl.fit(DATA, **model, **option)
