"""The conjugate path: supports that the graph proves to form independent blocks with their orders.

A conjugate block is one row of a Gamma or Dirichlet variable, the one order that its rankings
follow, and those rankings. Nothing else in the model may use that row or that order.
"""

import math
from dataclasses import dataclass

import numpy as np
from pytensor.graph.basic import Variable
from pytensor.tensor.random.basic import DirichletRV

from pymc_epl.core.dense import Dense
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.listed import Listed
from pymc_epl.core.orders.spaces import OrderSpace
from pymc_epl.core.targets.posterior import Posterior, PosteriorState, SupportPrior, draw_log_scales
from pymc_epl.core.types import Floats, Ints
from pymc_epl.step.graph.queries import Point, evaluate
from pymc_epl.step.graph.structure import Structure

# What a row of supports is paired with: where its free order starts, or its fixed order.
Partner = int | tuple[int, ...]
_LOWEST_LOG, _NEGLIGIBLE_LOG = -700.0, -50.0


def pair_with_orders(structure: Structure, supports: Variable) -> dict[int, Partner] | None:
    """Each used row's order, or None unless the variable splits into blocks."""
    own = [term for term in structure.terms if term.supports is supports]
    if not own or supports in structure.entangled:
        return None
    pairs: set[tuple[int, Partner]] = set()
    for term in own:
        orders = term.fixed_orders if term.order_starts is None else term.order_starts
        table = np.column_stack([term.support_rows, orders])  # type: ignore[list-item]
        changes = np.append(True, (table[1:] != table[:-1]).any(axis=1))
        for row, *order in table[changes].tolist():
            pairs.add((row, tuple(order) if term.order_starts is None else order[0]))
    starts = [partner for _, partner in pairs if isinstance(partner, int)]
    if len(dict(pairs)) < len(pairs) or len(set(starts)) < len(starts):
        return None
    if any(structure.owner_of[start] in structure.entangled for start in starts):
        return None
    for term in structure.terms:
        is_rival = term.supports is not supports and term.order_starts is not None
        if is_rival and np.isin(starts, term.order_starts).any():  # type: ignore[arg-type]
            return None
    return dict(pairs)


def check_start(name: str, rho: Ints, space: OrderSpace) -> None:
    if not space.contains(rho):
        raise ValueError(
            f"`{name}` starts at {rho.tolist()}, which its prior does not allow. In `initvals`, "
            "list each 0-based place once; if the order is constrained, take the best or the worst "
            "open place at each stage; if it has `among`, take one of those."
        )


@dataclass(frozen=True)
class ConjugateBlock:
    rows: Observations
    space: OrderSpace  # under any `p_top`
    order: Variable | None = None
    order_row: int = 0
    start: int | None = None  # where its order lies in the vector of orders


class ConjugateVariable:
    """The blocks of one variable, and their translation to and from a point."""

    def __init__(self, structure: Structure, supports: Variable, pairs: dict[int, Partner]) -> None:
        model = structure.model
        self.supports = supports
        self.name = model.rvs_to_values[supports].name
        self.is_dirichlet = isinstance(supports.owner.op, DirichletRV)
        self.shape = structure.value_of(supports).shape
        self.n_items = self.shape[-1] + self.is_dirichlet
        self.order_starts = {partner for partner in pairs.values() if isinstance(partner, int)}
        self.blocks = [
            self._block(structure, row, pairs.get(row)) for row in range(math.prod(self.shape[:-1]))
        ]
        self.orders = list(dict.fromkeys(u.order for u in self.blocks if u.order is not None))
        self.names = [self.name, *(order.name for order in self.orders)]

        # Parameters: the shape, the scale of a Gamma, then each order's `p_top`.
        wanted = list(supports.owner.op.dist_params(supports.owner))
        wanted += [order.owner.op.dist_params(order.owner)[0] for order in self.orders]
        self._order_shapes = [structure.value_of(order).shape for order in self.orders]
        self._is_scale_idle = not structure.free_parents(
            *supports.owner.op.dist_params(supports.owner)
        )
        self.hyperparameters = structure.free_parents(*wanted)
        self._read_parameters = None
        if self.hyperparameters:
            self._read_parameters = structure.compiler.reader(wanted)
        self.posteriors = self._posteriors(evaluate(model, wanted, structure.point))

    def _block(self, structure: Structure, row: int, partner: Partner | None) -> ConjugateBlock:
        own = [term for term in structure.terms if term.supports is self.supports]
        parts = [term.data.take(term.support_rows == row) for term in own]
        rows = Observations.of(Dense.joined(parts, self.n_items))
        if not isinstance(partner, int):
            return ConjugateBlock(rows, Listed(np.array(partner or range(self.n_items))))
        order = structure.owner_of[partner]
        return ConjugateBlock(
            rows,
            structure.spaces[order],
            order,
            (partner - structure.offsets[order]) // self.n_items,
            partner,
        )

    def _posteriors(self, parameters: list[Floats]) -> list[Posterior]:
        def by_row(values: Floats, batch: tuple[int, ...], width: int) -> Floats:
            return np.broadcast_to(values, (*batch, width)).reshape(-1, width)

        n_own = len(parameters) - len(self.orders)
        own = [by_row(values, self.shape[:-1], self.n_items) for values in parameters[:n_own]]
        if not all(((values > 0) & (values < np.inf)).all() for values in own):
            raise ValueError(
                f"The prior of `{self.supports.name}` has a parameter that is not positive and "
                f"finite: {parameters[:n_own]}. Give it positive values, or a positive hyperprior."
            )
        p_tops = {
            order: by_row(values, shape[:-1], self.n_items - 1)
            for order, shape, values in zip(
                self.orders, self._order_shapes, parameters[n_own:], strict=True
            )
        }
        posteriors = []
        for row, block in enumerate(self.blocks):
            space = block.space
            if block.order is not None:
                space = space.given(p_tops[block.order][block.order_row])
            prior = SupportPrior(own[0][row], None if self.is_dirichlet else 1.0 / own[1][row])
            posteriors.append(Posterior(block.rows, space, prior))
        return posteriors

    def fingerprint(self, point: Point) -> list[bytes]:
        return [point[name].tobytes() for name in self.names]

    def read(self, point: Point, *, check: bool) -> list[PosteriorState]:
        """The blocks' states at a point. It also sets their priors, if those are random."""
        if self._read_parameters is not None:
            self.posteriors = self._posteriors(self._read_parameters(point))
        values = np.array(point[self.name], dtype=np.float64).reshape(len(self.blocks), -1)
        if self.is_dirichlet:
            values = np.hstack([values, -values.sum(axis=1, keepdims=True)])
        if not np.isfinite(values).all():
            raise ValueError(
                f"`{self.supports.name}` must start positive and finite. Check `initvals`."
            )
        states = []
        for log_p, block, posterior in zip(values, self.blocks, self.posteriors, strict=True):
            if block.order is None:
                rho = posterior.space.extremes()[0]
            else:
                rho = (
                    point[block.order.name]
                    .reshape(-1, self.n_items)[block.order_row]
                    .astype(np.int64)
                )
                if check:
                    check_start(block.order.name, rho, posterior.space)
            states.append(PosteriorState(log_p, rho))
        return states

    def encode(
        self, log_p: Floats, log_scale: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats | float]:
        """Supports as PyMC holds them, and what that adds to their density.

        There is a row for each block, or any number of rows for the only one.
        """
        if self.is_dirichlet:
            centre = log_p.sum(axis=1, keepdims=True) / self.n_items
            return log_p[:, :-1] - centre, math.log(self.n_items)
        # The likelihood ignores the scale, so it comes straight from its prior.
        concentrations = [posterior.support_prior.concentration for posterior in self.posteriors]
        drawn, densities = draw_log_scales(np.full(len(log_p), concentrations), rng)
        values = log_p + (drawn - log_scale)[:, None]
        if self._is_scale_idle and values.min() < _LOWEST_LOG:
            # The trace stores exp(values). No hyperparameter reads the scale, so one that would be
            # stored as zero is raised, to a negligible size at most, and the ratios survive.
            lift = np.minimum(
                _LOWEST_LOG - values.min(axis=1), _NEGLIGIBLE_LOG - values.max(axis=1)
            )
            values += np.maximum(lift, 0.0)[:, None]
        return values, densities

    def write(self, states: list[PosteriorState], point: Point, rng: np.random.Generator) -> float:
        """Put the states in the point. Returns their log density as PyMC defines it."""
        for name in self.names[1:]:
            point[name] = point[name].copy()
        log_scales, log_joints = np.empty((2, len(states)))
        for row, state in enumerate(states):
            posterior, block = self.posteriors[row], self.blocks[row]
            log_scales[row], log_joints[row] = posterior.prior(state)[1], posterior.log_joint(state)
            if block.order is not None:
                point[block.order.name].reshape(-1, self.n_items)[block.order_row] = state.rho
        values, added = self.encode(np.array([state.log_p for state in states]), log_scales, rng)
        point[self.name] = values.reshape(self.shape)
        return (log_joints + added).sum().item()
