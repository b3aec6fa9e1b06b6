"""The standard model: a support for each item, under the paper's prior or a pooled one."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_epl.analysis.draws.rankers import stored_names
from pymc_epl.core.orders.algebra import direction
from pymc_epl.core.orders.limits import check_supported
from pymc_epl.core.types import Floats, Ints
from pymc_epl.data import Rankings
from pymc_epl.distributions.epl import EPL
from pymc_epl.distributions.logistic import generalised_logistic
from pymc_epl.distributions.observed import CONSTRAINED, LISTED, POOLED
from pymc_epl.distributions.ragged import SLOTS
from pymc_epl.distributions.reference_order import ReferenceOrder
from pymc_epl.inference.prior import SPREAD_SCALE
from pymc_epl.inference.target import EngineTarget, suits_conjugate_moves
from pymc_epl.models.description import OBSERVED, Description, Held, Variables
from pymc_epl.models.orders import OrderChoice


def choose_supports(
    data: Rankings, choice: OrderChoice, components: int, supports: Any, options: dict[str, Any]
) -> str:
    if supports not in (None, "pooled", "dirichlet"):
        raise ValueError(f'supports is {supports!r}. Choose "pooled" or "dirichlet".')
    if supports == "pooled" and components > 1:
        raise ValueError("A mixture's components have Dirichlet supports. Leave out `supports`.")
    if supports is not None:
        return supports
    lengths, orders = data._record.lengths, choice.orders
    is_league = orders is not None and (len(orders) == 1 or lengths.max() <= 2)
    if components > 1 or not is_league or lengths.min() == data.n_items:
        return "dirichlet"
    starts = [options.get(name) for name in ("initvals", "start")]
    starts = [own for given in starts for own in (given if isinstance(given, list) else [given])]
    names_p = any(str(name).split("_")[0] == "p" for own in starts for name in own or ())
    if names_p or any(options.get(name) is not None for name in ("step", "epl")):
        warnings.warn(
            "These options are for Dirichlet supports, so the fit takes them, though pooled ones "
            "are fairer to the strongest items. Choose with supports=.",
            stacklevel=4,
        )
        return "dirichlet"
    return "pooled"


def _softmax_in_place(logits: Floats) -> Floats:
    for chain in logits:
        chain -= chain.max(axis=-1, keepdims=True)
        np.exp(chain, out=chain)
        chain /= chain.sum(axis=-1, keepdims=True)
    return logits


def pooled_logits(dims: tuple[str, ...]) -> TensorVariable:
    return pm.HalfNormal("spread", SPREAD_SCALE) * generalised_logistic("z", dims)


class Standard(Description):
    def __init__(self, data: Rankings, choice: OrderChoice, components: int, supports: str) -> None:
        super().__init__(data, choice)
        self.n_components, self.is_pooled = components, supports == "pooled"
        self.attributes, self.has_dirichlet_supports = choice.attributes, not self.is_pooled
        if self.is_pooled:
            self.target_accept = 0.9  # Beside the moves of the spread, a further step costs little.
        if choice.orders is not None and choice.orders[:, 0].any():
            record = data._record
            # Items that are picked first and seldom reported bend the posterior.
            if (record.n_placed < record.lengths - 1).any():
                self.target_accept = 0.95
        if components > 1:
            self.coords["component"] = range(components)
            self.constants |= stored_names(data)
        if self.is_pooled:
            self.constants[POOLED] = np.ones(1, np.int32)
            self.constants[CONSTRAINED] = np.array([choice.constrained], np.int32)
            if choice.orders is not None:
                self.constants[LISTED] = choice.orders.astype(np.int32)
            self.optional_names = "z", "spread"

    @property
    def names(self) -> list[str]:
        return ["p", "rho", *["w"] * (self.n_components > 1)]

    @property
    def width(self) -> int:
        return self.data.n_items * (1 + self.is_pooled) + self.n_order_numbers

    def _supports(self, dims: tuple[str, ...]) -> dict[str, TensorVariable]:
        """As `EPL` takes them."""
        if not self.is_pooled:
            return {"p": pm.Dirichlet("p", np.ones(self.data.n_items), dims=dims)}
        logits = pooled_logits(dims)
        pm.Deterministic("p", pt.special.softmax(logits, axis=-1), dims=dims)
        return {"logit_p": logits}

    def declare(self, model: pm.Model, held: Held) -> None:
        data, choice, n_components = self.data, self.choice, self.n_components
        batch = ("component",) * (n_components > 1)
        supports = self._supports((*batch, "item"))
        if self.uses_slots:
            logits = supports["logit_p"] if self.is_pooled else pt.log(supports["p"])
            self.declare_on_slots(held, logits, held[SLOTS])
            return
        check_supported(data._dense, choice.space(data.n_items))
        options = {"constrained": choice.constrained, "among": choice.orders}
        rho = ReferenceOrder("rho", data.n_items, **options, dims=(*batch, "stage"))
        observations = {"observed": held[OBSERVED], "dims": ("ranker", "place")}
        design = self.design_arguments(held)
        if not batch:
            EPL("y", **supports, rho=rho, **design, **observations)
            return
        w = pm.Dirichlet("w", np.ones(n_components), dims="component")
        design = {name: values[:, None] for name, values in design.items()}
        pm.Mixture("y", w, EPL.dist(**supports, rho=rho, **design), **observations)

    def target(self, options: dict[str, Any]) -> EngineTarget | None:
        data, choice = self.data, self.choice
        if self.is_pooled:
            choice.check(data)
            return EngineTarget.pooled(data._ragged, choice.orders, constrained=choice.constrained)
        if choice.orders is None or self.n_components > 1:
            return None
        if suits_conjugate_moves(data._ragged, choice.orders) and "thin" not in options:
            return None
        return EngineTarget.dirichlet(data._ragged, choice.orders)

    def own_variables(self, points: Floats, sds: Floats, rho: Ints, shared: Floats) -> Variables:
        points *= direction(rho, self.data.n_items)
        found: Variables = {"rho": (("stage",), rho[:, :, 0])}
        if self.is_pooled:
            found |= {"z": (("item",), points / sds), "spread": ((), sds[..., 0])}
        return {"p": (("item",), _softmax_in_place(points))} | found
