"""ArviZ's own functions take the view, and say what ours say."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_epl as epl
from pymc_epl._compat import groups_of
from pymc_epl.analysis import arviz_view, diagnostics, to_arviz
from tests import oracle
from tests.analysis.conftest import BACKWARD, FORWARD, ZIGZAG, P
from tests.analysis.results import around, constant, own, standard
from tests.distributions.test_habits import rankings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"draws": 150, "tune": 100, "chains": 2, "progressbar": False, "random_seed": 1}
FITS = {
    "free": ("whole", {}),
    "draws": ("draws", {}),
    "groups": ("tops", {"formula": "price + (1 | item)", "order_by": "region"}),
    "unrestricted": ("whole", {"constrained": False}),
    "listed": ("hidden", {"order": ["forward", "backward"]}),
    "pooled": ("subsets", {"order": "backward"}),
    "weights": ("weights", {}),
    "mixture": ("whole", {"components": 2}),
    "formula with draws": ("draws", {"formula": "price + item"}),
}


def elpd(view):
    found = az.loo(view)
    return found.elpd_loo if hasattr(found, "elpd_loo") else found.elpd


def assert_tables_work(view):
    assert not az.summary(view).isna().any(axis=None)
    assert np.isfinite(elpd(view))
    assert len(az.compare({"one": view, "other": view.isel(draw=slice(20, None))})) == 2


def assert_plots_work(view):
    with az.rc_context({"plot.max_subplots": 200}):
        for plot in (az.plot_trace, az.plot_rank, az.plot_forest, az.plot_energy):
            plot(view)
            plt.close("all")
        names = list(view.posterior.data_vars)
        az.plot_pair(view, var_names=[name for name in names if view.posterior[name].ndim < 4])
        plt.close("all")


def assert_r_hats_agree(idata, **options):
    theirs = az.rhat(to_arviz(idata, **options))
    ours = diagnostics(idata, **options).quantities["r_hat"]
    for name in theirs.data_vars:
        ending = {"p": "supports (worst)", "w": "weights (worst)"}.get(name)
        is_own = ours.index.isin([f"variable {name}", f"variable {name} (worst)"])
        rows = ours[is_own if is_own.any() else ours.index.str.endswith(ending)]
        # Supports are normalised again, and rounding may swap the two beside their median.
        tolerance = 1e-9 if is_own.any() else 1e-3
        assert rows.max() == pytest.approx(float(theirs[name].max()), abs=tolerance), name


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(name, marks=pytest.mark.slow if at > 2 else ()) for at, name in enumerate(FITS)
    ],
)
def fitted(request):
    kind, options = FITS[request.param]
    return epl.fit(rankings(kind), **options, **QUICK)


def test_tables_of_every_kind_of_fit(fitted):
    before = {name: group.copy(deep=True) for name, group in groups_of(fitted).items()}
    view = to_arviz(fitted)
    assert_tables_work(view)
    assert_r_hats_agree(fitted)
    assert groups_of(fitted).keys() == before.keys()
    assert all(group.identical(before[name]) for name, group in groups_of(fitted).items())
    ours = epl.analysis.compare({"one": fitted, "other": fitted})["elpd"].iloc[0]
    assert elpd(view) == pytest.approx(ours, abs=0.1)


@pytest.mark.slow
def test_plots_of_every_kind_of_fit(fitted):
    assert_plots_work(to_arviz(fitted))


def made(rng, rho, y=None):
    y = oracle.simulate(P, ZIGZAG, 10, rng) if y is None else y
    stats = {"log_posterior": rng.normal(size=rho.shape[:2])}
    return standard(around(P, rng, rho.shape[:2]), rho, y, stats=stats)


def test_a_certain_order_is_left_out(rng):
    idata = made(rng, constant(ZIGZAG))
    view = to_arviz(idata)
    assert list(view.posterior.data_vars) == ["p"]
    assert (view.sample_stats["energy"] == -idata.sample_stats["log_posterior"]).all()
    assert_tables_work(view)
    with pytest.raises(ValueError, match="view from to_arviz"):
        epl.summary(view)


@pytest.mark.parametrize("n_others", [1, 100])
def test_an_order_becomes_two_numbers(rng, n_others):
    """With one stray draw, or with exactly half of them."""
    rho = constant(ZIGZAG)
    rho.reshape(-1, 4)[1::2][:n_others] = BACKWARD
    view, is_other = to_arviz(idata := made(rng, rho)), rho[..., 0] == 3
    assert (view.posterior["rho_first"] == np.where(is_other, 4, 1)).all()
    assert (view.posterior["rho_distance"] == 3 * is_other).all()
    assert_r_hats_agree(idata)
    if n_others == 1:
        assert_tables_work(view)
        assert_plots_work(view)


def test_the_log_likelihood_leaves_out_rankings_that_say_nothing(rng):
    y = np.array([FORWARD, [-1] * 4, BACKWARD])
    idata = made(rng, constant(ZIGZAG), y)
    found = to_arviz(idata).log_likelihood["y"]
    assert found["ranker"].values.tolist() == [0, 2]
    exact = oracle.log_probability(y[2], np.log(idata.posterior["p"].values), ZIGZAG)
    np.testing.assert_allclose(found.sel(ranker=2), exact)


def test_a_ranking_whose_likelihood_never_changes_is_no_obstacle():
    table = pd.DataFrame({"a": [*"xyzxyzxx"], "b": [*"yzxzxyyz"], "winner": "a"})
    data = epl.read_rankings(table, layout="pairs", columns=["a", "b", "winner"])
    data = data.with_covariates(pd.DataFrame({"item": [*"xyz"], "size": [1, 1, 2]}))
    idata = epl.fit(data, formula="size", **QUICK)
    ours = epl.analysis.compare({"one": idata, "other": idata})["elpd"].iloc[0]
    assert_tables_work(view := to_arviz(idata))
    assert elpd(view) == pytest.approx(ours, abs=0.1)


def test_constant_entries_go_and_a_stuck_variable_is_a_problem(rng):
    y, shape = oracle.simulate(P, FORWARD, 10, rng), (2, 200)
    with pm.Model() as model:
        epl.PlackettLuce("y", logit_p=pm.Normal("worth", shape=4), observed=y)
    worth, stuck = rng.normal(size=(*shape, 4)), rng.normal([[0], [3]], size=shape)
    anchored = ("item",), worth - worth[..., :1]
    idata = own(y, {"item": [*"abcd"]}, worth=worth, anchored=anchored, stuck=stuck, one=0 * stuck)
    view = to_arviz(idata, model=model)
    assert list(view.posterior.data_vars) == ["worth", "anchored", "stuck"]
    assert view.posterior["anchored_entry"].values.tolist() == [*"bcd"]
    assert_r_hats_agree(idata, model=model)
    [problem] = diagnostics(idata, model=model).problems
    assert "variable stuck" in problem


def test_a_log_likelihood_too_large_to_hold_is_refused(rng, monkeypatch):
    monkeypatch.setattr(arviz_view, "_MOST_CELLS", 900)
    with pytest.raises(ValueError, match=r"log_likelihood=False.*None, None, 3"):
        to_arviz(idata := made(rng, constant(ZIGZAG)))
    assert "log_likelihood" not in groups_of(to_arviz(idata, log_likelihood=False))
