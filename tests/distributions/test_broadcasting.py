"""Lengths of one that are known only at run time."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.optimize import approx_fprime

import pymc_epl as epl
from tests import oracle

QUICK = "FAST_COMPILE"
RHO = (3, 0, 2, 1)
ORDERINGS = oracle.simulate([1, 2, 3, 4], RHO, 6, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("data_shape", "shape"),
    [
        ((6,), (1,)),
        ((6,), (6,)),
        ((), (1,)),
        ((), (3,)),
        ((6,), (1, 1)),
        ((6,), (2, 1)),
        ((2, 3), (1,)),
        ((2, 3), (1, 3)),
        ((2, 3), (2, 1)),
        ((1, 3), (3, 1)),
    ],
)
def test_gradients_have_the_shape_of_the_logits(data_shape, shape):
    data = ORDERINGS[: int(np.prod(data_shape))].reshape(*data_shape, 4)
    point = np.random.default_rng(0).normal(size=(*shape, 4))
    logits = pt.tensor("logits", shape=(None,) * point.ndim)
    value = pytensor.shared(data)

    def expected(flat):
        rows, own = (a.reshape(-1, 4) for a in np.broadcast_arrays(data, flat.reshape(point.shape)))
        return sum(map(oracle.log_probability, rows, own, [RHO] * len(rows)))

    total = pm.logp(epl.EPL.dist(logit_p=logits, rho=RHO), value).sum()
    slope = pytensor.grad(total, logits)
    outputs = [total, slope, pytensor.grad(slope.ravel()[1], logits)]
    function = pytensor.function([logits], outputs, mode=QUICK)
    found, first, second = function(point)
    assert found == pytest.approx(expected(point))
    assert first.shape == second.shape == point.shape
    assert first.ravel() == pytest.approx(approx_fprime(point.ravel(), expected, 1e-7), abs=1e-5)
    numeric = approx_fprime(point.ravel(), lambda x: function(x.reshape(point.shape))[1].flat[1])
    assert second.ravel() == pytest.approx(numeric, abs=1e-5)


def test_shapes_that_do_not_broadcast_are_refused():
    logits = pt.tensor("logits", shape=(None,) * 3)
    each = pm.logp(epl.EPL.dist(logit_p=logits), pytensor.shared(ORDERINGS.reshape(2, 3, 4)))
    with pytest.raises(ValueError, match="differ in shape"):
        each.eval({logits: np.zeros((3, 2, 4))}, mode=QUICK)


@pytest.mark.parametrize("kind", ["EPL", "MarginalEPL"])
def test_a_dimension_with_one_group(kind):
    with pm.Model(coords={"group": ["all"], "item": range(4)}) as model:
        logits = pm.Normal("x", dims=("group", "item"))
        order = {"rho": RHO} if kind == "EPL" else {"p_top": [0, 1, 0]}
        getattr(epl, kind)("y", logit_p=logits, observed=ORDERINGS, **order)
    point = np.array([[0.1, -0.4, 0.3, 0.9]])
    numeric = approx_fprime(
        point[0], lambda x: oracle.log_likelihood(ORDERINGS, x, RHO) - x @ x / 2
    )
    assert model.compile_dlogp(mode=QUICK)({"x": point}) == pytest.approx(numeric, abs=1e-5)
    assert pm.draw(model["y"], mode=QUICK).shape == (6, 4)


def test_one_p_top_for_all_groups():
    p_top = pt.matrix("p_top")
    rho = epl.ReferenceOrder.dist(4, p_top=p_top, shape=(2, 4))
    given = {p_top: np.array([[0.0, 1.0, 0.0]])}
    assert rho.eval(given, mode=QUICK).tolist() == [list(RHO)] * 2
    assert pm.logp(rho, pytensor.shared(np.array([RHO] * 2))).eval(given, mode=QUICK).sum() == 0
