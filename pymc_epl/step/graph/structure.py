"""What a model's graph proves about its rankings: which order and which supports each row uses.

Whatever is not recognised here stays in the model's own log density, and marks the variables it
touches as entangled.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from pymc.distributions.multivariate import ZeroSumNormalRV
from pytensor.graph.basic import Variable
from pytensor.tensor.random.basic import DirichletRV, GammaRV, NormalRV

from pymc_epl._moved import keep_old_names
from pymc_epl.core.dense import Dense
from pymc_epl.core.orders.limits import check_fixed, check_supported
from pymc_epl.core.types import Ints
from pymc_epl.core.validation import check_orderings
from pymc_epl.distributions.davidson_luce import DavidsonLuceRV
from pymc_epl.distributions.epl import EPLRV, parameters_of
from pymc_epl.distributions.parameters import before_cast, check_order
from pymc_epl.distributions.reference_order import ReferenceOrderRV, space_of
from pymc_epl.step.graph.queries import (
    Compiler,
    Point,
    copied_leaves,
    depends_on,
    evaluate,
    labelled,
    op_name,
    unnormalised,
)

_PLAIN_TRANSFORMS = {
    "NoneType",
    "LogTransform",
    "LogOddsTransform",
    "SimplexTransform",
    "ZeroSumTransform",
}


def is_order(rv: Variable) -> bool:
    return isinstance(rv.owner.op, ReferenceOrderRV)


def has_conjugate_family(model: pm.Model, rv: Variable) -> bool:
    transform = type(model.rvs_to_transforms[rv]).__name__
    if isinstance(rv.owner.op, GammaRV):
        return transform == "LogTransform" and rv.ndim > 0
    return isinstance(rv.owner.op, DirichletRV) and transform == "SimplexTransform"


def _is_plain(model: pm.Model, rv: Variable) -> bool:
    """Whether its law and its transform are known to use nothing but its inputs."""
    op, transform = rv.owner.op, type(model.rvs_to_transforms[rv]).__name__
    is_known = type(op).__module__ == NormalRV.__module__ or type(op) is ZeroSumNormalRV
    is_known = is_known or isinstance(op, EPLRV | ReferenceOrderRV | DavidsonLuceRV)
    return is_known and transform in _PLAIN_TRANSFORMS


@dataclass(frozen=True)
class RankingTerm:
    """One observed `EPL`, flattened to rows."""

    rv: Variable
    logits: Variable
    data: Dense
    n_logit_rows: int
    logit_rows: Ints  # each ranking's row of `logits`
    order_starts: Ints | None  # where each ranking's order begins in the vector of free orders
    fixed_orders: Ints | None  # or the orders themselves
    supports: Variable | None  # the Gamma or Dirichlet variable whose rows the supports are
    support_rows: Ints | None


def _row_starts(labels: np.ndarray, shape: tuple[int, ...]) -> Ints | None:
    """Each row's first label, if every row is a run of consecutive ones."""
    labels = labels.astype(np.int64)
    if labels.shape[-1] != shape[-1] or (np.diff(labels, axis=-1) != 1).any():
        return None
    return np.broadcast_to(labels[..., 0], shape[:-1]).ravel()


class Structure:
    """`orders` lists the free reference orders; laid end to end they are the vector of orders."""

    def __init__(self, model: pm.Model, point: Point, compiler: Compiler | None = None) -> None:
        self.compiler = compiler or Compiler(model)
        self.model = model
        self.point = point
        self._rvs, self._free = set(model.basic_RVs), set(model.free_RVs)
        self.orders = [rv for rv in model.free_RVs if is_order(rv)]
        self.spaces = {rv: space_of(rv, self.value_of(rv).shape[-1]) for rv in self.orders}
        self.offsets: dict[Variable, int] = {}
        self.owner_of: dict[int, Variable] = {}  # by where a single order starts
        end = 0
        for rv in self.orders:
            value = self.value_of(rv)
            self.offsets[rv] = end
            self.owner_of |= dict.fromkeys(range(end, end + value.size, value.shape[-1]), rv)
            end += value.size
        rankings = [rv for rv in model.observed_RVs if isinstance(rv.owner.op, EPLRV)]
        found = (self.read_term(rv, rv) for rv in rankings)
        self.terms = [term for term in found if term is not None]
        self.parents = {
            factor: self._parents(factor) for factor in model.basic_RVs + model.potentials
        }
        self.entangled = self._find_entangled()

    def entry_at(self, start: int) -> tuple[str, int]:
        """The variable and the flat entry of it at which a single order starts."""
        order = self.owner_of[start]
        return order.name, start - self.offsets[order]

    def value_of(self, rv: Variable) -> np.ndarray:
        return self.point[self.model.rvs_to_values[rv].name]

    def free_parents(self, *outputs: Variable) -> set[Variable]:
        return depends_on(outputs, self._rvs) & self._free

    def has_fixed_prior(self, rv: Variable) -> bool:
        """Whether its parameters depend on no random variable, not even an observed one."""
        return not (self.parents[rv] or depends_on(rv.owner.inputs, self._rvs))

    def _parents(self, factor: Variable) -> set[Variable]:
        """The free variables that a factor of the density depends on, apart from its own value."""
        model = self.model
        if factor in self._rvs and _is_plain(model, factor):
            return self.free_parents(*factor.owner.inputs)
        # A custom density or transform may use variables that are not among its inputs.
        values = depends_on([model.logp(factor)], set(model.value_vars))
        return {model.values_to_rvs[value] for value in values} - {factor}

    def _find_entangled(self) -> set[Variable]:
        """The variables used in any way but as the order or the plain supports of a term."""
        terms = {term.rv: term for term in self.terms}
        entangled: set[Variable] = set()
        for factor, parents in self.parents.items():
            if factor not in terms:
                entangled |= parents
            elif terms[factor].supports is None:
                entangled |= self.free_parents(terms[factor].logits)
        return entangled

    def _support_labels(self, logits: Variable) -> tuple[Variable, Variable] | None:
        if op_name(logits) != "Log" or logits.dtype != "float64":
            return None
        supports = unnormalised(logits.owner.inputs[0])
        leaves = copied_leaves(supports, self._rvs, self._free, rescaled=True)
        if leaves is None or len(leaves) != 1:
            return None
        [(leaf, rv)] = leaves.items()
        return (rv, labelled(supports, {leaf: 0})) if has_conjugate_family(self.model, rv) else None

    def read_term(
        self, rv: Variable, epl: Variable, component: int | None = None
    ) -> RankingTerm | None:
        """The data of `rv` under the distribution `epl`, or under one component of its batch."""
        logits, rho, *design = parameters_of(epl)
        is_fixed = not self.free_parents(rho)
        if not is_fixed:
            leaves = copied_leaves(rho, self._rvs, self._free)
            if leaves is None or not all(map(is_order, leaves)):
                return None
            rho = labelled(rho, {leaf: self.offsets[leaf] for leaf in leaves})
        if self.free_parents(*design):
            return None
        supports, labels = self._support_labels(logits) or (None, logits)
        wanted = [before_cast(self.model.rvs_to_values[rv]), rho, labels, *design]
        observed, order, cells, shown, tiers, weights = evaluate(self.model, wanted, self.point)
        if component is not None:
            order, cells, shown, tiers = (
                np.take(np.atleast_2d(values), component, axis=-2, mode="clip")
                for values in (order, cells, shown, tiers)
            )

        n_items = cells.shape[-1]
        try:
            shape = np.broadcast_shapes(observed.shape, shown.shape, order.shape, cells.shape)
        except ValueError:
            shape = ()
        try:
            orderings = check_orderings(observed, n_items=n_items, available=shown)
            if shape != orderings.shape:
                raise ValueError(
                    f"The orderings have shape {observed.shape}, the supports {cells.shape} and "
                    f"`rho` {order.shape}. Give each one row for all rankings, or one for each."
                )
            data = Dense.of(orderings, shown, tiers, weights)
            starts = None if is_fixed else _row_starts(order, shape)
            owners = {} if starts is None else {s: self.owner_of.get(s) for s in np.unique(starts)}
            if is_fixed:
                check_order(order)
                order = np.broadcast_to(order, shape).reshape(-1, n_items)
                check_fixed(data, order)
            elif not owners or any(
                rv is None or self.spaces[rv].n_items != n_items for rv in owners.values()
            ):
                return None
            for owner in dict.fromkeys(owners.values()):
                own = np.flatnonzero(
                    np.isin(np.asarray(starts), [s for s in owners if owners[s] is owner])
                )
                check_supported(data.take(own), self.spaces[owner], own)
        except ValueError as error:
            raise ValueError(f"In the data of `{rv.name}`: {error}") from None

        support_starts = None if supports is None else _row_starts(cells, shape)
        if supports is not None:
            width = self.value_of(supports).shape[-1] + isinstance(supports.owner.op, DirichletRV)
            if support_starts is None or width != n_items or (support_starts % n_items).any():
                supports = support_starts = None
        n_logit_rows = cells.size // n_items
        logit_rows = np.arange(n_logit_rows).reshape(cells.shape[:-1])
        return RankingTerm(
            rv,
            logits,
            data,
            n_logit_rows,
            np.broadcast_to(logit_rows, shape[:-1]).ravel(),
            starts,
            order if is_fixed else None,
            supports,
            None if support_starts is None else support_starts // n_items,
        )


keep_old_names(__name__)
