"""The jump between distant modes, for Gamma or Dirichlet supports."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pymc_epl.core.arrays import log_sum, pick
from pymc_epl.core.modes.laplace import OrderFit
from pymc_epl.core.modes.search import Modes
from pymc_epl.core.modes.student import StudentMixture
from pymc_epl.core.modes.supports import find_modes, log_supports
from pymc_epl.core.targets.batch import jump_and_draw
from pymc_epl.core.targets.posterior import Posterior, PosteriorState
from pymc_epl.core.types import Floats, Ints
from pymc_epl.inference.gaussians import DenseFactor
from pymc_epl.inference.hmc import HmcInfo, Laplace
from pymc_epl.moves._base import Adaptive, accepts, plain_gain
from pymc_epl.moves._hamiltonian import Hamiltonian

_BATCH = 256
_SETTLED = 20  # the tuning sweep from which draws are kept for refitting
_REFITS = (100, 300, 700, 1500, 3100)  # the last refit comes when tuning ends
_MOST_KEPT = 20_000
_MOST_TRIES = 10
_IMPUTED_TRIES = 4
_ORDER_PENALTY = 3.0  # per unit of distance between the chain's order and a component's
_GOOD_ENOUGH = 0.8  # an acceptance rate that refitting would not improve


def _components(modes: Modes, limit: int) -> list[OrderFit]:
    """The best fits, shared out among the first choices so that no side goes without."""
    seen: dict[int, int] = {}
    priorities = []
    for fit in modes.fits:
        rank = seen[fit.rho[0]] = seen.get(fit.rho[0], 0) + 1
        priorities.append(fit.log_evidence + (100.0 if rank == 1 else 3.0 / rank))
    return [modes.fits[index] for index in np.argsort(priorities)[::-1][:limit]]


def _can_sum_if_imputed(posterior: Posterior, fit: OrderFit, rng: np.random.Generator) -> bool:
    rows = posterior.rows
    if posterior.can_sum or rows.is_complete or not rows.can_impute:
        return False
    is_cheap = rows.imputation_cost < 4 * rows.cost + 100_000
    state = PosteriorState(log_supports(fit.mode), fit.rho)
    return is_cheap and posterior.imputed(state, rng).can_sum


def _log_marginal(posterior: Posterior, fit: OrderFit, rng: np.random.Generator) -> float:
    """At the fit's mode. With tiers, the order's share of it is judged from one imputation."""
    state = PosteriorState(log_supports(fit.mode), fit.rho)
    if posterior.can_sum:
        return posterior.log_marginal(state)
    imputed = posterior.imputed(state, rng)
    return fit.log_joint + imputed.log_marginal(state) - imputed.log_joint(state)


def _mixture(fits: list[OrderFit], summed: list[float]) -> StudentMixture:
    means = np.array([fit.mode for fit in fits])
    covariances = np.linalg.inv(np.array([fit.precision for fit in fits]))
    log_masses = np.array([fit.log_evidence for fit in fits])
    if summed:
        # Each fit also stands for the unfitted orders whose supports are like its own.
        by_evidence = StudentMixture(softmax(log_masses / 2) + 1e-9, means, covariances)
        log_masses = np.log(by_evidence.weights) + summed - by_evidence.log_densities(means)[1]
    return StudentMixture(softmax(0.9 * log_masses) + 0.02 / len(fits), means, covariances)


class SweepBatch(NamedTuple):
    """Consecutive sweeps of a chain."""

    log_p: Floats
    rho: Ints
    log_joint: Floats
    log_scale: Floats
    accepted: Floats


class SupportJump(Adaptive):
    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        n_items = posterior.space.n_items
        # Tries are worth their cost until one is likely to succeed, or nearly sure to when cheap.
        is_cheap = posterior.rows.cost * n_items < 1e6
        self.tolerated_miss = 0.35 if not is_cheap else 0.05 if posterior.can_sum else 0.1
        self.most_tries = _MOST_TRIES if posterior.can_sum else 3
        self.tries = 1
        # Given imputed places the conjugate step crawls, so these rows need a local move.
        self.hamiltonian = None if posterior.rows.is_complete else Hamiltonian(n_items - 1)
        self.uses_hmc = False
        self.hmc_info: HmcInfo | None = None  # of the last call, if it took such a step
        # The acceptance under which it is worth its cost. A carried order fails in other ways too.
        self.too_rare = 0.65 if posterior.can_sum else 0.4 if n_items >= 15 else 0.15
        self._search(posterior, rng)

    def _search(self, posterior: Posterior, rng: np.random.Generator) -> None:
        modes = find_modes(posterior, rng)
        affordable = max(2, 4_000_000 // posterior.space.n_items**2)
        fits = _components(modes, min(affordable, 24 if posterior.can_sum else 64))
        fits += modes.minor[: min(affordable, 6)]
        self.orders = np.array([fit.rho for fit in fits])
        self.first_places = modes.first_place_mass()
        self.searched_shape = posterior.support_prior.shape, posterior.support_prior.log_rate
        # With few places hidden, a jump given a draw of them is as good as one on complete rows.
        self.imputes = _can_sum_if_imputed(posterior, fits[0], rng)
        sums = posterior.can_sum or self.imputes
        self.laplace = _mixture(fits, [_log_marginal(posterior, f, rng) for f in fits if sums])
        self.visited: list[Floats] = []
        self.n_moved = 0
        self._use(self.laplace)

    def _use(self, mixture: StudentMixture) -> None:
        self.mixture = mixture
        self.gaussians: dict[int, Laplace] = {}  # by component, as the Hamiltonian steps need them
        self.proposals: list[tuple[Floats, int, float]] = []
        self.known: tuple[Floats | None, float] = (None, 0.0)
        self.located: tuple[PosteriorState | None, Floats] = (None, np.empty(0))
        self.n_tried = self.n_accepted = self.n_imputed = 0
        self.n_imputed_accepted = 0

    def _refit(self) -> None:
        if self.n_tried < 50:
            return
        rate = (self.n_accepted + 0.5) / (self.n_tried + 1)
        if self.imputes:
            imputed_rate = (self.n_imputed_accepted + 0.5) / (self.n_imputed + 1)
            self.imputes = imputed_rate > rate / 2
        needed = math.log(self.tolerated_miss) / math.log1p(-rate)
        self.tries = min(math.ceil(needed), self.most_tries)
        self.uses_hmc = rate < self.too_rare and self.hamiltonian is not None
        if self.uses_hmc:
            self.tries = min(self.tries, 2)
        if rate < _GOOD_ENOUGH and self.n_moved >= 20:
            # Draws held for a random time are worth fewer than their number.
            moving = self.n_moved / len(self.visited)
            n_effective = self.n_moved / (2.0 - moving) / 2
            self._use(self.laplace.refitted(np.array(self.visited), n_effective))

    def adapt(
        self, target: Posterior, state: PosteriorState, sweep: int, rng: np.random.Generator
    ) -> None:
        prior = target.support_prior
        if sweep == _SETTLED:
            self.visited, self.n_moved = [], 0
            self.uses_hmc = self.n_accepted < self.too_rare * self.n_tried
        if sweep in _REFITS[:2] and not np.array_equal(
            self.searched_shape, (prior.shape, prior.log_rate)
        ):
            self._search(target, rng)
        elif sweep in _REFITS:
            self._refit()

    def freeze(self) -> None:
        if self.tuning:
            self._refit()
        self.visited = []
        super().freeze()

    def expected_first_places(self) -> list[tuple[int, int, float]]:
        return [(0, place, mass) for place, mass in self.first_places.items()]

    def _propose(self, rng: np.random.Generator) -> tuple[Floats, int, float]:
        """Supports, their component and their density. Batched, as they ignore the state."""
        if not self.proposals:
            points, components = self.mixture.draw(_BATCH, rng)
            densities = self.mixture.log_densities(points)[1]
            self.proposals = list(zip(points, components.tolist(), densities.tolist(), strict=True))
        return self.proposals.pop()

    def _try_summed(
        self, posterior: Posterior, state: PosteriorState, rng: np.random.Generator
    ) -> PosteriorState | None:
        if self.known[0] is not state.log_p:
            self.known = state.log_p, self.mixture.log_densities(state.log_p[None])[1].item()
        log_p, _, density = self._propose(rng)
        candidate = PosteriorState(log_p, state.rho)
        gain = posterior.log_marginal(candidate) - posterior.log_marginal(state)
        if not self._takes(gain, self.known[1] - density, rng):
            return None
        self.known = log_p, density
        return posterior.redraw_order(candidate, rng)

    def _affinities(self, posterior: Posterior, state: PosteriorState) -> Floats:
        each = self.mixture.log_densities(state.log_p[None])[0][0]
        return each - _ORDER_PENALTY * posterior.space.distances(state.rho, self.orders)

    def _try_transported(
        self, posterior: Posterior, state: PosteriorState, rng: np.random.Generator
    ) -> PosteriorState | None:
        """With no sum over orders, carry the order from one component's to another's."""
        if self.located[0] is not state:
            self.located = state, self._affinities(posterior, state)
        affinities = self.located[1]
        source = self.orders[pick(affinities, rng.random())]
        log_p, target, _ = self._propose(rng)
        rho = posterior.space.transport(state.rho, source, self.orders[target])
        candidate = PosteriorState(log_p, rho)
        gain = posterior.log_joint(candidate) - posterior.log_joint(state)
        onward = self._affinities(posterior, candidate)
        if not self._takes(gain, log_sum(affinities) - log_sum(onward), rng):
            return None
        self.located = candidate, onward
        return candidate

    def _try_imputed(
        self, posterior: Posterior, state: PosteriorState, rng: np.random.Generator
    ) -> PosteriorState:
        imputed = posterior.imputed(state, rng)
        own = PosteriorState(state.log_p, state.rho, state.prior)
        for _ in range(_IMPUTED_TRIES):
            moved = self._try_summed(imputed, own, rng)
            self.n_imputed += 1
            self.n_imputed_accepted += moved is not None
            own = moved or own
        # What was cached belongs to the imputed rankings.
        return state if own.log_p is state.log_p else PosteriorState(own.log_p, own.rho, own.prior)

    def _nearest_gaussian(self, posterior: Posterior, rho: Ints) -> Laplace:
        nearest = int(posterior.space.distances(rho, self.orders).argmin())
        if nearest not in self.gaussians:
            factor = DenseFactor(np.linalg.inv(self.mixture.covariances[nearest]))
            self.gaussians[nearest] = Laplace(self.mixture.means[nearest], factor)
        return self.gaussians[nearest]

    def _takes(self, gain: float, correction: float, rng: np.random.Generator) -> bool:
        if self.tuning and gain > plain_gain(self.orders.shape[1]):
            return True
        return accepts(gain + correction, rng)

    def __call__(
        self, posterior: Posterior, state: PosteriorState, rng: np.random.Generator
    ) -> tuple[PosteriorState, float]:
        attempt = self._try_summed if posterior.can_sum else self._try_transported
        self.hmc_info = None
        if self.uses_hmc and self.hamiltonian is not None:
            laplace = self._nearest_gaussian(posterior, state.rho)
            state, self.hmc_info = self.hamiltonian(posterior, state, laplace, self.tuning, rng)
        if self.imputes:
            state = self._try_imputed(posterior, state, rng)
        accepted = 0
        for _ in range(self.tries):
            moved = attempt(posterior, state, rng)
            if moved is not None:
                state = moved
                accepted += 1
            if self.tuning and len(self.visited) < _MOST_KEPT:
                self.n_moved += not self.visited or self.visited[-1] is not state.log_p
                self.visited.append(state.log_p)
        self.n_tried += self.tries
        self.n_accepted += accepted
        return state, accepted / self.tries

    def run_batch(
        self, posterior: Posterior, state: PosteriorState, sweeps: range, rng: np.random.Generator
    ) -> SweepBatch:
        """These sweeps of this move and `OrderGibbs` at once, or those before it next adapts."""
        due = [sweep for sweep in (_SETTLED, *_REFITS) if self.tuning and sweep > sweeps.start]
        n_sweeps = min([*due, sweeps.stop]) - sweeps.start
        points = np.vstack([state.log_p, self.mixture.draw(n_sweeps * self.tries, rng)[0]])
        held, rho, log_joint, log_scale = jump_and_draw(
            posterior,
            points,
            self.mixture.log_densities(points)[1],
            -rng.standard_exponential((n_sweeps, self.tries)),
            plain_gain(posterior.space.n_items) if self.tuning else math.inf,
            rng,
        )
        accepted = held == np.arange(1, len(points)).reshape(held.shape)
        self.n_tried += accepted.size
        self.n_accepted += int(accepted.sum())
        if self.tuning and len(self.visited) < _MOST_KEPT:
            self.n_moved += int(accepted.sum())
            self.visited.extend(points[held.ravel()])
        log_joint += posterior.support_prior.constant
        return SweepBatch(points[held[:, -1]], rho, log_joint, log_scale, accepted.mean(axis=1))
