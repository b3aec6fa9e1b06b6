"""What every move is: settings, and a kernel for each kind of target that it can serve."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from pymc_epl.core.arrays import accepts as accepts  # Moves written for 0.1 import it from here.
from pymc_epl.core.targets.joint import Joint, JointState
from pymc_epl.core.targets.mixture import Mixture, MixtureState
from pymc_epl.core.targets.posterior import Posterior, PosteriorState
from pymc_epl.moves import _interface as public

# A kernel returns the new state and the share of its proposals that it accepted, or NaN for none.
Kernel = Callable[[Posterior, PosteriorState, np.random.Generator], tuple[PosteriorState, float]]
JointKernel = Callable[[Joint, JointState, np.random.Generator], tuple[JointState, float]]
MixtureKernel = Callable[[Mixture, MixtureState, np.random.Generator], tuple[MixtureState, float]]


@dataclass(frozen=True)
class Move:
    """The base of every move. One of your own defines `step`, and nothing else.

    ``step(self, target, state, rng)`` takes a `Target`, a `State` and a NumPy generator, and
    returns the next `State` and an `Info`. It serves Gamma or Dirichlet supports that have an
    order of their own, a mixture's components included. Its share of acceptances is recorded as
    ``accept_`` and the class's name in snake case. Test it with `check_invariance`.

    Parameters
    ----------
    every : int, default 1
        Run on each n-th sweep.
    """

    every: int = field(default=1, kw_only=True)

    _name: ClassVar[str] = "move"

    def __init_subclass__(cls) -> None:
        if cls._name == Move._name or ("step" in vars(cls) and "_name" not in vars(cls)):
            cls._name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()

    def __post_init__(self) -> None:
        if not isinstance(self.every, Integral) or self.every < 1:
            raise ValueError(
                f"every={self.every!r} is not a number of sweeps. Use a whole number from 1."
            )

    def step(
        self, target: public.Target, state: public.State, rng: np.random.Generator
    ) -> tuple[public.State, public.Info]:
        """One update that leaves `target` as it is."""
        if type(self)._kernel is Move._kernel:
            raise NotImplementedError(
                f"{type(self).__name__} does nothing. Define step(self, target, state, rng)."
            )
        # A component's kernel keeps nothing between calls, so it suits any target.
        kernel = self._component_kernel(target._posterior)
        moved, accepted = kernel(target._posterior, target._inside(state), rng)
        return public.State(moved.log_p.copy(), moved.rho.copy()), public.Info(accepted)

    def _by_step(
        self, posterior: Posterior, state: PosteriorState, rng: np.random.Generator
    ) -> tuple[PosteriorState, float]:
        target = public.Target(posterior)
        moved, info = self.step(target, public.State(state.log_p.copy(), state.rho.copy()), rng)
        if not target._allows(inside := target._inside(moved)):
            raise ValueError(
                f"{type(self).__name__} returned {moved}, which the prior rules out. Return the "
                "state that it was given where `target.log_density` of a proposal is -inf."
            )
        return inside, float(info.accepted)

    def _kernel(self, posterior: Posterior) -> Kernel:
        """The kernel for Gamma or Dirichlet supports with an order of their own."""
        return self._by_step

    def _joint_kernel(self, joint: Joint, start: JointState) -> JointKernel | None:
        """The kernel for any other model, if the move has one."""
        return None

    def _component_kernel(self, posterior: Posterior) -> Kernel:
        """The kernel for a mixture's component, whose rankings change on every sweep."""
        return self._kernel(posterior)

    def _mixture_kernel(self, mixture: Mixture, start: MixtureState) -> MixtureKernel | None:
        """The kernel for a whole mixture, if the move has one."""
        return None


def checked_moves(moves: Sequence[Move] | Move | None) -> list[Move] | None:
    if moves is None:
        return None
    listed = list(moves) if isinstance(moves, Sequence) else [moves]
    if not listed or not all(isinstance(move, Move) for move in listed):
        raise TypeError(
            f"moves={moves!r} is not a list of moves. Give instances, such as "
            "[epl.moves.ModeJump(), epl.moves.OrderGibbs()], or epl.moves.PAPER."
        )
    return listed


class Adaptive:
    """A kernel that learns while the chain tunes, and whose search knows where mass lies."""

    tuning = True

    def adapt(self, target: Any, state: Any, sweep: int, rng: np.random.Generator) -> None:
        """Called before each sweep of tuning."""

    def freeze(self) -> None:
        self.tuning = False

    def expected_first_places(self) -> list[tuple[int, int, float]]:
        """Triples of a position among the target's orders, a place, and its estimated mass."""
        return []


def plain_gain(n_dimensions: int) -> float:
    """A gain in log density far beyond what two draws of one mode differ by.

    A tuning chain takes such a proposal untested. It is then in a local mode of no mass, perhaps
    one that the search missed, where the proposal's density is too small to let it out.
    """
    return 12.0 + 4.0 * n_dimensions**0.5


def some_of(items: list[Any], limit: int, rng: np.random.Generator) -> list[Any]:
    """At most `limit` at random. Bounding whole-model evaluations keeps a sweep linear in size."""
    if len(items) <= limit:
        return items
    return [items[index] for index in rng.choice(len(items), limit, replace=False)]
