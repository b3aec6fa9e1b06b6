"""A model's reference order as the engine holds it: one for all, or one for each group."""

from dataclasses import dataclass, field, replace

import numpy as np
from pytensor.graph.basic import Variable, equal_computations
from pytensor.tensor.random.basic import BetaRV, DirichletRV
from scipy.special import expit, logit

from pymc_epl.core.arrays import from_simplex
from pymc_epl.core.types import Floats, Ints
from pymc_epl.distributions.reference_order import (
    ConstrainedOrderRV,
    ListedOrderRV,
    UnrestrictedOrderRV,
    order_pooling,
)
from pymc_epl.inference.chain import Chain
from pymc_epl.inference.orders import orders_of
from pymc_epl.step.graph.affine import UnprovedError
from pymc_epl.step.graph.densities import constant_parameters
from pymc_epl.step.graph.latent import transform_name
from pymc_epl.step.graph.queries import Point, copied_leaves, evaluate, labelled, unwrapped
from pymc_epl.step.graph.structure import RankingTerm, Structure


def _is_flat(structure: Structure, rv: Variable, kind: type, transform: str, size: int) -> bool:
    """Whether this is a free vector of that law, all of whose parameters are one."""
    if rv not in structure.model.free_RVs or type(rv.owner.op) is not kind:
        return False
    if not structure.has_fixed_prior(rv):
        return False
    is_plain = transform_name(structure, rv) == transform and structure.value_of(rv).shape == (
        size,
    )
    return is_plain and all((own == 1).all() for own in constant_parameters(rv))


def _pooled_choices(structure: Structure, order: Variable, n_items: int) -> Variable | None:
    """The variable that is `p_top`, or None if that is a half."""
    model, p_top = structure.model, order.owner.op.dist_params(order.owner)[0]
    if not structure.parents[order]:
        if (evaluate(model, [p_top], structure.point)[0] == 0.5).all():
            return None
    elif len(leaves := copied_leaves(p_top, model.basic_RVs, model.free_RVs) or {}) == 1:
        [rv], size = leaves.values(), n_items - 1
        [labels] = evaluate(model, [labelled(p_top, {rv: 0})], structure.point)
        if (
            _is_flat(structure, rv, BetaRV, "LogOddsTransform", size)
            and (labels == np.arange(size)).all()
        ):
            return rv
    raise UnprovedError("`p_top` is neither a half nor Beta(1, 1) by stage")


def _pooled_shares(structure: Structure, order: Variable, listed: Ints) -> list[Variable]:
    """The shares of the listed orders and the potential that ties them to the groups, if any."""
    for potential in structure.model.potentials:
        for rv in structure.parents[potential] - {order}:
            if not _is_flat(structure, rv, DirichletRV, "SimplexTransform", len(listed) - 1):
                continue
            if equal_computations([unwrapped(potential)], [order_pooling(order, rv, listed)]):
                return [rv, potential]
    return []


@dataclass
class EngineOrders:
    n_items: int
    listed: Ints | None
    constrained: bool = True
    variable: Variable | None = None
    groups: Ints | None = None  # each ranking's
    shared: Variable | None = None  # what the groups pool
    factors: list[Variable] = field(default_factory=list)
    names: tuple[str, ...] = ()  # of the value variables

    @classmethod
    def fixed(cls, order: Ints) -> "EngineOrders":
        return cls(len(order), np.array([order], np.int64))

    @classmethod
    def of(cls, structure: Structure, terms: list[RankingTerm]) -> "EngineOrders":
        if not structure.orders:
            given = np.vstack([np.asarray(term.fixed_orders) for term in terms])
            if (given != given[0]).any():
                raise UnprovedError("the rankings have different fixed orders")
            return cls.fixed(given[0])
        if len(structure.orders) > 1:
            raise UnprovedError("the orders are several variables")
        [order], n_items = structure.orders, terms[0].data.n_items
        groups = np.concatenate([np.asarray(term.order_starts) for term in terms]) // n_items
        if len(np.unique(groups)) < len(structure.owner_of):
            raise UnprovedError("an order has no rankings")
        kind, is_grouped = type(order.owner.op), len(structure.owner_of) > 1
        found = cls(
            n_items, None, kind is not UnrestrictedOrderRV, order, groups if is_grouped else None
        )
        pooling: list[Variable] = []
        if issubclass(kind, ListedOrderRV):
            found.listed = constant_parameters(order)[1].astype(np.int64)
            pooling = _pooled_shares(structure, order, found.listed) if is_grouped else []
        elif issubclass(kind, ConstrainedOrderRV):
            pooling = [rv for rv in [_pooled_choices(structure, order, n_items)] if rv is not None]
        if pooling and not is_grouped:
            raise UnprovedError("a single order has a random `p_top`")
        found = replace(found, shared=pooling[0] if pooling else None, factors=[order, *pooling])
        return replace(
            found, names=tuple(structure.model.rvs_to_values[x].name for x in found.variables)
        )

    @property
    def variables(self) -> list[Variable]:
        return [rv for rv in (self.variable, self.shared) if rv is not None]

    @property
    def firsts(self) -> Ints:
        """The places that may be filled first."""
        if self.listed is not None:
            return np.unique(self.listed[:, 0])
        return np.array([0, self.n_items - 1]) if self.constrained else np.arange(self.n_items)

    def write(self, rho: Ints, shared: Floats, point: Point) -> None:
        if self.names:
            old = point[self.names[0]]
            point[self.names[0]] = rho.reshape(old.shape).astype(old.dtype)
        if self.shared is not None:
            logs = np.log(shared)
            point[self.names[1]] = logit(shared) if self.listed is None else logs[:-1] - logs.mean()

    def read(self, point: Point, even: Floats) -> tuple[Ints, Floats]:
        if not self.names:
            return np.asarray(self.listed), even
        rho = point[self.names[0]].reshape(-1, self.n_items).astype(np.int64)
        if self.shared is None:
            return rho, even
        value = point[self.names[1]]
        return rho, expit(value) if self.listed is None else from_simplex(value[None])[0]

    def log_correction(self, chain: Chain) -> float:
        """The stages that nobody reaches, and the Jacobian of what is shared."""
        if not chain.space.n_variants:
            reached = 0.0
        else:
            reached = chain.space.log_prior(chain.arranged.orders, chain.shared).sum()
        if self.shared is None:
            return -float(reached) if self.listed is not None else 0.0
        whole = orders_of(self.listed, self.n_items, self.n_items).log_prior(
            chain.rho, chain.shared
        )
        jacobian = np.log(
            chain.shared if self.listed is not None else chain.shared * (1 - chain.shared)
        )
        return float(whole.sum() + jacobian.sum() - reached)
