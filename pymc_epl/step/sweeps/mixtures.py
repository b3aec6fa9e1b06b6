"""One sweep over a mixture. Memberships are drawn inside it, and never reach the trace."""

from dataclasses import replace

import numpy as np

from pymc_epl.core.arrays import log_gamma_draw, log_sum
from pymc_epl.core.modes.mixture import MixtureMode
from pymc_epl.core.modes.mixture_audit import MixtureVisits, random_modes
from pymc_epl.core.observations import Observations
from pymc_epl.core.targets.mixture import Mixture, MixtureState
from pymc_epl.core.targets.posterior import PosteriorState
from pymc_epl.core.types import Floats
from pymc_epl.moves._mixture_gibbs import update_together
from pymc_epl.step.graph.conjugate import ConjugateVariable
from pymc_epl.step.graph.mixtures import MixturePlan
from pymc_epl.step.graph.queries import Point, evaluate
from pymc_epl.step.graph.structure import Structure
from pymc_epl.step.sweeps.state import Iteration, MixtureChain
from pymc_epl.step.sweeps.watch import WORRYING_MASS, Claim

_SELDOM = 32


class MixtureSweep:
    def __init__(self, structure: Structure, plan: MixturePlan) -> None:
        model, term = structure.model, plan.rankings
        self.plan = plan
        self.variables = [
            ConjugateVariable(structure, rv, plan.pairs.get(rv, {})) for rv in plan.variables
        ]
        self._rows_of = [(plan.variables.index(rv), row) for rv, row in plan.components]
        [self._weights] = evaluate(model, [plan.weights], structure.point)
        self._read_weights = None
        if not plan.owns_weights and structure.free_parents(plan.weights):
            self._read_weights = structure.compiler.reader([plan.weights])
        self.varies = self._read_weights is not None or any(
            own.hyperparameters for own in self.variables
        )
        # Rankings with weights of their own cannot be collapsed with others.
        n_weight_rows = self._weights.size // len(self._rows_of)
        n_rankings = len(term.data.orderings)
        if n_weight_rows not in (1, n_rankings):
            raise ValueError(
                f"The weights of `{plan.rv.name}` have shape {self._weights.shape}. Give them one "
                "row for all rankings, or one for each."
            )
        rows = Observations.of(term.data, np.arange(n_rankings) % n_weight_rows)
        self._weight_rows = rows.sources if n_weight_rows > 1 else np.zeros(1, dtype=np.int64)
        self.rows = replace(rows, sources=np.zeros_like(rows.sources))
        self.mixture = self._mixture()  # under the priors that were last read
        self._random_modes: list[MixtureMode] | None = None

    def read(self, point: Point, *, check: bool) -> tuple[Mixture, MixtureState]:
        states = [variable.read(point, check=check) for variable in self.variables]
        own = [states[variable][row] for variable, row in self._rows_of]
        if self.plan.owns_weights:
            log_w = (states[-1][0].log_p - log_sum(states[-1][0].log_p))[None]
        else:
            weights = self._weights if self._read_weights is None else self._read_weights(point)[0]
            with np.errstate(divide="ignore"):
                log_w = np.log(weights, dtype=np.float64).reshape(-1, len(own))[self._weight_rows]
        state = MixtureState(
            np.array([s.log_p for s in own]), np.array([s.rho for s in own]), log_w
        )
        self.mixture = self._mixture()
        return self.mixture, state

    def _mixture(self) -> Mixture:
        components = [self.variables[variable].posteriors[row] for variable, row in self._rows_of]
        weights = self.variables[-1].posteriors[0].support_prior if self.plan.owns_weights else None
        return Mixture(self.rows, components, weights)

    def _write(self, state: MixtureState, point: Point, rng: np.random.Generator) -> float:
        """Returns the log density of the priors."""
        states: list[dict[int, PosteriorState]] = [{} for _ in self.variables]
        for index, (variable, row) in enumerate(self._rows_of):
            states[variable][row] = PosteriorState(state.log_p[index], state.orders[index])
        if self.plan.owns_weights:
            states[-1][0] = PosteriorState(state.log_w[0], np.arange(len(self._rows_of)))
        return sum(
            variable.write([own[row] for row in sorted(own)], point, rng)
            for variable, own in zip(self.variables, states, strict=True)
        )

    def _fingerprint(self, point: Point) -> list[bytes]:
        return [part for variable in self.variables for part in variable.fingerprint(point)]

    def run(self, chain: MixtureChain, now: Iteration) -> float:
        """Returns the mixture's log density."""
        sweep, point, stats, rng = now.number, now.point, now.stats, now.rng
        if chain.state is None or self.varies or self._fingerprint(point) != chain.fingerprint:
            mixture, state = self.read(point, check=sweep == 0)
        else:
            mixture, state = self.mixture, chain.state
        for move in chain.whole_moves:
            state = move.run_whole(mixture, state, now)

        counts = mixture.draw_counts(state, rng)
        log_w: Floats = state.log_w
        if mixture.weight_prior is not None:
            gammas = log_gamma_draw(mixture.weight_prior.shape + counts.sum(axis=1), rng)
            log_w = (gammas - log_sum(gammas))[None]
        updated = MixtureState(state.log_p.copy(), state.orders.copy(), log_w)
        if chain.together is not None:
            updated.log_p, updated.orders, moved = update_together(mixture, state, counts, rng)
            stats.update(zip(chain.together, (moved, 1.0), strict=True))
        outcomes: dict[str, list[float]] = {}
        for index, own in enumerate(counts):
            # Components take turns at a rare move, which evens out the cost of sweeps.
            due = [move for move in chain.component_moves if (sweep + index) % move.every == 0]
            if not due:
                continue
            posterior = mixture.given(index, own)
            component = PosteriorState(updated.log_p[index].copy(), updated.orders[index].copy())
            for move in due:
                component, accepted = move.kernels[index](posterior, component, rng)
                outcomes.setdefault(move.statistic, []).append(accepted)
            updated.log_p[index], updated.orders[index] = component.log_p, component.rho
        stats.update({name: sum(own) / len(own) for name, own in outcomes.items()})

        mixture.shares(updated)
        density = self._write(updated, point, rng) + updated.log_likelihood
        chain.state, chain.fingerprint = updated, self._fingerprint(point)
        return density

    def missed(self, chain: MixtureChain, now: Iteration) -> list[Claim]:
        """Note the draw that `run` has made. Returns any mode that no draw has been near."""
        mixture, state = self.mixture, chain.state
        assert state is not None
        if chain.visits is None:
            with np.errstate(all="ignore"):
                if self.varies or self._random_modes is None:
                    # Not from the chain's own weights, so that all chains can share these.
                    even = np.full_like(state.log_w, -np.log(len(state.orders)))
                    log_w = even if self.plan.owns_weights else state.log_w
                    self._random_modes = random_modes(mixture, log_w)
                chain.visits = MixtureVisits.about(mixture, state, self._random_modes)
        visits = chain.visits
        if visits.unseen_mass >= WORRYING_MASS or (visits.unseen and now.number % _SELDOM == 0):
            visits.note(mixture, state)
        return [Claim(self.plan.rv.name, 0, None, visits.unseen_mass)] if visits.unseen else []
