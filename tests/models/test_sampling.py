"""Whatever happens once sampling has begun, the draws come back, and say what happened."""

import signal
import warnings

import numpy as np
import pymc as pm
import pytensor
import pytest

import pymc_epl as epl
from pymc_epl.analysis import ConvergenceWarning
from pymc_epl.models import standard
from pymc_epl.models.example import simulated_rankings

DATA = simulated_rankings()
QUICK = {"draws": 30, "tune": 10, "chains": 3, "random_seed": 1, "quiet": True}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def whole():
    return epl.fit(DATA, **QUICK).posterior["p"].values


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def raise_interrupt():
    raise KeyboardInterrupt


def at(chain, index, action, seen=None):
    def callback(trace, draw):
        if seen is not None:
            seen.append(draw.chain)
        if (draw.chain, draw.draw_idx) == (chain, index):
            action()

    return callback


@pytest.mark.parametrize("run", [epl.fit, epl.compare_models])
@pytest.mark.parametrize(
    "option", [{"var_names": ["p"]}, {"return_inferencedata": False}, {"draws": 0}]
)
def test_what_could_not_be_read_is_refused_before_sampling(run, option, monkeypatch):
    monkeypatch.delattr(pm, "sample")
    with pytest.raises(ValueError, match=next(iter(option))):
        run(DATA, **option)


@pytest.mark.parametrize("option", [{"no_such": 1}, {"dims": {"p": ["ranker"]}}])
def test_a_failure_in_pymc_after_sampling_keeps_every_draw(option, whole):
    with pytest.warns(ConvergenceWarning, match="drew every draw"):
        idata = epl.fit(DATA, idata_kwargs=option, **QUICK)
    np.testing.assert_array_equal(idata.posterior["p"], whole)


def test_warnings_that_are_errors_are_shown_and_the_draws_returned(whole):
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("error")
        idata = epl.fit(DATA, var_names=["rho", "p"], **QUICK)
    assert ConvergenceWarning in [each.category for each in shown]
    np.testing.assert_array_equal(idata.posterior["p"], whole)


@pytest.mark.parametrize(
    ("name", "error"), [("relabel", MemoryError), ("warn_if_unreliable", KeyboardInterrupt)]
)
def test_a_failure_of_our_own_after_sampling_keeps_the_draws(name, error, monkeypatch):
    def fail(idata):
        raise error

    monkeypatch.setattr(standard, name, fail)
    with pytest.warns(ConvergenceWarning, match="draws are kept"):
        idata = epl.fit(DATA, components=1 + (name == "relabel"), **QUICK | {"chains": 1})
    assert idata.posterior.sizes["draw"] == 30
    assert "was stopped by" in idata.posterior.attrs["epl_problem"]


@pytest.mark.parametrize(
    ("chain", "index", "action", "shape"),
    [
        (0, 24, press_ctrl_c, (1, 15)),
        (1, 3, press_ctrl_c, (1, 30)),
        (1, 35, raise_interrupt, (1, 30)),
        (2, 20, press_ctrl_c, (2, 30)),
    ],
)
def test_ctrl_c_stops_keeps_what_is_finished_and_says_so(chain, index, action, shape, whole):
    seen = []
    with pytest.warns(ConvergenceWarning, match="stopped by an interrupt"):
        idata = epl.fit(DATA, callback=at(chain, index, action, seen), **QUICK)
    assert len(seen) == 40 * chain + index + 1
    np.testing.assert_array_equal(idata.posterior["p"], whole[: shape[0], : shape[1]])
    assert f"{shape[0]} x {shape[1]} draws" in epl.summary(idata, checks=False).problems[0]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_an_interrupt_that_pymc_swallows_is_noticed(monkeypatch, whole):
    step, calls = epl.EPLStep.step, iter(range(1000))
    monkeypatch.setattr(
        epl.EPLStep, "step", lambda *a: raise_interrupt() if next(calls) == 40 else step(*a)
    )
    with pytest.warns(ConvergenceWarning, match="stopped by an interrupt"):
        np.testing.assert_array_equal(epl.fit(DATA, **QUICK).posterior["p"], whole[:1])


def test_ctrl_c_before_the_first_draw_is_raised():
    with pytest.raises(KeyboardInterrupt):
        epl.fit(DATA, callback=at(0, 3, press_ctrl_c), **QUICK)


def test_ctrl_c_with_several_processes(whole):
    with pytest.warns(ConvergenceWarning, match="stopped by an interrupt"):
        idata = epl.fit(DATA, cores=2, callback=at(1, 30, press_ctrl_c), **QUICK)
    kept = idata.posterior["p"]
    # Which chains got furthest is a race, and they are numbered afresh.
    for chain in kept.values:
        assert sum(np.allclose(chain, own[: len(chain)]) for own in whole) == 1


def test_ctrl_c_with_another_backend(whole):
    backend = pm.backends.NDArray(model=epl.build_model(DATA))
    with pytest.warns(ConvergenceWarning, match="stopped by an interrupt"):
        idata = epl.fit(DATA, trace=backend, callback=at(0, 24, press_ctrl_c), **QUICK)
    np.testing.assert_allclose(idata.posterior["p"], whole[:1, :15], rtol=1e-12)


def test_an_interrupted_comparison_ranks_the_fits_that_finished():
    fits = iter(range(3))
    callback = at(1, 20, lambda: next(fits) == 2 and press_ctrl_c())
    with pytest.warns(ConvergenceWarning, match="lacks .'backward'"):
        table = epl.compare_models(DATA, callback=callback, **QUICK)
    assert list(table.index) == ["1 component", "forward"]
    assert "backward" in table.attrs["epl_problem"]


@pytest.fixture
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("components", [1, 2])
def test_find_map_says_that_it_does_not_search_orders(components, uncompiled):
    with pytest.warns(UserWarning, match="find_MAP cannot search") as shown:
        pm.find_MAP(model=epl.build_model(DATA, components=components), progressbar=False)
    assert {each.filename for each in shown if "cannot search" in str(each.message)} == {__file__}


def test_find_map_is_left_alone_when_the_order_is_known(recwarn, uncompiled):
    model = pm.observe(epl.build_model(DATA), {"rho": np.array([4, 0, 1, 3, 2])})
    assert pm.find_MAP(model=model, progressbar=False)["p"].argmax() == 3
    assert not [each for each in recwarn if "cannot search" in str(each.message)]


@pytest.mark.parametrize("components", [1, 2])
def test_fit_records_what_pymc_would(components):
    ours = epl.fit(DATA, components=components, **QUICK).posterior
    model = epl.build_model(DATA, components=components)
    theirs = pm.sample(model=model, cores=1, compute_convergence_checks=False, **QUICK)
    theirs = (epl.relabel(theirs, model=model) if components > 1 else theirs).posterior
    assert list(ours.data_vars) == list(theirs.data_vars)
    for name in theirs.data_vars:
        assert ours[name].dtype == theirs[name].dtype
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-12)
    assert (ours["p"].values[0] != ours["p"].values[1]).all()
