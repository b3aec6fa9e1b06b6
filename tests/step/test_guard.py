"""The guard speaks up when a mode is missed, with no help from the search, and only then."""

import json
from contextlib import nullcontext

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

import pymc_epl as epl
from pymc_epl._compat import result_from
from pymc_epl.core.modes.search import OrderSearch
from pymc_epl.moves import _joint_jump
from pymc_epl.step.sweeps.watch import MissedModeWarning
from tests import oracle
from tests.checks import gamma_model, sample
from tests.spellings import priors
from tests.spellings.cases import Case

pytestmark = pytest.mark.filterwarnings("error::pymc_epl.step.sweeps.watch.MissedModeWarning")

[BALANCED] = Case(None, "large").groups
FORWARD = np.arange(4)
GIBBS = [epl.moves.AugmentedGibbs(), epl.moves.OrderGibbs()]


def is_told(problems):
    return any("never visited a mode" in str(problem) for problem in problems)


def without_jumps(case, start, draws=30, **options):
    options |= {"epl": {"moves": [epl.moves.OrderGibbs()]}, "initvals": {"rho": start}}
    options["nuts"] = {"max_treedepth": 5, "early_max_treedepth": 5}
    idata = sample(case.model(), draws, tune=100, chains=1, **options)
    return idata.sample_stats["unvisited_mass"].values[0, -1]


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_everyone_is_told_on_the_conjugate_path(cores, tmp_path):
    options = {"epl": {"moves": GIBBS}, "initvals": {"rho": FORWARD}, "progressbar": False}
    options |= {"draws": 15, "tune": 30, "chains": 2, "cores": cores, "random_seed": 1}
    with pytest.warns((MissedModeWarning, epl.analysis.ConvergenceWarning)) as caught:
        idata = epl.fit(epl.Rankings.from_orderings(BALANCED), **options)
    assert sum("place 4 first holds about 50%" in str(each.message) for each in caught) == 2
    assert is_told(each.message for each in caught)
    epl.analysis.save(idata, tmp_path / "fit.nc")
    loaded = epl.analysis.load(tmp_path / "fit.nc")
    assert is_told(epl.analysis.diagnostics(loaded).problems)
    assert is_told(epl.summary(loaded, checks=False).problems)
    assert is_told(epl.analysis.diagnostics(loaded.isel(draw=[0, 1])).problems)


def test_a_conjugate_search_that_finds_one_side_only(monkeypatch):
    monkeypatch.setattr(OrderSearch, "run", lambda s, _: s.climb(FORWARD, np.zeros(3)) and s)
    with pytest.warns(MissedModeWarning, match="place 4 first"):
        sample(gamma_model(BALANCED), 200, chains=1, initvals={"rho": FORWARD})


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_general_search_that_finds_nothing(cores, monkeypatch):
    monkeypatch.setattr(_joint_jump, "find_joint_modes", lambda *_: [])
    monkeypatch.setattr(_joint_jump, "moving_coordinates", lambda joint, *_: ~joint.linked)
    model = Case(priors.of_family("LogNormal", "anchor_first"), "large").model()
    start = {"rho": FORWARD, "v0": [0.5, 0.25, 0.12]}
    with pytest.warns(MissedModeWarning, match="place 4 first"):
        idata = sample(model, 20, tune=60, chains=2, cores=cores, initvals=start, init="adapt_diag")
    assert is_told(epl.analysis.diagnostics(idata, model=model).problems)


@pytest.mark.parametrize(
    "case",
    [
        Case(priors.centred_logits, "group", n_groups=4),
        pytest.param(Case(priors.non_centred_logits, "group", 0, 6, True), marks=pytest.mark.slow),
    ],
    ids=lambda case: case.name,
)
def test_a_general_chain_without_jumps(case):
    start = np.tile(FORWARD, (case.n_groups, 1)) if case.own_orders else FORWARD
    with pytest.warns(MissedModeWarning):
        assert without_jumps(case, start) > 0.2


def test_a_mode_that_the_prior_rules_out_is_no_alarm():
    assert without_jumps(Case(priors.rising_only, "large"), FORWARD[::-1]) == 0
    for model in (gamma_model(BALANCED, [80, 40, 20, 10]), gamma_model(BALANCED, p_top=0.999)):
        idata = sample(model, 50, chains=1, epl={"moves": GIBBS}, initvals={"rho": FORWARD})
        assert not idata.sample_stats["unvisited_mass"].values.any()


def test_a_list_of_orders():
    model = gamma_model(BALANCED, among=["forward", "backward"])
    with pytest.warns(MissedModeWarning, match="place 4 first holds about 50%"):
        sample(model, 20, tune=20, chains=1, epl={"moves": GIBBS}, initvals={"rho": FORWARD})


def test_a_second_mode_of_the_same_order():
    """Items 0 and 1 are never reported. One is picked early and one late, but which is open."""
    orderings = oracle.simulate([200, 0.01, 3, 1], range(4), 300, np.random.default_rng(0))
    orderings[orderings < 2] = -1
    options = {"chains": 1, "initvals": {"p": [5, 0.01, 0.1, 0.03], "rho": FORWARD}}
    model = gamma_model(orderings, p_top=1.0)
    with pytest.warns(MissedModeWarning, match="place 1 first holds about 50%"):
        sample(model, 50, tune=20, epl={"moves": GIBBS}, **options)
    sample(model, 50, tune=20, **options)


@pytest.mark.parametrize("has_mirror", [True, False])
def test_a_mirror_that_needs_another_value_of_a_discrete_variable(has_mirror):
    """The two rows of the table explain the data equally well, or else only the first does."""
    orderings = oracle.simulate([27, 9, 3, 1], range(4), 100, np.random.default_rng(0))
    orderings = np.vstack([orderings, 3 - orderings[:, ::-1]])
    table = pt.constant([np.log([27, 9, 3, 1]), np.log([1, 3, 9, 27]) * has_mirror])
    with pm.Model() as model:
        logits = table[pm.Categorical("row", [0.7, 0.3])]
        epl.EPL("y", logit_p=logits, rho=epl.ReferenceOrder("rho", 4), observed=orderings)
    options = {"tune": 10, "chains": 1, "initvals": {"rho": FORWARD, "row": 0}}
    if has_mirror:
        with pytest.warns(MissedModeWarning, match="place 4 first holds about 30%"):
            sample(model, 20, **options)
    else:
        [masses] = sample(model, 20, **options).sample_stats["unvisited_mass"].values
        # With so little tuning, the audit waits for the last draw.
        assert np.isnan(masses[:-1]).all() and masses[-1] == 0


def stuck_mixture(orderings, p, rho, moves=GIBBS):
    options = {"epl": {"moves": moves}, "initvals": {"p": p / p.sum(1, keepdims=True), "rho": rho}}
    model = epl.build_model(epl.Rankings.from_orderings(orderings), components=2)
    idata = sample(model, 60, tune=30, chains=1, **options)
    found = epl.analysis.diagnostics(idata, model=model)
    return idata.sample_stats["unvisited_mass"].values[0, -1], found


def test_a_mixture_with_a_component_in_its_lesser_mirror_mode():
    p, rng = np.array([[27, 9, 3, 1, 0.3], [0.3, 3, 27, 1, 9]]), np.random.default_rng(0)
    orderings = np.vstack([oracle.simulate(own, range(5), 600, rng) for own in p])
    forward, mirrored = np.arange(5), np.array([p[0], 1 / p[1]])
    with pytest.warns(MissedModeWarning, match="mode of the mixture `y` holds about (9.|100)%"):
        mass, found = stuck_mixture(orderings, mirrored, [forward, forward[::-1]])
    assert mass > 0.9 and is_told(found.problems)
    for start in (p, p[::-1]):  # under either labels
        mass, found = stuck_mixture(orderings, start, [forward, forward])
        assert mass < 0.1 and not found.unchecked
    assert stuck_mixture(orderings, mirrored, [forward, forward[::-1]], None)[0] < 0.1


def test_an_order_that_is_no_reference_order():
    with pm.Model():
        both, side = pt.constant([FORWARD, FORWARD[::-1]]), pm.Bernoulli("side", 0.5)
        with pytest.warns(UserWarning, match="made from `side`, which is no ReferenceOrder"):
            epl.EPL("y", np.ones(4), both[side], observed=BALANCED)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_summed_order_in_the_lesser_mode(sign):
    logits = np.log([27, 9, 3, 1])
    orderings = oracle.simulate(np.exp(logits), range(4), 300, np.random.default_rng(0))
    with pm.Model() as model:
        epl.MarginalEPL("y", logit_p=pm.Normal("x", 0, 2, shape=4), observed=orderings)
    draws = xr.Dataset({"x": (("chain", "draw", "item"), np.tile(sign * logits, (1, 5, 1)))})
    idata = result_from({"posterior": draws})
    with pytest.warns(MissedModeWarning, match="about 100%") if sign < 0 else nullcontext():
        epl.recover_reference_order(idata, model=model, random_seed=0)
    assert (idata.posterior["rho"].values[..., 0] == (0 if sign > 0 else 3)).all()


@pytest.mark.slow
def test_quiet_on_the_exact_posteriors(data_dir):
    """The entries with Normal logits are checked with their answers, in `test_general`."""
    entries = json.loads((data_dir / "exact_posteriors.json").read_text())
    for name in (name for name in entries if "normal_logits" not in name):
        if name == "song_tied":
            path = data_dir / entries[name]["file"]
            model = epl.build_model(
                epl.read_rankings(path, layout="scores", best="highest", ties="hidden")
            )
        else:
            shape, is_constrained = (
                1 + 2.0 * ("concentration" in name),
                entries[name]["constrained"],
            )
            orderings = oracle.published(data_dir, name)[0]
            model = gamma_model(orderings, shape, constrained=is_constrained)
        idata = sample(model, 300, tune=100, chains=2)
        assert idata.sample_stats["unvisited_mass"].values[:, -1].max() < 0.1, name
