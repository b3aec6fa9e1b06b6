"""Each read of the call stack finds what PyMC holds, and fails safely when it cannot."""

import inspect
import traceback
import types
from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytest

import pymc_epl as epl
from pymc_epl import _compat
from pymc_epl.step.sweeps import watch
from tests.checks import assert_posterior, gamma_model, sample
from tests.distributions.test_marginal import predict, predictive_case
from tests.step.test_posterior import enumerated

ORDERINGS = np.array([[0, 1, 2]] * 12 + [[0, 2, 1]] * 5 + [[1, 0, 2]] * 3)
NAMES = ("self", "draws", "tune", "model", "assigned_vars", "nuts_sampler", "idata")


class Raising(Mapping):
    def __getitem__(self, *_):
        raise RuntimeError("The frame is gone.")

    __iter__ = __len__ = __getitem__


class Proxy:
    """Like the locals of Python 3.13, whose keys are a list and no set."""

    def __init__(self, /, **known):
        self.known = known

    def keys(self):
        return list(self.known)

    def __getitem__(self, name):
        return self.known[name]


LOCALS = {
    "missing": {},
    "none": dict.fromkeys(NAMES),
    "objects": dict.fromkeys(NAMES, object()),
    "arrays": dict.fromkeys(NAMES, np.ones(2)),
    "nonsense": {"draws": 5, "tune": 9, "self": types.SimpleNamespace(_draws="9")},
    "raising": Raising(),
    "no mapping": None,
}


def show_stack(monkeypatch, top):
    own = types.SimpleNamespace(currentframe=top, signature=inspect.signature)
    monkeypatch.setattr(_compat, "inspect", own)


def frame(name, known, module="pymc.sampling", back=None):
    code = types.SimpleNamespace(co_name=name)
    return types.SimpleNamespace(
        f_code=code, f_globals={"__name__": module}, f_locals=known, f_back=back
    )


def spoil_locals(monkeypatch, known):
    """The real stack, but with these as the variables of every call."""

    def top():
        copy = None
        for real, _ in reversed(list(traceback.walk_stack(inspect.currentframe().f_back))):
            copy = frame(real.f_code.co_name, known, real.f_globals.get("__name__"), copy)
        return copy

    show_stack(monkeypatch, top)


def test_the_variables_of_a_real_call_are_read():
    scope = {"__name__": "pymc.sampling.mcmc", "plan": _compat.sampling_plan}
    exec("def _iter_sample(draws, tune): return plan()", scope)
    assert scope["_iter_sample"](700, np.int64(200)) == (500, False)
    scope["__name__"] = "a_users_module"
    assert scope["_iter_sample"](700, 200) == (None, False)


def test_a_proxy_is_read_on_every_python(monkeypatch):
    show_stack(monkeypatch, lambda: frame("_iter_sample", Proxy(draws=700, tune=200)))
    assert _compat.sampling_plan() == (500, False)
    worker = Proxy(self=types.SimpleNamespace(_draws=300))
    show_stack(monkeypatch, lambda: frame("_start_loop", worker))
    assert _compat.sampling_plan() == (300, True)


def test_the_installed_pymc_tells_its_plan_and_its_model(monkeypatch):
    plans = []
    monkeypatch.setattr(
        watch, "sampling_plan", lambda: plans.append(_compat.sampling_plan()) or plans[-1]
    )
    idata = sample(gamma_model(ORDERINGS), 7, tune=3, chains=1)
    assert plans[-1] == (7, False) and "tree_depth" not in idata.sample_stats


@pytest.mark.parametrize("kind", LOCALS)
@pytest.mark.parametrize("name", ["_start_loop", "_iter_sample", "assign_step_methods", "sample"])
def test_unreadable_variables_give_the_defaults(monkeypatch, name, kind):
    show_stack(monkeypatch, lambda: frame(name, LOCALS[kind]))
    assert _compat.sampling_plan() == (None, name == "_start_loop")
    assert _compat.step_assignment() == (None, set())
    assert _compat.outside_sampler() is None


def test_a_model_beside_unreadable_variables_is_not_used(monkeypatch):
    known = {"model": pm.Model(), "assigned_vars": 3}
    show_stack(monkeypatch, lambda: frame("assign_step_methods", known))
    assert _compat.step_assignment() == (None, set())


@pytest.mark.parametrize("kind", LOCALS)
def test_mistakes_are_still_caught_without_the_variables(monkeypatch, kind):
    model, idata, _ = predictive_case(epl.MarginalEPL)
    spoil_locals(monkeypatch, LOCALS[kind])
    with pytest.raises(ValueError, match="from its prior"):
        predict(idata, model)
    scope = {"__name__": "pymc.tuning", "model": gamma_model(ORDERINGS)}
    exec("def find_MAP(): model.logp()\ndef __init_group__(): model.initial_point()", scope)
    with pytest.warns(UserWarning, match="find_MAP cannot search"):
        scope["find_MAP"]()
    with pytest.raises(Exception, match="cannot approximate a ReferenceOrder"):
        scope["__init_group__"]()


def test_with_no_frames_the_posterior_is_right_and_the_lost_checks_are_named(monkeypatch):
    show_stack(monkeypatch, lambda: None)
    with pytest.warns(RuntimeWarning, match="no call stack.*find_MAP.*MarginalEPL"):
        idata = sample(gamma_model(ORDERINGS), 500, tune=200, chains=2)
    assert "tree_depth" in idata.sample_stats
    assert_posterior(idata, enumerated(ORDERINGS))
