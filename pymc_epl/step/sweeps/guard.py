"""The guard: which modes of the audit a chain has yet to visit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import softmax

from pymc_epl._moved import keep_old_names
from pymc_epl.core.modes.audit import AuditMode, JointClimber, SupportAudit, joint_modes
from pymc_epl.core.modes.discrete_audit import MOST_DISCRETE, discrete_modes
from pymc_epl.core.modes.laplace import OrderFit
from pymc_epl.core.modes.likelihood import centred, pooled_posterior
from pymc_epl.core.targets.joint import JointState
from pymc_epl.core.types import Floats
from pymc_epl.step.graph.compiled import CompiledModel
from pymc_epl.step.graph.conjugate import ConjugateVariable
from pymc_epl.step.graph.queries import Point
from pymc_epl.step.graph.structure import Structure
from pymc_epl.step.sweeps.watch import WORRYING_MASS, Claim

_RECENT = 40  # sweeps that show the audit where the chain is
_SELDOM = 32
_LEAST_MASS = 0.02
_FARTHER = 1.5  # how much nearer a draw may be to another mode, and still count for this one


@dataclass
class ModeVisits:
    """Modes, and for each of real mass the blocks in which the chain has not been near it."""

    starts: list[int]  # of the blocks, in the vector of orders
    modes: list[AuditMode]
    masses: list[float]
    unseen: dict[int, list[int]]

    @classmethod
    def about(cls, starts: list[int], modes: list[AuditMode]) -> Self:
        masses = softmax([mode.log_mass for mode in modes]).tolist() if modes else []
        real = [index for index, mass in enumerate(masses) if mass >= _LEAST_MASS]
        return cls(starts, modes, masses, {index: list(range(len(starts))) for index in real})

    @property
    def unseen_mass(self) -> float:
        return sum(self.masses[index] for index in self.unseen)

    def note(self, first_of: Callable[[int], int], logits_of: Callable[[int], Floats]) -> None:
        """Take in a draw, given by block. Its logits are asked for only if they decide."""

        def is_near(mode: AuditMode, block: int) -> bool:
            if first_of(block) != mode.firsts[block]:
                return False
            alike = [other for other in self.modes if other.firsts[block] == mode.firsts[block]]
            if len(alike) == 1:
                return True
            logits = centred(logits_of(block))
            gaps = [np.linalg.norm(logits - other.logits[block]) for other in (mode, *alike)]
            return not gaps[0] > _FARTHER * min(gaps)

        self.unseen = {
            index: left
            for index, blocks in self.unseen.items()
            if (left := [block for block in blocks if not is_near(self.modes[index], block)])
        }


@dataclass
class GuardChain:
    by_block: dict[tuple[int, int], ModeVisits] | None = None  # by variable and block
    whole: list[ModeVisits] | None = None
    n_noted: int = 0
    has_gaps: bool = False  # whether an audit was left out, or found no mode at all
    recent: tuple[tuple[JointState, bool], ...] = ()  # each with whether it was tuning


class Guard:
    """`joint` is the model, if anything but the blocks' own supports bears on an order."""

    def __init__(
        self, structure: Structure, variables: list[ConjugateVariable], joint: CompiledModel | None
    ) -> None:
        self.structure, self.variables, self.joint = structure, variables, joint
        self._audits: dict[tuple[int, int], SupportAudit] = {}
        self._varies_discrete = joint is not None and 0 < len(joint.discrete) <= MOST_DISCRETE
        if joint is not None:
            joint.function("parameters"), joint.function("gradient")
            if self._varies_discrete:
                joint.function("discrete_prior")

    def _audit_conjugate(
        self, chain: GuardChain, point: Point
    ) -> dict[tuple[int, int], ModeVisits]:
        all_visits = {}
        for number, variable in enumerate(self.variables):
            states = variable.read(point, check=False)
            for row, (block, state) in enumerate(zip(variable.blocks, states, strict=True)):
                posterior = variable.posteriors[row]
                is_plain = posterior.space.is_fixed and block.rows.has_one_mode(state.rho)
                if is_plain or not len(block.rows.counts):
                    continue
                modes = []
                if block.start is not None:
                    if variable.hyperparameters or (number, row) not in self._audits:
                        self._audits[number, row] = SupportAudit(posterior)
                    modes = self._audits[number, row].modes(state)
                    all_visits[number, row] = ModeVisits.about([block.start], modes)
                chain.has_gaps |= not modes
        return all_visits

    @cached_property
    def _likelihood_modes(self) -> dict[int, list[OrderFit]]:
        assert self.joint is not None
        start = self.joint.read(self.structure.point)
        parameters = self.joint.parameters(start.x, start.orders)
        conjugate_starts = set().union(*(variable.order_starts for variable in self.variables))
        return {
            index: SupportAudit(pooled_posterior(block.rows, block.space(parameters))).fits
            for index, block in enumerate(self.joint.blocks)
            if len(block.rows.counts) and block.span.start not in conjugate_starts
        }

    def _first(self, point: Point, start: int) -> int:
        name, entry = self.structure.entry_at(start)
        return point[name].item(entry)

    def _note_conjugate(self, chain: GuardChain, point: Point) -> None:
        if chain.by_block is None:
            with np.errstate(all="ignore"):
                chain.by_block = self._audit_conjugate(chain, point)
        states: dict[int, list[Floats]] = {}

        def note(visits: ModeVisits, number: int, row: int) -> None:
            def logits_of(block: int) -> Floats:
                if number not in states:
                    read = self.variables[number].read(point, check=False)
                    states[number] = [state.log_p for state in read]
                return states[number][row]

            visits.note(lambda block: self._first(point, visits.starts[block]), logits_of)

        for key, visits in chain.by_block.items():
            # Where no warning can come of it, a look now and then keeps the statistic honest.
            is_due = chain.n_noted < _RECENT or chain.n_noted % _SELDOM == 0
            if is_due or visits.unseen_mass >= WORRYING_MASS:
                note(visits, *key)
        chain.n_noted += 1
        chain.by_block = {key: visits for key, visits in chain.by_block.items() if visits.unseen}

    def _note_whole(
        self, joint: CompiledModel, all_visits: list[ModeVisits], state: JointState
    ) -> None:
        parameters = joint.parameters(state.x, state.orders)
        for visits in all_visits:
            visits.note(
                lambda block: state.orders[joint.blocks[block].span.start],
                lambda block: joint.blocks[block].logits(parameters),
            )

    def _follow_whole(
        self, joint: CompiledModel, chain: GuardChain, point: Point, tuning: bool, is_last: bool
    ) -> None:
        if chain.whole is not None:
            if any(visits.unseen for visits in chain.whole):
                self._note_whole(joint, chain.whole, joint.read(point))
            return
        chain.recent = (*chain.recent[1 - _RECENT :], (joint.read(point), tuning))
        if not tuning and (is_last or len(chain.recent) == _RECENT):
            with np.errstate(all="ignore"):
                likelihood_modes = self._likelihood_modes
                joint.read(point)  # it holds the other discrete variables where they were last read
                draws = [state for state, _ in chain.recent]
                climber = JointClimber(joint, draws)
                found = [joint_modes(climber, draws, likelihood_modes)]
                found += [discrete_modes(climber, draws)] if self._varies_discrete else []
            chain.has_gaps |= not found[0] or len(joint.discrete) > MOST_DISCRETE
            starts = [block.span.start for block in joint.blocks]
            chain.whole = [ModeVisits.about(starts, modes) for modes in found]
            for state in [state for state, was_tuning in chain.recent if not was_tuning]:
                self._note_whole(joint, chain.whole, state)
            chain.recent = ()

    def _claim(self, visits: ModeVisits) -> Claim:
        index = max(visits.unseen, key=visits.masses.__getitem__)
        block = visits.unseen[index][0]
        name, entry = self.structure.entry_at(visits.starts[block])
        return Claim(name, entry, visits.modes[index].firsts[block], visits.unseen_mass)

    def has_checked(self, chain: GuardChain) -> bool:
        """Whether all its audits have been made. That of the whole waits for enough sweeps."""
        return not chain.has_gaps and (self.joint is None or chain.whole is not None)

    def missed(self, chain: GuardChain, point: Point, tuning: bool, is_last: bool) -> list[Claim]:
        """Note a sweep. Returns the modes that no draw has been near so far."""
        if self.joint is not None:
            self._follow_whole(self.joint, chain, point, tuning, is_last)
        if not tuning and chain.by_block != {}:
            self._note_conjugate(chain, point)
        if not chain.by_block and not chain.whole:
            return []
        all_visits = [*(chain.by_block or {}).values(), *(chain.whole or ())]
        return [self._claim(visits) for visits in all_visits if visits.unseen]


keep_old_names(__name__)
