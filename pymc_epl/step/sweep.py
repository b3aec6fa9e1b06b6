"""One sweep of the moves over a model, and the state that a chain carries between sweeps."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable

from pymc_epl.core.joint import with_density
from pymc_epl.core.posterior import State
from pymc_epl.moves import AugmentedGibbs
from pymc_epl.moves._base import Adaptive, Move
from pymc_epl.step.compiled import CompiledModel
from pymc_epl.step.graph import Point
from pymc_epl.step.schedule import GENERAL_MOVES, default_moves
from pymc_epl.step.structure import Structure
from pymc_epl.step.units import Family, check_start, pair_with_orders
from pymc_epl.step.watch import Claim, Watch


@dataclass
class _Scheduled:
    statistic: str
    every: int
    kernels: list[Any]  # one per unit, or a single one for the whole model


@dataclass
class Chain:
    """Everything that changes as a chain runs, apart from the point and the generator."""

    unit_moves: list[list[_Scheduled]]  # by family
    joint_moves: list[_Scheduled]
    states: list[list[State]]
    fingerprints: list[list[bytes]]
    n_sweeps: int = 0
    n_draws: int | None = None
    watch: Watch | None = field(default=None)


def _families(
    structure: Structure, owned: Sequence[Variable], **compile_kwargs: Any
) -> list[Family]:
    families = []
    for rv in owned:
        if rv in structure.orders:
            continue
        pairs = pair_with_orders(structure, rv)
        if pairs is None:
            raise ValueError(
                f"EPLStep cannot update `{rv.name}`. It takes reference orders, and Gamma or "
                "Dirichlet supports that have an order of their own and feed nothing but EPL "
                "variables. Leave it out of `vars`, and PyMC will give it to NUTS."
            )
        families.append(Family(structure, rv, pairs, **compile_kwargs))
        if missing := [order.name for order in families[-1].orders if order not in owned]:
            raise ValueError(
                f"EPLStep updates `{rv.name}` together with its order. Add `{missing[0]}` to `vars`."
            )
    return families


class Sweep:
    def __init__(
        self,
        structure: Structure,
        owned: Sequence[Variable],
        moves: Sequence[Move] | None,
        **compile_kwargs: Any,
    ) -> None:
        model = structure.model
        self.structure = structure
        self.statistics: list[str] = []
        self.families = _families(structure, owned, **compile_kwargs)
        in_units = set().union(*(family.order_starts for family in self.families))
        has_loose_orders = len(in_units) < len(structure.owner_of)
        supports = {family.supports for family in self.families}
        explained = {term.rv for term in structure.terms if term.supports in supports}
        factors = set(structure.parents) - explained - supports - set(structure.orders)
        self.joint = (
            CompiledModel(structure, **compile_kwargs) if factors or has_loose_orders else None
        )

        unit_moves = [self._unit_moves(family, moves) for family in self.families]
        joint_moves = []
        if self.joint is not None:
            self.joint.function("density")
            wanted = list(GENERAL_MOVES if moves is None else moves)
            if not has_loose_orders:
                # Units mirror one at a time. Only a shared hyperparameter makes them go together.
                jumps_together = bool(structure.orders) and bool(self.joint.moved - supports)
                wanted = [move for move in wanted if jumps_together and move._name == "mode_jump"]
            joint_moves = self._joint_moves(self.joint, wanted)
        if moves and structure.orders and all(isinstance(move, AugmentedGibbs) for move in moves):
            warnings.warn("None of these `moves` changes the reference order.", stacklevel=4)
        self.is_alone = set(owned) == set(model.free_RVs)
        self.fresh_chain = Chain(
            unit_moves, joint_moves, [[] for _ in supports], [[] for _ in supports]
        )

    def _statistic(self, move: Move, suffix: str = "") -> str:
        name = base = f"accept_{move._name}{suffix}"
        while name in self.statistics:
            name = f"{base}_{sum(known.startswith(base) for known in self.statistics) + 1}"
        self.statistics.append(name)
        return name

    def _unit_moves(self, family: Family, moves: Sequence[Move] | None) -> list[_Scheduled]:
        if moves is None:
            moves = default_moves(family.posteriors, priors_vary=bool(family.hyperparameters))
        suffix = f"_{family.supports.name}" if len(self.families) > 1 else ""
        return [
            _Scheduled(
                self._statistic(move, suffix),
                move.every,
                list(map(move._kernel, family.posteriors)),
            )
            for move in moves
        ]

    def _joint_moves(self, joint: CompiledModel, moves: Sequence[Move]) -> list[_Scheduled]:
        start = joint.read(self.structure.point)
        scheduled = []
        for move in moves:
            joint.function("parameters")
            kernel = move._joint_kernel(joint, start)
            if kernel is not None:
                name = self._statistic(move, "_joint" if self.families else "")
                scheduled.append(_Scheduled(name, move.every, [kernel]))
            elif joint.moved and not self.families:
                raise ValueError(
                    f"{type(move).__name__} needs Gamma or Dirichlet supports that have an order "
                    "of their own and feed nothing else, and this model has none. Leave `moves` "
                    "out, or choose among ModeJump, OrderGibbs and Swap."
                )
        return scheduled

    def _check_start(self, joint: CompiledModel, point: Point) -> None:
        state = joint.read(point)
        parameters = joint.parameters(state.x, state.orders)
        for slot in joint.slots:
            name = self.structure.owner_of[slot.span.start].name
            check_start(name, state.orders[slot.span], slot.space(parameters))

    def _claims(self, chain: Chain) -> list[Claim]:
        """Stop all adaptation, and collect where the searches expect the first choices to be."""
        located = []
        for family, moves in zip(self.families, chain.unit_moves, strict=True):
            for move in moves:
                located += zip((unit.start for unit in family.units), move.kernels, strict=True)
        located += [(0, move.kernels[0]) for move in chain.joint_moves]
        claims = []
        for start, kernel in located:
            if isinstance(kernel, Adaptive):
                kernel.freeze()
                for position, place, mass in (
                    kernel.expected_first_places() if start is not None else []
                ):
                    order = self.structure.owner_of[start + position]
                    entry = start + position - self.structure.offsets[order]
                    claims.append(Claim(order.name, entry, place, mass))
        return claims

    def run(
        self,
        chain: Chain,
        point: Point,
        stats: dict[str, float],
        tuning: bool,
        rng: np.random.Generator,
    ) -> None:
        """Advance the chain by one sweep, in `point` and `stats`."""
        sweep = chain.n_sweeps
        if not tuning and chain.watch is None:
            chain.watch = Watch(self._claims(chain), chain.n_draws)
        density = 0.0
        for index, family in enumerate(self.families):
            # Cached likelihoods last only while nobody else has changed the point.
            if family.hyperparameters or family.fingerprint(point) != chain.fingerprints[index]:
                chain.states[index] = family.read(point, check=sweep == 0)
            states, posteriors = chain.states[index], family.posteriors
            for move in chain.unit_moves[index]:
                if tuning:
                    for kernel, posterior, state in zip(
                        move.kernels, posteriors, states, strict=True
                    ):
                        if isinstance(kernel, Adaptive):
                            kernel.adapt(posterior, state, sweep, rng)
                if sweep % move.every == 0:
                    total = 0.0
                    for unit, kernel in enumerate(move.kernels):
                        states[unit], accepted = kernel(posteriors[unit], states[unit], rng)
                        total += accepted
                    stats[move.statistic] = total / len(states)
            density += family.write(states, point, rng)
            chain.fingerprints[index] = family.fingerprint(point)
        if self.joint is not None:
            density = self._run_jointly(self.joint, chain, point, stats, tuning, rng)
        stats["log_posterior"] = density
        stats["unvisited_mass"] = (
            math.nan if chain.watch is None else chain.watch.unvisited_mass(point)
        )
        chain.n_sweeps += 1

    def _run_jointly(
        self,
        joint: CompiledModel,
        chain: Chain,
        point: Point,
        stats: dict[str, float],
        tuning: bool,
        rng: np.random.Generator,
    ) -> float:
        if chain.n_sweeps == 0 and chain.joint_moves:
            self._check_start(joint, point)
        state = joint.read(point)
        for move in chain.joint_moves:
            [kernel] = move.kernels
            if tuning and isinstance(kernel, Adaptive):
                kernel.adapt(joint, state, chain.n_sweeps, rng)
            if chain.n_sweeps % move.every == 0:
                state, stats[move.statistic] = kernel(joint, state, rng)
        joint.write(state, point)
        return with_density(joint, state)[1]
