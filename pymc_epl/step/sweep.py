"""One sweep of the moves over a model, and the state that a chain carries between sweeps."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable

from pymc_epl.core.joint import with_density
from pymc_epl.moves import AugmentedGibbs
from pymc_epl.moves._base import Adaptive, Move
from pymc_epl.step.chain import Chain, FamilyChain, Scheduled
from pymc_epl.step.compiled import CompiledModel
from pymc_epl.step.graph import Point
from pymc_epl.step.schedule import GENERAL_MOVES, default_moves
from pymc_epl.step.structure import Structure
from pymc_epl.step.unit_sweep import can_run_ahead, sweep_units
from pymc_epl.step.units import Family, check_start, pair_with_orders
from pymc_epl.step.watch import Claim, Watch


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
                f"EPLStep updates `{rv.name}` with its order. Add `{missing[0]}` to `vars`."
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
        self.fresh_chain = Chain([FamilyChain(own) for own in unit_moves], joint_moves)
        for family, own in zip(self.families, self.fresh_chain.families, strict=True):
            own.runs_ahead = not joint_moves and can_run_ahead(family, own)

    def _statistic(self, move: Move, suffix: str = "") -> str:
        name = base = f"accept_{move._name}{suffix}"
        while name in self.statistics:
            name = f"{base}_{sum(known.startswith(base) for known in self.statistics) + 1}"
        self.statistics.append(name)
        return name

    def _unit_moves(self, family: Family, moves: Sequence[Move] | None) -> list[Scheduled]:
        if moves is None:
            moves = default_moves(family.posteriors, priors_vary=bool(family.hyperparameters))
        suffix = f"_{family.supports.name}" if len(self.families) > 1 else ""
        return [
            Scheduled(
                self._statistic(move, suffix),
                move.every,
                list(map(move._kernel, family.posteriors)),
            )
            for move in moves
        ]

    def _joint_moves(self, joint: CompiledModel, moves: Sequence[Move]) -> list[Scheduled]:
        start = joint.read(self.structure.point)
        scheduled = []
        for move in moves:
            joint.function("parameters")
            kernel = move._joint_kernel(joint, start)
            if kernel is not None:
                name = self._statistic(move, "_joint" if self.families else "")
                scheduled.append(Scheduled(name, move.every, [kernel]))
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
        located: list[tuple[int | None, Any]] = []
        for family, own in zip(self.families, chain.families, strict=True):
            own.fingerprint = []  # draws made ahead while tuning must not be served after it
            for move in own.moves:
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
            density += sweep_units(family, chain.families[index], sweep, point, stats, tuning, rng)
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
