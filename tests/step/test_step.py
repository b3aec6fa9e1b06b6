"""How `EPLStep` joins PyMC: assignment, seeds, state, statistics and refusals."""

import pickle

import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods
from pymc.step_methods.state import equal_dataclass_values

import pymc_epl as epl
from pymc_epl.step.assignment import as_if_given
from pymc_epl.step.graph.ownership import Ownership
from pymc_epl.step.graph.structure import Structure
from pymc_epl.step.sweeps.watch import Claim, MissedModeWarning, Watch
from tests import oracle
from tests.checks import assert_means, assert_orders, gamma_model, sample

RHO = np.array([3, 0, 2, 1])
P = np.array([0.1, 0.4, 0.3, 0.2])
ORDERINGS = oracle.simulate(P, RHO, 12, np.random.default_rng(0))
GROUP = np.arange(12) % 2


def assigned(model):
    _, selected = assign_step_methods(model)
    return {model.values_to_rvs[v].name: step.name for step, own in selected.items() for v in own}


def declare(supports, shape=4, order_shape=4, order=lambda rho: rho, extra=lambda p, rho: None):
    with pm.Model() as model:
        p = pm.Gamma("p", 1, 1, shape=shape)
        rho = epl.ReferenceOrder("rho", 4, shape=order_shape)
        epl.EPL("y", supports(p), order(rho), observed=ORDERINGS)
        extra(p, rho)
    return model


def by_group(values):
    return values[GROUP]


@pytest.mark.parametrize(
    "model",
    [
        lambda: declare(lambda p: p),
        lambda: declare(lambda p: pm.Deterministic("share", p / p.sum())),
        lambda: declare(by_group, (2, 4), (2, 4), by_group),
        lambda: declare(lambda p: (p / p.sum(-1, keepdims=True))[GROUP], (3, 4), (2, 4), by_group),
        lambda: declare(lambda p: p, extra=lambda p, rho: epl.EPL("z", p, rho, observed=ORDERINGS)),
        lambda: declare(lambda p: p, extra=lambda p, rho: pm.Deterministic("twice", 2 * p + rho)),
    ],
)
def test_conjugate_supports_are_taken(model):
    assert assigned(model()) == {"p": "epl", "rho": "epl"}


@pytest.mark.parametrize(
    "model",
    [
        lambda: declare(lambda p: p**2),
        lambda: declare(lambda p: p[::-1]),
        lambda: declare(lambda p: p[[0, 0, 1, 2]]),
        lambda: declare(lambda p: p[1:], shape=5),
        lambda: declare(lambda p: (p / p.sum(0))[GROUP], (2, 4), (2, 4), by_group),
        lambda: declare(by_group, (2, 4)),
        lambda: declare(lambda p: p, 4, (2, 4), by_group),
        lambda: declare(lambda p: p, order=lambda rho: rho[::-1]),
        lambda: declare(lambda p: p, extra=lambda p, rho: pm.Potential("tilt", -p[0])),
        lambda: declare(lambda p: p, extra=lambda p, rho: pm.Potential("tilt", 1.0 * rho[0])),
        lambda: declare(lambda p: p, extra=lambda p, rho: pm.Poisson("n", p[0], observed=2)),
        lambda: declare(lambda p: p, extra=lambda p, rho: pm.Normal("x", p[0])),
        lambda: declare(lambda p: p, extra=lambda p, rho: epl.PlackettLuce("z", p, observed=RHO)),
        lambda: declare(lambda p: p, extra=lambda p, rho: epl.EPL("z", P, rho, observed=RHO)),
    ],
)
def test_no_other_supports_get_the_conjugate_moves(model):
    model = model()
    ownership = Ownership(Structure(model, model.initial_point(random_seed=0)))
    assert ownership.choice(model["p"]).kernel == "compiled density"
    with as_if_given("target_accept"):
        steps = assigned(model)
    assert (steps["p"], steps["rho"]) == ("nuts", "epl")


def test_models_without_a_free_order_are_untouched():
    with pm.Model() as other:
        pm.Poisson("n", pm.Gamma("p", 1, 1, shape=3), shape=3)
    assert assigned(other) == {"p": "nuts", "n": "metropolis"}
    assert assigned(pm.do(gamma_model(ORDERINGS), {"rho": RHO})) == {"p": "nuts"}


def test_fixed_order_with_nuts_and_on_request():
    p = np.random.default_rng(0).gamma(1, size=(200_000, 4))
    exact = oracle.Weighted.of(ORDERINGS, p, [tuple(RHO)])
    model = pm.do(gamma_model(ORDERINGS), {"rho": RHO})
    steps = [epl.EPLStep(model=model), epl.EPLStep(model=model, moves=epl.moves.PAPER)]
    for options in ({"nuts_sampler": "pymc"}, *({"step": step} for step in steps)):
        draws = sample(model, chains=2, **options).posterior["p"].values
        assert_means(draws, exact.mean(p), reference_ess=exact.ess)


def test_fixed_supports():
    exact = oracle.Weighted.of(ORDERINGS, P[None], oracle.constrained_orders(4))
    model = pm.do(gamma_model(ORDERINGS), {"p": P})
    for moves in (None, epl.moves.PAPER):
        idata = sample(model, chains=2, epl={"moves": moves})
        assert_orders(idata.posterior["rho"].values, exact.order_masses)


@pytest.mark.parametrize("dirichlet", [False, True])
def test_statistics(dirichlet):
    model = gamma_model(ORDERINGS, [1, 2, 3, 0.5], [2, 1, 1, 4], p_top=0.3)
    if dirichlet:
        model = epl.build_model(epl.Rankings.from_orderings(ORDERINGS))
    names = ["tuned_joint", "swap", "augmented_gibbs", "mode_jump", "order_gibbs"]
    density = model.compile_logp(mode="FAST_COMPILE")
    for moves in (epl.moves.PAPER, None):
        options = {"idata_kwargs": {"include_transformed": True}, "epl": {"moves": moves}}
        idata = sample(model, 500, chains=1, **options)
        for draw in (0, 1, 499):
            point = {v.name: idata.posterior[v.name].values[0, draw] for v in model.value_vars}
            for name in ("lp", "log_posterior"):
                assert idata.sample_stats[name].values[0, draw] == pytest.approx(density(point))
    assert all(0 <= idata.sample_stats[f"accept_{name}"].mean() <= 1 for name in names)


@pytest.mark.parametrize(
    "kind", ["list", "mixture", "nuts first", "nuts last", "by hand", "metropolis"]
)
@pytest.mark.filterwarnings("ignore:A mode where", "ignore:.*use of fork")
def test_lp_is_the_density_of_the_draw(kind):
    options = {"tune": 5, "chains": 2, "idata_kwargs": {"include_transformed": True}}
    if kind == "list":
        model = gamma_model(ORDERINGS, among=["forward", "backward"])
    elif kind == "mixture":
        model = epl.build_model(epl.Rankings.from_orderings(ORDERINGS), components=2)
    else:
        with pm.Model() as model:
            x = None if kind == "nuts last" else pm.Normal("x")
            epl.EPL(
                "y", pm.Gamma("p", 1, 1, shape=4), epl.ReferenceOrder("rho", 4), observed=ORDERINGS
            )
            x = pm.Normal("x") if x is None else x
            if kind == "by hand":
                options |= {"step": [pm.NUTS([x]), epl.EPLStep()], "cores": 2}
            elif kind == "metropolis":
                options["step"] = pm.Metropolis([x])
    idata, density = sample(model, 5, **options), model.compile_logp(mode="FAST_COMPILE")
    assert idata.sample_stats["lp"].dims == ("chain", "draw")
    for at in np.ndindex(2, 5):
        point = {v.name: idata.posterior[v.name].values[at] for v in model.value_vars}
        assert idata.sample_stats["lp"].values[at] == pytest.approx(density(point))


@pytest.mark.filterwarnings("ignore:A mode where")
def test_chains_start_apart_unless_told_otherwise():
    model = gamma_model(oracle.simulate(np.ones(9), range(9), 5, np.random.default_rng(0)))
    options = {"tune": 0, "epl": {"moves": [epl.moves.AugmentedGibbs()]}}
    with pytest.warns(UserWarning, match="None of these"):
        apart = sample(model, 5, **options).posterior["rho"].values[:, 0]
        given = sample(model, 5, initvals={"rho": np.arange(9)}, **options).posterior["rho"].values
    assert len(np.unique(apart, axis=0)) == 4
    assert (given == np.arange(9)).all()


@pytest.mark.parametrize("method", ["fork", "spawn"])
@pytest.mark.parametrize("prior", ["conjugate", "general"])
@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_seed_gives_the_same_draws_on_any_number_of_cores(method, prior):
    model = declare(lambda p: p if prior == "conjugate" else p**2)
    serial = sample(model, 150, tune=150, chains=2)
    parallel = sample(model, 150, tune=150, chains=2, cores=2, mp_ctx=method)
    for name in ("p", "rho"):
        assert np.array_equal(serial.posterior[name].values, parallel.posterior[name].values)


@pytest.mark.parametrize("moves", [None, (*epl.moves.PAPER, epl.moves.ModeJump())])
def test_the_sampling_state_is_saved_and_restored(moves):
    model = gamma_model(ORDERINGS)

    def advance(step, point):
        for _ in range(130):
            point, _ = step.step(point)
        return point

    step, other = (epl.EPLStep(model=model, moves=moves, rng=seed) for seed in (1, 2))
    middle = advance(step, model.initial_point())
    saved = pickle.loads(pickle.dumps(step.sampling_state))
    other.sampling_state = saved
    assert equal_dataclass_values(other.sampling_state, saved)
    assert equal_dataclass_values(advance(step, middle), advance(other, middle))
    assert not equal_dataclass_values(step.sampling_state, saved)


def test_an_interrupt_returns_the_draws_so_far():
    def interrupt(trace, draw):
        if draw.draw_idx == 449:
            raise KeyboardInterrupt

    idata = sample(gamma_model(ORDERINGS), chains=1, callback=interrupt)
    assert idata.posterior.sizes["draw"] == 50


def test_a_step_follows_set_data():
    rng = np.random.default_rng(0)
    orders = [(0, 1, 2, 3), (3, 0, 2, 1)]
    first, second = (
        oracle.simulate(P**2, rho, n, rng) for rho, n in zip(orders, (1500, 2000), strict=True)
    )
    with pm.Model() as model:
        data = pm.Data("data", first.astype(float))
        epl.EPL("y", pm.Gamma("p", 1, 1, shape=4), epl.ReferenceOrder("rho", 4), observed=data)
        step = epl.EPLStep()
        for orderings, rho in zip((first, second), orders, strict=True):
            pm.set_data({"data": orderings})
            assert (sample(model, 100, step=step).posterior["rho"].values == rho).mean() > 0.95
        pm.set_data({"data": np.array([[0, 1, 2, 3], [0, 1, 2.5, 3]])})
        with pytest.raises(ValueError, match=r"(?i)`y`.*row 1.*2\.5"):
            sample(model)


def free_ranking():
    with pm.Model() as model:
        epl.EPL("y", P)
    sample(model)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (free_ranking, "ranking with no data"),
        (lambda: sample(gamma_model(ORDERINGS), initvals={"rho": [1, 0, 2, 3]}), "starts at"),
        (lambda: sample(gamma_model(ORDERINGS, shape=-1.0)), "positive"),
        (lambda: sample(declare(lambda p: p**2), epl={"moves": epl.moves.PAPER}), "needs Gamma"),
        (
            lambda: epl.EPLStep(
                (m := declare(lambda p: p**2)).free_RVs, model=m, moves=[epl.moves.OrderGibbs()]
            ),
            "cannot update `p`",
        ),
        (lambda: epl.EPLStep([(m := gamma_model(ORDERINGS))["p"]], model=m), "Add `rho`"),
        (lambda: epl.EPLStep(model=gamma_model(ORDERINGS), moves=[epl.moves.Swap]), "instances"),
        (lambda: epl.fit(ORDERINGS), "ranks or orderings"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_mode_that_a_chain_never_visits_is_reported():
    watch = Watch([Claim("rho", 0, 3, 0.3), Claim("rho", 0, 0, 0.7)], n_draws=120)
    with pytest.warns(MissedModeWarning, match="place 4 first holds about 30%"):
        assert {watch.unvisited_mass({"rho": np.arange(4)}) for _ in range(120)} == {0.3}
    assert watch.unvisited_mass({"rho": RHO}) == 0


def test_a_chain_that_cannot_jump_is_warned_about():
    """These data are symmetric, so the mirror modes weigh about the same."""
    orderings = np.array([[0, 1, 2]] * 300 + [[1, 0, 2], [0, 2, 1]] * 30)
    moves = [epl.moves.AugmentedGibbs(), epl.moves.ModeJump(every=10**6), epl.moves.OrderGibbs()]
    with pytest.warns(MissedModeWarning):
        idata = sample(gamma_model(orderings), 500, chains=1, epl={"moves": moves})
    assert idata.sample_stats["unvisited_mass"].values[0, -1] > 0.1
    assert (
        sample(gamma_model(orderings), 500).sample_stats["unvisited_mass"].values[:, -1].max() == 0
    )
