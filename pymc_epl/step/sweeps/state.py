"""Everything that changes as a chain runs, and what each part of a sweep is given."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymc_epl.core.modes.mixture_audit import MixtureVisits
from pymc_epl.core.targets.mixture import MixtureState
from pymc_epl.core.targets.posterior import PosteriorState
from pymc_epl.inference.chain import Chain
from pymc_epl.inference.hmc import HmcInfo
from pymc_epl.inference.metric import AdaptiveHmc
from pymc_epl.inference.target import Modes
from pymc_epl.moves._base import Adaptive
from pymc_epl.step.graph.queries import Point
from pymc_epl.step.sweeps.guard import GuardChain
from pymc_epl.step.sweeps.watch import Watch

NO_PATH = {"diverging": False, "energy": math.nan, "n_steps": 0}


def add_path(info: HmcInfo, prefix: str, stats: dict[str, float]) -> None:
    """All of a sweep's Hamiltonian paths count as one, in statistics that begin as `NO_PATH`."""
    energy = stats[f"{prefix}energy"]
    stats[f"{prefix}energy"] = info.energy + (0.0 if math.isnan(energy) else energy)
    stats[f"{prefix}diverging"] = info.diverging or stats[f"{prefix}diverging"]
    stats[f"{prefix}n_steps"] += info.n_steps


@dataclass(slots=True)
class Iteration:
    """The sweep in progress. Its parts update `point` and `stats`."""

    number: int
    point: Point
    stats: dict[str, float]
    tuning: bool
    rng: np.random.Generator


@dataclass
class Scheduled:
    statistic: str
    every: int
    kernels: list[Any]  # one per block, or a single one for the whole model

    def run_whole(self, target: Any, state: Any, now: Iteration) -> Any:
        [kernel] = self.kernels
        if now.tuning and isinstance(kernel, Adaptive):
            kernel.adapt(target, state, now.number, now.rng)
        if now.number % self.every == 0:
            state, now.stats[self.statistic] = kernel(target, state, now.rng)
        return state


@dataclass
class VariableChain:
    moves: list[Scheduled]
    runs_ahead: bool = False
    states: list[PosteriorState] = field(default_factory=list)
    fingerprint: list[bytes] = field(default_factory=list)  # of the point last written
    # Draws made ahead, the next one last: supports, order, log posterior and acceptance.
    ahead: list[tuple[np.ndarray, np.ndarray, float, float]] = field(default_factory=list)


@dataclass
class MixtureChain:
    whole_moves: list[Scheduled]
    component_moves: list[Scheduled]
    # The statistics of the two Gibbs moves, if they run for all components at once.
    together: tuple[str, str] | None = None
    state: MixtureState | None = None
    visits: MixtureVisits | None = None  # from the first draw on
    fingerprint: list[bytes] = field(default_factory=list)


@dataclass
class EngineChain:
    modes: Modes | None = None  # if they are not those of the sweep
    chain: Chain | None = None
    fingerprint: list[bytes] = field(default_factory=list)


@dataclass
class ChainState:
    variables: list[VariableChain]
    mixtures: list[MixtureChain]
    joint_moves: list[Scheduled] = field(default_factory=list)
    n_sweeps: int = 0
    n_draws: int | None = None
    watch: Watch | None = None
    guard: GuardChain = field(default_factory=GuardChain)
    engine: EngineChain | None = None
    hamiltonian: AdaptiveHmc | None = None
