"""What the graph proves is checked against PyMC's own density. Nothing here is compiled."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_epl as epl
from pymc_epl._compat import UNCOMPILED
from pymc_epl.inference.chain import Chain
from pymc_epl.inference.target import find_modes
from pymc_epl.step.graph.ownership import COMPILED, DESIGN, OTHER, Ownership
from pymc_epl.step.graph.queries import Compiler
from pymc_epl.step.graph.structure import Structure
from tests import oracle

RNG = np.random.default_rng(0)
ORDERINGS = oracle.simulate([0.1, 0.4, 0.3, 0.2], (3, 0, 2, 1), 12, RNG)
GROUP, X, TEAMS = np.arange(12) % 3, RNG.normal(size=(12, 4, 2)), RNG.integers(6, size=(12, 4, 2))


def read(model):
    point = model.initial_point(random_seed=0)
    return Ownership(Structure(model, point, Compiler(model, {"mode": UNCOMPILED})))


def assert_same_density(model, n_points=4):
    """Up to one constant, at points whose orders and scales differ. They are also read back."""
    ownership, rng = read(model), np.random.default_rng(1)
    linear, start = ownership.linear, ownership.structure.point
    assert linear is not None, ownership.obstacle
    chain = Chain(linear.target, find_modes(linear.target), rng, 0.8, 0)
    density, gaps = model.compile_logp(mode=UNCOMPILED), []
    for _ in range(n_points):
        point = {
            name: own + rng.normal(0, 0.5, own.shape) if own.dtype.kind == "f" else own
            for name, own in start.items()
        }
        point |= {rv.name: start[rv.name] for rv in linear.outside}
        for rv, space in ownership.structure.spaces.items():
            orders = [space.draw_prior(rng) for _ in range(start[rv.name].size // space.n_items)]
            point[rv.name] = np.reshape(orders, start[rv.name].shape).astype(rv.dtype)
        point = {name: np.asarray(own) for name, own in point.items()}
        linear.place(chain, point)
        gaps.append(density(point) - linear.log_density(chain))
        linear.write(chain, written := dict(point))
        for name, own in point.items():
            assert written[name] == pytest.approx(own, abs=1e-9)
    assert np.ptp(gaps) < 1e-7
    return linear, chain


def hierarchy(centred=False, sd=lambda: pm.HalfNormal("sd"), law=pm.Normal):
    mean = pm.ZeroSumNormal("mean", 1.5, shape=4)
    if not centred:
        return (mean + sd() * law("z", shape=(3, 4)))[GROUP]
    if law is pm.ZeroSumNormal:
        return (mean + law("z", sigma=sd(), shape=(3, 4)))[GROUP]
    return law("z", mean, sd(), shape=(3, 4))[GROUP]


def liking(rho):
    return pm.math.switch(pm.math.eq(rho[..., :1], 0), 1, -1) * pm.Normal("x", 1, 2, shape=4)


def packed():
    both = pm.Normal("both", 0, 1, shape=5)
    return pt.exp(0.5 * both[0]) * both[1:]


PROVED = {
    "plain": lambda rho: pm.Normal("x", np.arange(4), 2),
    "non-centred": lambda rho: hierarchy(),
    "centred": lambda rho: hierarchy(True),
    "centred, zero-sum": lambda rho: hierarchy(True, law=pm.ZeroSumNormal),
    "an sd by item": lambda rho: hierarchy(True, lambda: pm.Gamma("sd", [2, 3, 4, 5], 2)),
    "a log sd": lambda rho: hierarchy(sd=lambda: pt.exp(pm.Normal("log_sd", -1, 0.7))),
    "a precision": lambda rho: pm.Normal("x", tau=pm.Gamma("tau", 3, 2), shape=4),
    "a temperature": lambda rho: pm.Normal("x", shape=4) / pm.LogNormal("heat", 0, 0.5),
    "packed": lambda rho: packed(),
    "regression": lambda rho: X @ pm.Normal("beta", shape=2) + X[..., 0],
    "dot": lambda rho: pt.dot(X.reshape(-1, 2), pm.StudentT("beta", 4, shape=2)).reshape((12, 4)),
    "slopes by group": lambda rho: (X * pm.Normal("b", shape=(3, 2))[GROUP, None]).mean(axis=-1),
    "teams": lambda rho: pm.Normal("skill", 0, pm.Exponential("sd", 1), shape=6)[TEAMS].sum(-1),
    "anchored": lambda rho: pt.concatenate([[0.0], pm.Normal("x", shape=3)]),
    "set": lambda rho: pt.set_subtensor(pt.zeros(4)[1:], pm.Normal("x", shape=3)),
    "scalars": lambda rho: pt.stack([x := pm.Normal("x"), -x, pm.Normal("w"), 1.0]),
    "masked": lambda rho: pt.switch(X[..., 0] > 0, pm.Normal("x", shape=4), 0.3),
    "cumulated": lambda rho: pt.cumsum(pm.HalfNormal("sd") * pm.Normal("z", shape=(12, 4)), 0),
    "walk": lambda rho: (
        pm.GaussianRandomWalk(
            "x", 0.1, pm.HalfNormal("sd"), init_dist=pm.Normal.dist(0, 2), shape=(4, 12)
        ).T
    ),
    "liking": liking,
    "p: softmax": lambda rho: pm.Deterministic(
        "p", pm.math.softmax(pm.Normal("x", shape=(3, 4)), axis=-1)
    )[GROUP],
    "p: log-normal": lambda rho: pm.LogNormal("x", pm.Normal("m", shape=4), shape=(3, 4))[GROUP],
    "p: normalised": lambda rho: (q := pm.LogNormal("x", shape=4) ** 2) / q.sum(),
}
UNPROVED = {
    "a signed factor": lambda rho: pm.Normal("a") * pm.Normal("x", shape=4),
    "a scaled mean": lambda rho: pm.HalfNormal("sd") * pm.Normal("x", 1, shape=4),
    "two scales": lambda rho: (x := pm.Normal("x", shape=4)) + pm.HalfNormal("sd") * x,
    "a scale that is an effect": lambda rho: (
        (a := pm.Normal("a")) * X[0, :, 0] + pt.exp(a) * pm.Normal("x", shape=4)
    ),
    "heavy tails": lambda rho: pm.HalfNormal("sd") * pm.StudentT("x", 3, shape=4),
    "a prior from data": lambda rho: pm.StudentT("x", 3, mu=pm.Normal("seen", observed=np.ones(4))),
    "bounded": lambda rho: pm.Uniform("x", shape=4),
    "ordered": lambda rho: pm.Normal(
        "x", np.arange(4), transform=pm.distributions.transforms.ordered
    ),
    "bent": lambda rho: pt.tanh(pm.Normal("x", shape=4)),
    "a random mask": lambda rho: pt.switch((x := pm.Normal("x", shape=4)) > 0, x, 0.0),
    "half a sign": lambda rho: liking(rho) + pm.Normal("w", shape=4),
    "a later stage": lambda rho: (1 - 2 * pt.eq(rho[1], 1)) * pm.Normal("x", shape=4),
    "no sign": lambda rho: (1 + rho[0]) * pm.Normal("x", shape=4),
    "p: across rankings": lambda rho: pm.math.softmax(pm.Normal("x", shape=(12, 4)), axis=0),
    "p: transposed": lambda rho: pm.math.softmax(pm.Normal("x", shape=(4, 12)), axis=-1).T,
    "p: a sum": lambda rho: 1 + pm.LogNormal("x", shape=4),
}


def model_of(name, spelling, orderings=ORDERINGS, **order):
    with pm.Model() as model:
        rho = epl.ReferenceOrder("rho", 4, **order)
        rho = rho[GROUP] if rho.ndim > 1 else rho
        supports = {"p" if name.startswith("p:") else "logit_p": spelling(rho)}
        epl.EPL("y", rho=rho, observed=orderings, **supports)
    return model


@pytest.mark.parametrize("name", PROVED)
def test_a_proved_model_has_pymcs_density(name):
    assert_same_density(model_of(name, PROVED[name]))


@pytest.mark.parametrize("name", ["plain", "liking"])
@pytest.mark.parametrize(
    "order",
    [{"shape": (3, 4)}, {"among": ["forward", "backward"]}, {"among": "backward"}],
    ids=str,
)
def test_any_orders_have_pymcs_density(name, order):
    partial = np.where(np.arange(4) < 2 + GROUP[:, None], ORDERINGS, -1)
    assert_same_density(model_of(name, PROVED[name], partial, **order))


@pytest.mark.parametrize("name", UNPROVED)
def test_anything_else_gets_its_compiled_density(name):
    ownership = read(model := model_of(name, UNPROVED[name]))
    assert ownership.linear is None
    assert ownership.choice(model["x"]) == (COMPILED, ownership.obstacle)


def test_a_sign_from_another_groups_order_is_not_proved():
    def spelling(rho):
        return liking(rho[::-1])

    assert "another ranking's order" in read(model_of("", spelling, shape=(3, 4))).obstacle


_STEPS = {
    "transposed": lambda x, rng: x.T,
    "rows": lambda x, rng: x[rng.integers(4, size=4)],
    "reversed": lambda x, rng: x[:, ::-1],
    "weighted": lambda x, rng: x * rng.normal(size=4),
    "shifted": lambda x, rng: rng.normal(size=(4, 1)) - x,
    "divided": lambda x, rng: x / rng.uniform(1, 2, (4, 4)),
    "left": lambda x, rng: rng.normal(size=(4, 4)) @ x,
    "right": lambda x, rng: x @ rng.normal(size=(4, 4)),
    "centred": lambda x, rng: x - x.mean(axis=0),
    "cumulated": lambda x, rng: x.cumsum(axis=1),
    "with itself": lambda x, rng: x + 0.5 * x.T,
    "joined": lambda x, rng: pt.concatenate([x[2:], x[:1], np.ones((1, 4))]),
    "through exp": lambda x, rng: pt.log(pt.sqrt(pt.exp(x / 9)) * 3),
}


@settings(max_examples=15)
@given(st.lists(st.sampled_from(list(_STEPS)), min_size=1, max_size=5))
def test_any_chain_of_affine_steps_has_pymcs_density(names):
    def spelling(rho):
        x, rng = pm.Normal("x", 0.5, pm.HalfNormal("sd"), shape=(4, 4)), np.random.default_rng(2)
        for name in names:
            x = _STEPS[name](x, rng)
        return x[GROUP]

    assert_same_density(model_of("", spelling), 3)


def test_further_factors_are_in_the_density_and_its_gradient():
    with model_of("", PROVED["centred"]) as model:
        pm.Potential("tilt", -model["sd"] * model["mean"][0] ** 2)
        pm.Normal("more", pm.Normal("slope", 1) * model["z"], observed=np.ones((3, 4)))
    linear, chain = assert_same_density(model)
    assert linear.outside == {model["slope"]}
    assert read(model).choice(model["slope"]).kernel == OTHER
    remainder, steps = chain.prior.remainder, 1e-6 * np.eye(len(chain.point))
    value, gradient = remainder(chain.point, chain.sds)
    differences = [(remainder(chain.point + step, chain.sds)[0] - value) / 1e-6 for step in steps]
    assert gradient == pytest.approx(differences, abs=1e-3)


def _survey(**options):
    ranks = pd.DataFrame(ORDERINGS.argsort(axis=1) + 1, columns=list("abcd"))
    data = epl.read_rankings(ranks, layout="ranks", **options)
    return data.with_covariates(pd.DataFrame({"ranker": range(12), "g": GROUP, "age": X[:, 0, 0]}))


def _pairs(**options):
    rng = np.random.default_rng(0)
    first = rng.integers(5, size=40)
    games = pd.DataFrame({"home": first, "away": (first + rng.integers(1, 5, 40)) % 5}).map(
        "team {}".format
    )
    scores = rng.integers(3, size=(2, 40))
    games["home_score"], games["away_score"] = scores[0], scores[1]
    return epl.read_rankings(games, layout="pairs", columns=list(games), best="highest", **options)


BOTH = ["forward", "backward"]
BUILT = {
    "items": (_survey, {"formula": "item"}),
    "groups": (_survey, {"formula": "item + item:age + (0 + item | g)"}),
    "unrestricted": (_survey, {"formula": "item", "constrained": False}),
    "priors": (
        _survey,
        {
            "formula": "item + (0 + item | g)",
            "priors": {"item": pm.Laplace.dist(0, 1), "(0 + item | g)": pm.Gamma.dist(2, 2)},
        },
    ),
    "order_by": (_survey, {"order_by": "g"}),
    "listed order_by": (_survey, {"order_by": "g", "order": BOTH}),
    "pooled": (_survey, {"supports": "pooled"}),
    "known order": (_survey, {"order": "backward"}),
    "pairs": (lambda: _pairs(ties="drop"), {"order": "forward"}),
    "draws": (lambda: _pairs(ties="draw"), {}),
    "draws, Dirichlet": (lambda: _pairs(ties="draw"), {"supports": "dirichlet"}),
    "draws, formula": (lambda: _pairs(ties="draw"), {"formula": "(1 | item)"}),
}


@pytest.mark.parametrize("name", BUILT)
def test_a_built_model_is_the_engines(name):
    data, options = BUILT[name]
    model = epl.build_model(data(), **options)
    assert_same_density(model)
    assert {read(model).choice(rv).kernel for rv in model.free_RVs} == {DESIGN}
