"""One sweep over a model: its conjugate blocks, then its mixtures, then the whole of it."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable

from pymc_epl.core.modes.mixture_audit import n_random_starts
from pymc_epl.core.modes.scales import moving_coordinates
from pymc_epl.core.targets.joint import spaces_at, with_density
from pymc_epl.distributions.observed import POOLED
from pymc_epl.moves import AugmentedGibbs, ModeJump
from pymc_epl.moves._base import Adaptive, Move
from pymc_epl.moves._mixture_jumps import WholeJump
from pymc_epl.step.graph.compiled import CompiledModel
from pymc_epl.step.graph.conjugate import ConjugateVariable, check_start, pair_with_orders
from pymc_epl.step.graph.mixtures import MixturePlan, read_mixtures
from pymc_epl.step.graph.structure import Structure
from pymc_epl.step.sweeps.conjugate import can_run_ahead, sweep_conjugate
from pymc_epl.step.sweeps.defaults import GENERAL_MOVES
from pymc_epl.step.sweeps.guard import Guard
from pymc_epl.step.sweeps.mixtures import MixtureSweep
from pymc_epl.step.sweeps.scheduler import Scheduler
from pymc_epl.step.sweeps.state import ChainState, Iteration, Scheduled
from pymc_epl.step.sweeps.watch import (
    UNSETTLED,
    Claim,
    MissedModeWarning,
    Watch,
    is_unsettled,
    reported,
)


def _check_owned(structure: Structure, owned: Sequence[Variable], plans: list[MixturePlan]) -> None:
    in_mixtures = [rv for plan in plans for rv in plan.variables]
    for rv in owned:
        if rv not in structure.orders + in_mixtures and pair_with_orders(structure, rv) is None:
            raise ValueError(
                f"EPLStep cannot update `{rv.name}`. It takes reference orders, and Gamma or "
                "Dirichlet supports that have an order of their own and feed nothing but EPL "
                "variables. Leave it out of `vars`, and PyMC will give it to NUTS."
            )
    if missing := [rv.name for rv in structure.orders + in_mixtures if rv not in owned]:
        raise ValueError(
            "EPLStep updates all reference orders, and a mixture's supports and weights with "
            f"them. Add `{missing[0]}` to `vars`, or leave `vars` out."
        )


def _search_statistics(chain: ChainState, mixtures: list[MixtureSweep]) -> dict[str, float]:
    """How often a mixture's search found its best mode, and how many starts its audit has."""
    kernels = [move.kernels[0] for own in chain.mixtures for move in own.whole_moves]
    repeats = [kernel.n_repeats for kernel in kernels if isinstance(kernel, WholeJump)]
    if repeats and is_unsettled(min(repeats)):
        warnings.warn(UNSETTLED, MissedModeWarning, stacklevel=5)
    starts = [n_random_starts(own.mixture) for own in mixtures]
    counts = {"search_repeats": repeats, "audit_starts": starts}
    return {name: float(min(own)) for name, own in counts.items() if own}


class Sweep:
    def __init__(
        self, structure: Structure, owned: Sequence[Variable], moves: Sequence[Move] | None
    ) -> None:
        self.structure = structure
        self.is_alone = set(owned) == set(structure.model.free_RVs)
        plans = [
            plan
            for plan in read_mixtures(structure)
            if plan.has_free_order or set(plan.variables) & set(owned)
        ]
        _check_owned(structure, owned, plans)
        self.mixtures = [MixtureSweep(structure, plan) for plan in plans]
        self.variables = [
            ConjugateVariable(structure, rv, pairs)
            for rv in owned
            if (pairs := pair_with_orders(structure, rv))
        ]
        variables = self.variables + [own for mixture in self.mixtures for own in mixture.variables]
        conjugate_starts = set().union(*(variable.order_starts for variable in variables))
        has_loose_orders = len(conjugate_starts) < len(structure.owner_of)
        conjugate = {variable.supports for variable in variables}
        explained = {term.rv for term in structure.terms if term.supports in conjugate}
        explained |= {plan.rv for plan in plans} | conjugate | set(structure.orders)
        self.joint = None
        if has_loose_orders or set(structure.parents) - explained:
            self.joint = CompiledModel(structure)
            self.joint.function("density")
        if moves and structure.orders and all(isinstance(move, AugmentedGibbs) for move in moves):
            warnings.warn("None of these `moves` changes the reference order.", stacklevel=4)

        scheduler = Scheduler(
            structure.point,
            names_supports=len(self.variables) > 1,
            is_pooled=POOLED in structure.model.named_vars,
        )
        self.fresh_chain = chain = ChainState(
            [scheduler.for_conjugate(variable, moves) for variable in self.variables],
            [scheduler.for_mixture(mixture, moves) for mixture in self.mixtures],
        )
        if self.joint is not None:
            wanted = list(GENERAL_MOVES if moves is None else moves)
            if not has_loose_orders:
                # Blocks mirror one at a time. Only a shared hyperparameter makes them go together.
                together = self.variables and self._mirror_together(self.joint, conjugate)
                wanted = [move for move in wanted if together and isinstance(move, ModeJump)]
            chain.joint_moves = scheduler.for_joint(
                self.joint, wanted, has_conjugate=bool(variables)
            )
        for variable, own in zip(self.variables, chain.variables, strict=True):
            own.runs_ahead = not chain.joint_moves and can_run_ahead(variable, own)
        self.statistics = scheduler.statistics
        self.constants = _search_statistics(chain, self.mixtures)
        is_general = has_loose_orders or (
            self.variables and self.joint is not None and self.joint.moved - conjugate
        )
        # A mixture's mirrors include mere changes of its labels, which no chain need visit.
        is_guarded = is_general and not self.mixtures
        self.guard = Guard(structure, self.variables, self.joint if is_guarded else None)

    def _mirror_together(self, joint: CompiledModel, conjugate: set[Variable]) -> bool:
        if not (shared := joint.moved - conjugate):
            return False
        start = joint.read(self.structure.point)
        moving = moving_coordinates(joint, start, np.random.default_rng(0))
        return bool((moving & joint.entries_of(shared)).any())

    def _claims(self, chain: ChainState) -> list[Claim]:
        """Stop all adaptation, and collect where the searches expect the first choices to be."""
        located: list[tuple[int | None, Any]] = []
        for variable, own in zip(self.variables, chain.variables, strict=True):
            own.fingerprint = []  # draws made ahead while tuning must not be served after it
            starts = [block.start for block in variable.blocks]
            for move in own.moves:
                located += zip(starts, move.kernels, strict=True)
        located += [(0, move.kernels[0]) for move in chain.joint_moves]
        located += [(None, move.kernels[0]) for own in chain.mixtures for move in own.whole_moves]
        claims = []
        for start, kernel in located:
            if isinstance(kernel, Adaptive):
                kernel.freeze()
                if start is None:
                    continue
                for position, place, mass in kernel.expected_first_places():
                    claims.append(Claim(*self.structure.entry_at(start + position), place, mass))
        return claims

    def run(self, chain: ChainState, now: Iteration) -> None:
        if not now.tuning and chain.watch is None:
            chain.watch = Watch(self._claims(chain), chain.n_draws)
        density = 0.0
        for index, variable in enumerate(self.variables):
            density += sweep_conjugate(variable, chain.variables[index], now)
        for mixture, own in zip(self.mixtures, chain.mixtures, strict=True):
            density += mixture.run(own, now)
        if self.joint is not None:
            density = self._run_jointly(self.joint, chain.joint_moves, now)
        now.stats["log_posterior"] = density
        watch, point = chain.watch, now.point
        is_last = watch is not None and watch.countdown == 1
        missed = self.guard.missed(chain.guard, point, watch is None, is_last)
        if watch is not None:
            for mixture, own in zip(self.mixtures, chain.mixtures, strict=True):
                missed += mixture.missed(own, now)
            # A mixture's audit holds the rest of the model still.
            is_checked = not (self.mixtures and self.joint) and self.guard.has_checked(chain.guard)
            now.stats["unvisited_mass"] = reported(watch.unvisited_mass(point, missed), is_checked)
        chain.n_sweeps += 1

    def _run_jointly(self, joint: CompiledModel, moves: list[Scheduled], now: Iteration) -> float:
        state = joint.read(now.point)
        if now.number == 0 and moves:
            for block, space in zip(joint.blocks, spaces_at(joint, state), strict=True):
                name = self.structure.owner_of[block.span.start].name
                check_start(name, state.orders[block.span], space)
        for move in moves:
            state = move.run_whole(joint, state, now)
        joint.write(state, now.point)
        return with_density(joint, state)[1]
