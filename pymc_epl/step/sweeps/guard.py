"""The guard: which modes of the audit a chain has yet to visit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import softmax

from pymc_epl.core.modes.audit import JointClimber, Peak, SupportAudit, joint_peaks
from pymc_epl.core.modes.discrete_audit import MOST_DISCRETE, discrete_peaks
from pymc_epl.core.modes.laplace import OrderFit
from pymc_epl.core.modes.likelihood import centred, pooled_posterior
from pymc_epl.core.targets.joint import JointState
from pymc_epl.core.types import Floats
from pymc_epl.step.graph.compiled import CompiledModel
from pymc_epl.step.graph.queries import Point
from pymc_epl.step.graph.structure import Structure
from pymc_epl.step.graph.units import Family
from pymc_epl.step.sweeps.watch import WORRYING_MASS, Claim

_RECENT = 40  # sweeps that show the audit where the chain is
_SELDOM = 32
_LEAST_MASS = 0.02
_FARTHER = 1.5  # how much nearer a draw may be to another peak, and still count for this one


@dataclass
class Doubt:
    """Peaks, and for each of real mass the slots in which the chain has not been near it."""

    starts: list[int]  # of the slots, in the vector of orders
    peaks: list[Peak]
    masses: list[float]
    unseen: dict[int, list[int]]

    @classmethod
    def about(cls, starts: list[int], peaks: list[Peak]) -> Self:
        masses = softmax([peak.log_mass for peak in peaks]).tolist() if peaks else []
        real = [index for index, mass in enumerate(masses) if mass >= _LEAST_MASS]
        return cls(starts, peaks, masses, {index: list(range(len(starts))) for index in real})

    @property
    def unseen_mass(self) -> float:
        return sum(self.masses[index] for index in self.unseen)

    def note(self, first_of: Callable[[int], int], logits_of: Callable[[int], Floats]) -> None:
        """Take in a draw, given by slot. Its logits are asked for only if they decide."""

        def is_near(peak: Peak, slot: int) -> bool:
            if first_of(slot) != peak.firsts[slot]:
                return False
            alike = [other for other in self.peaks if other.firsts[slot] == peak.firsts[slot]]
            if len(alike) == 1:
                return True
            logits = centred(logits_of(slot))
            gaps = [np.linalg.norm(logits - other.logits[slot]) for other in (peak, *alike)]
            return not gaps[0] > _FARTHER * min(gaps)

        self.unseen = {
            index: left
            for index, slots in self.unseen.items()
            if (left := [slot for slot in slots if not is_near(self.peaks[index], slot)])
        }


@dataclass
class GuardChain:
    by_unit: dict[tuple[int, int], Doubt] | None = None  # by family and unit
    whole: list[Doubt] | None = None
    n_noted: int = 0
    has_gaps: bool = False  # whether an audit was left out, or found no mode at all
    recent: tuple[tuple[JointState, bool], ...] = ()  # each with whether it was tuning


class Guard:
    """`joint` is the model, if anything but the units' own supports bears on an order."""

    def __init__(
        self, structure: Structure, families: list[Family], joint: CompiledModel | None
    ) -> None:
        self.structure, self.families, self.joint = structure, families, joint
        self._audits: dict[tuple[int, int], SupportAudit] = {}
        self._varies_discrete = joint is not None and 0 < len(joint.discrete) <= MOST_DISCRETE
        if joint is not None:
            joint.function("parameters"), joint.function("gradient")
            if self._varies_discrete:
                joint.function("discrete_prior")

    def _audit_units(self, chain: GuardChain, point: Point) -> dict[tuple[int, int], Doubt]:
        doubts = {}
        for number, family in enumerate(self.families):
            states = family.read(point, check=False)
            for row, (unit, state) in enumerate(zip(family.units, states, strict=True)):
                posterior = family.posteriors[row]
                is_plain = posterior.space.is_fixed and unit.rows.has_one_mode(state.rho)
                if is_plain or not len(unit.rows.counts):
                    continue
                peaks = []
                if unit.start is not None:
                    if family.hyperparameters or (number, row) not in self._audits:
                        self._audits[number, row] = SupportAudit(posterior)
                    peaks = self._audits[number, row].peaks(state)
                    doubts[number, row] = Doubt.about([unit.start], peaks)
                chain.has_gaps |= not peaks
        return doubts

    @cached_property
    def _likelihood_modes(self) -> dict[int, list[OrderFit]]:
        assert self.joint is not None
        start = self.joint.read(self.structure.point)
        parameters = self.joint.parameters(start.x, start.orders)
        in_units = set().union(*(family.order_starts for family in self.families))
        return {
            index: SupportAudit(pooled_posterior(slot.rows, slot.space(parameters))).fits
            for index, slot in enumerate(self.joint.slots)
            if len(slot.rows.counts) and slot.span.start not in in_units
        }

    def _first(self, point: Point, start: int) -> int:
        order = self.structure.owner_of[start]
        return point[order.name].item(start - self.structure.offsets[order])

    def _note_units(self, chain: GuardChain, point: Point) -> None:
        if chain.by_unit is None:
            with np.errstate(all="ignore"):
                chain.by_unit = self._audit_units(chain, point)
        states: dict[int, list[Floats]] = {}

        def note(doubt: Doubt, number: int, row: int) -> None:
            def logits_of(slot: int) -> Floats:
                if number not in states:
                    read = self.families[number].read(point, check=False)
                    states[number] = [state.log_p for state in read]
                return states[number][row]

            doubt.note(lambda slot: self._first(point, doubt.starts[slot]), logits_of)

        for key, doubt in chain.by_unit.items():
            # Where no warning can come of it, a look now and then keeps the statistic honest.
            is_due = chain.n_noted < _RECENT or chain.n_noted % _SELDOM == 0
            if is_due or doubt.unseen_mass >= WORRYING_MASS:
                note(doubt, *key)
        chain.n_noted += 1
        chain.by_unit = {key: doubt for key, doubt in chain.by_unit.items() if doubt.unseen}

    def _note_whole(self, joint: CompiledModel, doubts: list[Doubt], state: JointState) -> None:
        parameters = joint.parameters(state.x, state.orders)
        for doubt in doubts:
            doubt.note(
                lambda slot: state.orders[joint.slots[slot].span.start],
                lambda slot: joint.slots[slot].logits(parameters),
            )

    def _follow_whole(
        self, joint: CompiledModel, chain: GuardChain, point: Point, tuning: bool, is_last: bool
    ) -> None:
        if chain.whole is not None:
            if any(doubt.unseen for doubt in chain.whole):
                self._note_whole(joint, chain.whole, joint.read(point))
            return
        chain.recent = (*chain.recent[1 - _RECENT :], (joint.read(point), tuning))
        if not tuning and (is_last or len(chain.recent) == _RECENT):
            with np.errstate(all="ignore"):
                modes = self._likelihood_modes
                joint.read(point)  # it holds the other discrete variables where they were last read
                draws = [state for state, _ in chain.recent]
                climber = JointClimber(joint, draws)
                found = [joint_peaks(climber, draws, modes)]
                found += [discrete_peaks(climber, draws)] if self._varies_discrete else []
            chain.has_gaps |= not found[0] or len(joint.discrete) > MOST_DISCRETE
            starts = [slot.span.start for slot in joint.slots]
            chain.whole = [Doubt.about(starts, peaks) for peaks in found]
            for state in [state for state, was_tuning in chain.recent if not was_tuning]:
                self._note_whole(joint, chain.whole, state)
            chain.recent = ()

    def _claim(self, doubt: Doubt) -> Claim:
        index = max(doubt.unseen, key=doubt.masses.__getitem__)
        slot = doubt.unseen[index][0]
        order = self.structure.owner_of[doubt.starts[slot]]
        entry = doubt.starts[slot] - self.structure.offsets[order]
        return Claim(order.name, entry, doubt.peaks[index].firsts[slot], doubt.unseen_mass)

    def has_checked(self, chain: GuardChain) -> bool:
        """Whether all its audits have been made. That of the whole waits for enough sweeps."""
        return not chain.has_gaps and (self.joint is None or chain.whole is not None)

    def missed(self, chain: GuardChain, point: Point, tuning: bool, is_last: bool) -> list[Claim]:
        """Note a sweep. Returns the modes that no draw has been near so far."""
        if self.joint is not None:
            self._follow_whole(self.joint, chain, point, tuning, is_last)
        if not tuning and chain.by_unit != {}:
            self._note_units(chain, point)
        if not chain.by_unit and not chain.whole:
            return []
        doubts = [*(chain.by_unit or {}).values(), *(chain.whole or ())]
        return [self._claim(doubt) for doubt in doubts if doubt.unseen]
