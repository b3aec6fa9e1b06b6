"""The engine and the compiled density under `EPLStep`, against weighted draws of the prior."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_epl as epl
from pymc_epl._compat import UNCOMPILED
from pymc_epl.core.modes.audit import JointClimber
from pymc_epl.inference.metric import AdaptiveHmc
from pymc_epl.step.graph.compiled import CompiledModel
from tests import oracle
from tests.checks import assert_invariant, assert_means, assert_orders, sample
from tests.formulas.cases import run

pytestmark = pytest.mark.filterwarnings("error::pymc_epl.step.sweeps.watch.MissedModeWarning")

ORDERS = oracle.constrained_orders(3)
ORDERINGS = oracle.simulate([0.6, 0.3, 0.1], (0, 1, 2), 12, np.random.default_rng(0))
GROUP, MEAN, N = np.arange(12) % 2, np.array([0.4, 0.0, -0.2]), 200_000


def hierarchy(*, centred=True, shape=3):
    with pm.Model() as model:
        mean, sd = pm.Normal("mean", MEAN, 1.5), pm.HalfNormal("sd")
        if centred:
            logits = pm.Normal("logits", mean, sd, shape=(2, 3))
        else:
            logits = mean + sd * pm.Normal("z", shape=(2, 3))
        rho = epl.ReferenceOrder("rho", 3, shape=shape)
        epl.EPL(
            "y", logit_p=logits[GROUP], rho=rho[GROUP] if rho.ndim > 1 else rho, observed=ORDERINGS
        )
    return model


@pytest.fixture(scope="module")
def prior():
    """Draws of the hierarchy, with each group's log likelihood by (order, draw)."""
    rng = np.random.default_rng(0)
    mean, sd = rng.normal(MEAN, 1.5, (N, 3)), np.abs(rng.normal(size=N))
    logits = mean[:, None] + sd[:, None, None] * rng.normal(size=(N, 2, 3))
    tables = [
        np.array([oracle.log_likelihood(ORDERINGS[g == GROUP], logits[:, g], o) for o in ORDERS])
        for g in range(2)
    ]
    return mean, sd, logits, tables


def assert_hierarchy(draws, exact, mean, sd):
    assert_orders(draws["rho"][None], exact.order_masses, exact.ess)
    assert_means(draws["mean"][None], exact.mean(mean), reference_ess=exact.ess)
    assert_means(np.exp(draws["sd_log__"])[None], exact.mean(sd), reference_ess=exact.ess)


@pytest.mark.parametrize("centred", [True, False])
def test_either_spelling_of_a_hierarchy(prior, centred):
    mean, sd, _, tables = prior
    step = epl.EPLStep(model=(model := hierarchy(centred=centred)))
    assert set(step.kernels()["kernel"]) == {"sparse design"}
    draws = run(model, step, 3000)
    assert_hierarchy(draws, oracle.Weighted(mean, ORDERS, sum(tables)), mean, sd)
    assert np.nanmean(draws["accept_mode_jump"]) > 0.3


def test_groups_with_orders_of_their_own(prior):
    mean, sd, _, (first, second) = prior
    exact = oracle.Weighted(mean, ORDERS, first + np.logaddexp.reduce(second, axis=0))
    draws = run(model := hierarchy(shape=(2, 3)), epl.EPLStep(model=model), 3000)
    assert_hierarchy(draws | {"rho": draws["rho"][:, 0]}, exact, mean, sd)


def test_any_point_is_taken_up_where_it_is(prior):
    mean, sd, logits, tables = prior
    rng = np.random.default_rng(0)
    exact = oracle.Weighted(mean, ORDERS, sum(tables))
    kept, rho = map(
        np.concatenate, zip(*(exact.exact_draws(600, rng) for _ in range(2)), strict=True)
    )
    points = [
        {"mean": mean[at], "sd_log__": np.array(np.log(sd[at])), "logits": logits[at], "rho": own}
        for at, own in zip(kept, rho, strict=True)
    ]
    assert_invariant(epl.EPLStep(model=hierarchy()), points, n_sweeps=2)


def test_a_potential_on_the_effects_and_their_sd(prior):
    mean, sd, logits, tables = prior
    with hierarchy(centred=False) as model:
        pm.Potential("tilt", -2 * (model["sd"] - 2) ** 2 - (model["z"][0, 0] - 1) ** 2)
    tilt = -2 * (sd - 2) ** 2 - ((logits[:, 0, 0] - mean[:, 0]) / sd - 1) ** 2
    exact = oracle.Weighted(mean, ORDERS, sum(tables) + tilt)
    assert exact.mean(sd) > oracle.Weighted(mean, ORDERS, sum(tables)).mean(sd) + 0.3
    step = epl.EPLStep(model=model)
    assert set(step.kernels()["kernel"]) == {"sparse design"}
    assert_hierarchy(run(model, step, 3000), exact, mean, sd)


@pytest.mark.slow
def test_a_second_likelihood_whose_slope_turns_with_the_order(prior):
    mean, sd, _, tables = prior
    ratings, slope = np.array([2.0, 0.0, -2.0]), np.random.default_rng(1).normal(size=N)
    with hierarchy() as model:
        pm.Normal("ratings", pm.Normal("slope") * model["mean"], 0.7, observed=ratings)
    more = stats.norm.logpdf(ratings, slope[:, None] * mean, 0.7).sum(axis=1)
    exact = oracle.Weighted(mean, ORDERS, sum(tables) + more)
    idata = sample(model, 1000, tune=250, chains=1)
    assert {"epl_diverging", "diverging", "tree_depth", "lp"} <= set(idata.sample_stats)
    assert idata.sample_stats["diverging"].dims == ("chain", "draw")
    assert_orders(idata.posterior["rho"].values, exact.order_masses, exact.ess)
    assert_means(idata.posterior["slope"].values, exact.mean(slope), reference_ess=exact.ess)
    assert_means(idata.posterior["sd"].values, exact.mean(sd), reference_ess=exact.ess)


def test_the_adaptive_kernel_finds_a_skewed_and_correlated_target():
    """The logs of Gamma variables, mixed by a matrix whose scales differ a thousandfold."""
    shapes, rng = np.array([1.0, 3.0, 10.0]), np.random.default_rng(0)
    mixing = np.array([[1.0, 30.0, 0.0], [1.0, 31.0, 0.0], [0.0, 5.0, 0.03]])

    def density(point, with_value=True):
        logs = mixing @ point
        return float(shapes @ logs - np.exp(logs).sum()), (shapes - np.exp(logs)) @ mixing

    kernel, point, draws, steps = AdaptiveHmc(3, 0.85), np.zeros(3), [], []
    for turn in range(5000):
        with np.errstate(all="ignore"):
            point, _, info = kernel.step(density, point, b"", rng, tuning=turn < 1000)
        draws.append(np.exp(mixing @ point))
        steps.append(info.n_steps)
    assert_means(np.array(draws)[None, 1000:], shapes)
    assert_means(np.square(draws)[None, 1000:], shapes * (shapes + 1))
    assert np.mean(steps[1000:]) < 12


@pytest.fixture(scope="module")
def plain():
    with pm.Model() as model:
        logits = pm.Normal("x", shape=3)
        epl.EPL("y", logit_p=logits, rho=epl.ReferenceOrder("rho", 3), observed=ORDERINGS)
    return model


def test_plain_sampling_records_a_hamiltonian_fit_and_the_models_own_density(plain):
    idata = sample(plain, 20, tune=20, chains=1)
    found, density = idata.sample_stats, plain.compile_logp()
    assert {"diverging", "energy"} <= set(found) and "tree_depth" not in found
    assert found["diverging"].dtype == bool
    x, rho = (idata.posterior[name].values[0] for name in ("x", "rho"))
    expected = [density({"x": one, "rho": other}) for one, other in zip(x, rho, strict=True)]
    assert found["lp"].values[0] == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    "options",
    [
        lambda model: {"target_accept": 0.9},
        lambda model: {"epl": {"moves": [epl.moves.OrderGibbs()]}},
        lambda model: {"step": epl.EPLStep(model=model), "nuts": {"max_treedepth": 4}},
        lambda model: {"step": [epl.EPLStep(model=model), pm.NUTS([model["x"]], model=model)]},
        lambda model: {"step": epl.EPLStep([model["rho"]], model=model)},
    ],
)
@pytest.mark.filterwarnings("ignore::pymc_epl.step.sweeps.watch.MissedModeWarning")
def test_whoever_asks_for_nuts_gets_it(plain, options):
    found = sample(plain, 5, tune=5, chains=1, **options(plain)).sample_stats
    assert "tree_depth" in found and found["diverging"].dims == ("chain", "draw")
    assert "epl_diverging" not in found


def test_a_chain_with_a_sparse_factor_goes_on_from_its_saved_state():
    with pm.Model() as model:
        effects = pm.Normal("mean", shape=3) + pm.Normal("z", shape=(48, 3))
        rho = epl.ReferenceOrder("rho", 3)
        epl.EPL("y", logit_p=effects, rho=rho, observed=np.tile(ORDERINGS, (4, 1)))
    step = epl.EPLStep(model=model, rng=0)
    point = step.step(model.initial_point(random_seed=0))[0]
    saved, following = step.sampling_state, step.step(point)[0]
    step.sampling_state = saved
    assert step.step(point)[0]["z"] == pytest.approx(following["z"])


def test_the_table_of_kernels_gives_reasons():
    with pm.Model() as model:
        logits = pm.math.tanh(pm.Normal("x", shape=3))
        epl.EPL("y", logit_p=logits, rho=epl.ReferenceOrder("rho", 3), observed=ORDERINGS)
        pm.Normal("apart")
    step = epl.EPLStep(model=model, compile_kwargs={"mode": UNCOMPILED})
    assert step.kernels().to_dict("index") == {
        "x": {"kernel": "compiled density", "reason": "the logits pass through Tanh"},
        "rho": {"kernel": "order moves", "reason": "a reference order"},
        "apart": {"kernel": "another step", "reason": "it is independent of the order"},
    }


@pytest.mark.slow
def test_the_audit_of_a_centred_maxdiff_holds_every_sd():
    """An sd that it leaves free collapses, and gives modes that no draw is near."""
    rng, who = np.random.default_rng(0), np.repeat(range(40), 8)
    tastes = np.linspace(1, -1, 6) + 0.8 * rng.normal(size=(40, 6))
    shown = rng.permuted(np.tile(np.arange(6) < 4, (len(who), 1)), axis=1)
    picks = np.argsort(np.where(shown, -tastes[who] - rng.gumbel(size=shown.shape), np.inf))
    orderings = np.full(shown.shape, -1)
    orderings[:, [0, 3]] = picks[:, :2]
    with pm.Model() as model:
        mean, sds = pm.ZeroSumNormal("mean", 2, shape=6), pm.HalfNormal("sd", shape=6)
        logits = pm.Normal("tastes", mean, sds, shape=(40, 6))[who]
        rho = epl.ReferenceOrder("rho", 6, initval=np.array([0, 5, 1, 4, 2, 3]))
        epl.EPL("y", logit_p=logits, rho=rho, available=shown, observed=orderings)
    draws = run(model, step := epl.EPLStep(model=model), 120)
    assert (draws["rho"][:, 0] == 0).all() and draws["unvisited_mass"][-1] == 0
    joint = CompiledModel(step._sweep.structure)
    states = [
        joint.read({x.name: draws[x.name][at] for x in model.value_vars}) for at in range(120)
    ]
    for start in (0, 40, 80):
        with np.errstate(all="ignore"):
            free = JointClimber(joint, states[start : start + 40]).free
        assert not joint.entries_of({sds})[free].any()
