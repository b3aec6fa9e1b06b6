"""The proof that a model is one of the engine's: a sparse design times Gaussian coefficients."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pytensor.graph.basic import Variable

from pymc_epl.core.cells import Cells, Entries
from pymc_epl.core.dense import Dense
from pymc_epl.core.ragged import Ragged
from pymc_epl.core.types import Floats, Ints
from pymc_epl.distributions.davidson_luce import DavidsonLuceRV, slot_term
from pymc_epl.inference.chain import Chain
from pymc_epl.inference.prior import Prior, tie_prior
from pymc_epl.inference.target import EngineTarget, suits_conjugate_moves
from pymc_epl.step.graph import affine
from pymc_epl.step.graph.affine import Form, UnprovedError
from pymc_epl.step.graph.coefficients import Coefficients
from pymc_epl.step.graph.compiled import CompiledModel
from pymc_epl.step.graph.densities import constant_parameters
from pymc_epl.step.graph.engine_orders import EngineOrders
from pymc_epl.step.graph.latent import LatentReader, transform_name
from pymc_epl.step.graph.queries import Point, op_name
from pymc_epl.step.graph.structure import Structure


class _Rankings(NamedTuple):
    """All those that the engine takes, with the logits of each of their terms."""

    rvs: list[Variable]
    data: Ragged
    logits: list[Variable]
    cells: list[Ints]  # each cell's flat entry of its term's logits
    orders: EngineOrders
    tie: Variable | None = None


def _slot_rankings(structure: Structure, rv: Variable) -> _Rankings:
    term = slot_term(structure.model, rv)
    if term is None or term.logits.ndim > 1 or term.tie.ndim > 1:
        raise UnprovedError("the rankings are random, or have their own rows of logits or ties")
    if not np.array_equal(term.tie_sizes, term.data.tie_sizes):
        raise UnprovedError("a size of tie has a parameter, but does not occur")
    orders = EngineOrders.fixed(np.arange(term.data.n_items))
    tie = term.tie if len(term.tie_sizes) else None
    return _Rankings(
        [rv], term.data, [term.logits], [term.data.items.astype(np.int64)], orders, tie
    )


def _rankings(structure: Structure) -> _Rankings:
    slots = [rv for rv in structure.model.observed_RVs if isinstance(rv.owner.op, DavidsonLuceRV)]
    terms = [term for term in structure.terms if term.order_starts is not None]
    if not structure.orders and len(slots) == 1:
        return _slot_rankings(structure, slots[0])
    terms = terms if structure.orders else structure.terms
    if not terms or len({term.data.n_items for term in terms}) > 1:
        raise UnprovedError("no rankings of one set of items follow the order")
    orders, n_items = EngineOrders.of(structure, terms), terms[0].data.n_items
    parts = [Ragged.of(term.data) for term in terms]
    cells = [
        x.logit_rows[own.cells[0]] * n_items + own.items
        for x, own in zip(terms, parts, strict=True)
    ]
    data = (
        parts[0] if len(terms) == 1 else Ragged.of(Dense.joined([x.data for x in terms], n_items))
    )
    if not data.is_telling.any():
        raise UnprovedError("the rankings compare nothing")
    return _Rankings([x.rv for x in terms], data, [x.logits for x in terms], cells, orders)


class _Shares:
    """Dirichlet supports and log ties, as `Coefficients` maps Gaussian ones."""

    def __init__(self, target: EngineTarget, variables: list[Variable]) -> None:
        self.variables, self._n_items = variables, target.data.n_items

    def values(self, point: Floats, sds: Floats) -> Floats:
        logits = point[: self._n_items]
        return np.append(logits[:-1] - logits.mean(), point[self._n_items :])

    def point(self, values: Floats) -> tuple[Floats, Floats]:
        free, ties = np.split(values, [self._n_items - 1])
        return np.concatenate([free, [-free.sum()], ties]), np.zeros(0)

    def log_jacobian(self, sds: Floats) -> float:
        return 0.0


class ModelRemainder:
    """The factors that depend on the engine's variables, and are no part of its own model."""

    def __init__(self, structure: Structure, factors: list[Variable], own: Coefficients) -> None:
        self._own, self._compiled = own, CompiledModel(structure, factors, set(own.variables))
        self._entries = np.concatenate(
            [np.flatnonzero(self._compiled.entries_of({rv})) for rv in own.variables]
        )
        self.hold(structure.point)

    def hold(self, point: Point) -> None:
        """Take the other variables' values from here."""
        self._held = self._compiled.read(point)

    def __call__(self, point: Floats, sds: Floats) -> tuple[float, Floats]:
        x = self._held.x.copy()
        x[self._entries] = self._own.values(point, sds)
        value, gradient = self._compiled.gradient(x, self._held.orders)
        if not np.isfinite(value):
            return -np.inf, np.zeros(len(point))
        return value, self._own.pulled_back(gradient[self._entries], sds)


@dataclass
class LinearModel:
    """`explained` are the factors of the model's density that the target holds."""

    target: EngineTarget
    coefficients: Coefficients | _Shares
    orders: EngineOrders
    explained: set[Variable]
    slots: list[tuple[str, slice, tuple[int, ...]]]  # each variable's place among the values
    outside: set[Variable]  # the other free variables, on which the remainder depends

    @property
    def variables(self) -> list[Variable]:
        return [*self.coefficients.variables, *self.orders.variables]

    def write(self, chain: Chain, point: Point) -> None:
        values = self.coefficients.values(chain.point, chain.sds)
        for name, span, shape in self.slots:
            point[name] = values[span].reshape(shape)
        self.orders.write(chain.rho, chain.shared, point)

    def place(self, chain: Chain, point: Point) -> None:
        values = np.concatenate([point[name].ravel() for name, _, _ in self.slots])
        own, sds = self.coefficients.point(values)
        rho, shared = self.orders.read(point, self.target.space.even)
        if isinstance(self.coefficients, _Shares):  # Their level is the chain's own, and normal.
            anchor = chain.arranged.prepared.anchor
            own[: len(anchor)] += (chain.rng.normal() - anchor @ own[: len(anchor)]) / anchor.sum()
        chain.place(own, sds, rho, shared)

    def log_density(self, chain: Chain) -> float:
        """Of the explained factors and the remainder, up to a constant."""
        own = self.coefficients.log_jacobian(chain.sds) + self.orders.log_correction(chain)
        return chain.log_density() + own


def _has_default_prior(structure: Structure, rv: Variable, law: str, *parameters: Any) -> bool:
    """Whether it is a free vector of this law, with these parameters and PyMC's usual transform."""
    if rv not in structure.model.free_RVs or op_name(rv) != law:
        return False
    is_usual = transform_name(structure, rv) in ("SimplexTransform", "LogTransform")
    is_usual = is_usual and structure.has_fixed_prior(rv)
    return is_usual and all(map(np.array_equal, constant_parameters(rv), parameters))


def _dirichlet(structure: Structure, rankings: _Rankings) -> tuple[EngineTarget, _Shares] | None:
    """For flat Dirichlet supports under known orders, where `fit` takes the engine too."""
    (rv, *more), data, [logits, *_], _, orders, tie = rankings
    supports: Any = logits.owner.inputs[0] if op_name(logits) == "Log" else None
    if not _has_default_prior(structure, supports, "DirichletRV", np.ones(data.n_items)):
        return None
    is_plain = tie is None or _has_default_prior(structure, tie, "LogNormalRV", *tie_prior(data))
    users = {factor for factor, parents in structure.parents.items() if parents & {supports, tie}}
    if not is_plain or more or users != {rv} or supports.ndim > 1 or orders.groups is not None:
        return None
    if orders.listed is None or suits_conjugate_moves(data, orders.listed):
        return None
    if (target := EngineTarget.dirichlet(data, orders.listed)) is None:
        return None
    target.likelihood.is_signed = False
    return target, _Shares(target, [supports] + [tie] * (tie is not None))


def _is_signed(logits: Form, rankings: _Rankings) -> bool:
    """Whether each ranking's logits turn with its own order. Zeros may count either way."""
    groups = rankings.orders.groups
    own = 0 if groups is None else groups.repeat(rankings.data.lengths)
    matters = ~affine.is_zero(logits)
    if (logits.order[matters] < 0).all():
        return False
    if (logits.order != own)[matters].any():
        raise UnprovedError("the logits turn with another ranking's order, or only some do")
    return True


def _cells(data: Ragged, entries: Entries, prior: Prior, n_columns: int) -> Cells | None:
    """As `fit` has them: by item where they can be, and None for pooled supports."""
    items, firsts = data.items.astype(np.int64), np.zeros(data.n_items, np.int64)
    firsts[items] = np.arange(len(items))
    by_item = entries.take(firsts)
    if not all(map(np.array_equal, by_item.take(items), entries)):
        return Cells.of(data, entries, n_columns)
    is_pooled = any(spread.is_logistic for spread in prior.spreads) and n_columns == data.n_items
    if is_pooled and all(map(np.array_equal, Cells.of_items(data).entries.take(items), entries)):
        return None
    return Cells(by_item, items, n_columns, True)


def _gaussian(structure: Structure, rankings: _Rankings) -> tuple[EngineTarget, Coefficients]:
    data, orders = rankings.data, rankings.orders
    reader = LatentReader(structure, orders.variable, orders.firsts, data.n_items)
    tables = [reader.logits(logits) for logits in rankings.logits]
    by_cell = [table.take(cells) for table, cells in zip(tables, rankings.cells, strict=True)]
    logits, log_ties = affine.copied(by_cell, np.concatenate), None
    if rankings.tie is not None:
        log_ties = affine.logarithm(reader.form(rankings.tie))
        is_plain = (log_ties.matrix.indices < reader.algebra.n_coordinates).all()
        if not is_plain or (np.diff(log_ties.matrix.indptr) != 1).any():
            raise UnprovedError("the ties have a prior of their own")
    if not (np.isfinite(logits.matrix.data).all() and np.isfinite(logits.constant).all()):
        raise UnprovedError("the design is not finite")
    own = Coefficients(reader, logits, log_ties)
    if not logits.matrix.nnz:
        raise UnprovedError("the logits are fixed")
    entries, prior = own.entries(logits), own.prior(structure, data)
    cells = _cells(data, entries, prior, own.n_columns)
    options = {"constrained": orders.constrained, "is_signed": _is_signed(logits, rankings)}
    target = EngineTarget.of(data, cells, prior, orders.listed, groups=orders.groups, **options)
    target.space.is_pooled = orders.shared is not None
    return target, own


def read_linear_model(structure: Structure) -> LinearModel:
    """Or else `UnprovedError`."""
    model, rankings = structure.model, _rankings(structure)
    with np.errstate(all="ignore"):
        target, own = _dirichlet(structure, rankings) or _gaussian(structure, rankings)
    orders, slots, start = rankings.orders, [], 0
    explained = {*rankings.rvs, *own.variables, *orders.factors}
    others = {x: parents for x, parents in structure.parents.items() if x not in explained}
    if users := [x.name for x, parents in others.items() if parents & set(orders.variables)]:
        raise UnprovedError(f"`{users[0]}` depends on the order")
    remainder = [x for x, parents in others.items() if parents & set(own.variables)]
    if remainder:
        assert isinstance(own, Coefficients)
        target.prior.remainder = ModelRemainder(structure, remainder, own)
    for rv in own.variables:
        value = structure.value_of(rv)
        span = slice(start, start := start + value.size)
        slots.append((model.rvs_to_values[rv].name, span, value.shape))
    outside = {rv for x in remainder for rv in (x, *others[x]) if rv in model.free_RVs}
    return LinearModel(target, own, orders, explained, slots, outside - explained)
