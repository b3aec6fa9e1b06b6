"""A model written from the public terms is the one that a formula builds."""

import numpy as np
import pymc as pm
import pytest

import pymc_epl as epl
from pymc_epl.models.standard import describe
from tests.distributions.test_habits import at_point, likelihood, rankings, some_point

pytestmark = pytest.mark.filterwarnings("ignore:.*forward order")


def assert_same_model(own, built):
    point = some_point(built)
    assert {rv.name for rv in own.free_RVs} == set(point)
    np.testing.assert_allclose(likelihood(own, point), likelihood(built, point))
    for name, values in point.items():
        priors = [at_point(each, pm.logp(each[name], values), point) for each in (own, built)]
        np.testing.assert_allclose(*priors)
        assert own.named_vars_to_dims.get(name) == built.named_vars_to_dims.get(name)


@pytest.mark.parametrize("kind", ["subsets", "draws"])
@pytest.mark.parametrize("terms", [["item"], ["price", "(1 | item)", "(0 + item | region)"]])
def test_terms_add_up_to_the_formula(kind, terms):
    data = rankings(kind)
    with pm.Model(coords=data.coords) as own:
        utility = sum(epl.terms.formula(data, term) for term in terms)
        rho = np.arange(4) if kind == "draws" else epl.ReferenceOrder("rho", 4, dims="stage")
        epl.EPL("y", logit_p=epl.terms.oriented(utility, rho), rho=rho, observed=data)
    assert_same_model(own, epl.build_model(data, formula=" + ".join(terms)))


def test_a_term_gives_its_column_times_its_coefficient():
    def doubled(values):
        return 2 * values

    data, priors = rankings("whole"), {"doubled(price)": pm.Laplace.dist(0, 3)}
    with pm.Model() as model:
        utility = epl.terms.formula(data, "doubled(price)", priors=priors)
    [slope] = model.free_RVs
    prices = data.to_frame()["price"].to_numpy().reshape(12, 4)
    np.testing.assert_allclose(at_point(model, utility, {slope.name: 1.5}), 3 * prices)
    assert slope.owner.op.name == "laplace"
    signed = epl.terms.oriented(prices[:2], [[0, 3, 1, 2], [3, 0, 1, 2]])
    np.testing.assert_allclose(at_point(model, signed, {}), prices[:2] * [[1], [-1]])


def test_the_pooled_term_is_that_of_pooled_supports():
    data = rankings("draws")
    with pm.Model() as own:
        epl.PlackettLuce("y", logit_p=epl.terms.pooled(data), observed=data)
    assert_same_model(own, epl.build_model(data))


def test_a_term_needs_its_rankings():
    with pm.Model(), pytest.raises(TypeError, match="Rankings first"):
        epl.terms.formula("price", rankings("whole"))


def test_a_description_makes_any_number_of_models():
    description = describe(rankings("whole"), {}, formula="price", order_by="region")
    one, other = description.model(), description.model()
    assert not set(one.basic_RVs) & set(other.basic_RVs)
    assert_same_model(one, other)
