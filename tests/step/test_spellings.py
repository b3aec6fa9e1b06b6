"""Every single chain is right, however the prior is written. `benchmarks/spellings.py` has all."""

import numpy as np
import pymc as pm
import pytest
from pytensor.gradient import undefined_grad
from scipy.special import logit

import pymc_epl as epl
from pymc_epl._compat import UNCOMPILED
from pymc_epl.core.modes.scales import moving_coordinates
from pymc_epl.step.graph.compiled import CompiledModel
from pymc_epl.step.graph.queries import Compiler
from pymc_epl.step.graph.structure import Structure
from tests import oracle
from tests.checks import assert_invariant
from tests.spellings import priors
from tests.spellings.cases import TOLERANCE, Case, generate, worst_distance

pytestmark = pytest.mark.filterwarnings("error::pymc_epl.step.sweeps.watch.MissedModeWarning")

QUICK = [
    Case(priors.of_family("LogNormal", "anchor_first"), "forward"),
    Case(priors.of_family("HalfNormal", "plain"), "forward"),
    Case(priors.of_family("Uniform", "tempered"), "balanced"),
]
SLOW = [
    Case(priors.of_family("Beta", "slice"), "ends"),
    Case(priors.of_family("Exponential", "scalars"), "large"),
    Case(priors.uneven_dirichlet_tempered, "balanced"),
    Case(priors.centred_logits, "group", n_groups=2, own_orders=True),
    Case(priors.regression_logits, "group", n_groups=3),
]


@pytest.mark.parametrize(
    "case",
    [*QUICK, *(pytest.param(case, marks=pytest.mark.slow) for case in SLOW)],
    ids=lambda case: case.name,
)
def test_a_chain_from_the_wrong_side_is_right(case):
    masses, error = case.exact()
    assert error <= 0.02
    assert worst_distance(case.sample(masses), masses) <= TOLERANCE


def test_the_generator_is_seeded():
    names = [case.name for case in generate()]
    assert len(set(names)) >= 100
    assert names == [case.name for case in generate()] != [case.name for case in generate(1)]


@pytest.mark.parametrize("data", ["few", "top"])
def test_the_two_oracles_agree(data):
    case = Case(priors.of_family("Gamma", "plain"), data)
    [orderings], ([masses], error) = case.groups, case.exact()
    p = np.random.default_rng(0).gamma(2, size=(40_000, orderings.shape[1]))
    exact = oracle.Weighted.of(orderings, p, list(masses))
    distance = sum(abs(mass - exact.order_masses[order]) for order, mass in masses.items()) / 2
    assert distance <= 2 * (error + exact.ess**-0.5)


def uncompiled(model):
    point = model.initial_point(random_seed=0)
    joint = CompiledModel(Structure(model, point, Compiler(model, {"mode": UNCOMPILED})))
    return joint, joint.read(point)


def test_a_model_with_no_gradient_is_differenced():
    slopes = []
    for wrapped in (lambda x: x, undefined_grad):
        with pm.Model() as model:
            logits = wrapped(pm.Normal("x", np.arange(4.0)))
            epl.EPL("y", logit_p=logits, rho=epl.ReferenceOrder("rho", 4), observed=[[2, 0, 3, 1]])
        joint, start = uncompiled(model)
        slopes.append(joint.gradient(start.x, start.orders)[1])
    assert np.abs(slopes[0]).max() > 0.1
    assert slopes[1] == pytest.approx(slopes[0], abs=1e-6)


@pytest.mark.parametrize(
    ("spelling", "held"),
    [
        (priors.of_family("HalfNormal", "scalars"), []),
        (priors.fixed_sign_logits, []),
        (priors.signed_factor_logits, []),
        (priors.rates_by_item, []),
        (priors.packed_logits, [0]),
        (priors.non_centred_logits, [0]),
        (priors.centred_lognormal, [4]),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_scales_are_told_by_the_density(spelling, held):
    model = Case(spelling, "group", n_groups=2 if spelling in priors.GROUPED else 1).model()
    moving = moving_coordinates(*uncompiled(model), np.random.default_rng(0))
    assert np.flatnonzero(~moving).tolist() == held


@pytest.mark.parametrize("is_complete", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_jump_leaves_a_bent_posterior_alone(is_complete):
    rng, orders = np.random.default_rng(0), oracle.constrained_orders(4)
    orderings = oracle.simulate([0.1, 0.4, 0.3, 0.2], (3, 0, 2, 1), 6, rng)
    orderings[: 0 if is_complete else 3, 2:] = -1
    q, power = rng.random((150_000, 4)), rng.lognormal(0, 0.5, (150_000, 1))
    kept, rho = oracle.Weighted.of(orderings, q**power, orders).exact_draws(1500, rng)
    with pm.Model() as model:
        p = pm.Uniform("q", shape=4) ** pm.LogNormal("power", 0, 0.5)
        epl.EPL("y", p, epl.ReferenceOrder("rho", 4), observed=orderings)
    step = epl.EPLStep(model=model, moves=[epl.moves.ModeJump()])
    assert step._chain.joint_moves[0].kernels[0].samplers
    points = [
        {"q_interval__": logit(q[row]), "power_log__": np.log(power[row]).reshape(()), "rho": own}
        for row, own in zip(kept, rho, strict=True)
    ]
    assert_invariant(step, points, n_sweeps=3)
