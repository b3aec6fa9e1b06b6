"""The likelihood of one order when all rankings share a vector of logits, and its gradient.

A *point* holds the logits, and then the log of each tie parameter. The Dirichlet prior is added
here, as it shares the kernel's exponentials. Under it only the logits' differences count, so their
weighted mean gets a normal density of its own, which keeps them from drifting.
"""

import math

import numpy as np
from scipy.special import logsumexp

from pymc_epl.core.likelihood.draws import drawn_log_likelihoods
from pymc_epl.core.likelihood.race_ties import LARGEST_TIE, add_ties
from pymc_epl.core.likelihood.races import log_density
from pymc_epl.core.observations import Observations
from pymc_epl.core.ragged import Ragged
from pymc_epl.core.types import Bools, Floats, Ints
from pymc_epl.inference.ballots import add_ballots, ballot_sets, n_named
from pymc_epl.inference.gaussians import dot

_BLOCK_BITS = 11  # the second items of neighbouring pairs stay in the nearest cache
_RARE_PATTERN = 4  # rows; more of them share the general likelihood's set-up


def informative_rows(data: Ragged) -> Observations:
    """Under draws, each row's `sources` is the number of items that it places."""
    rows, firsts, _ = Observations.distinct(data, data.n_placed if data.are_draws else None)
    return rows.recounted(rows.counts * data.is_telling[firsts])


class RaceDensity:
    """Pairs, races and ballots have their own loops. The general likelihoods take the rest."""

    def __init__(self, data: Ragged, rows: Observations, rho: Ints, is_dirichlet: bool) -> None:
        self.rows, self.rho, self.n_items = rows, np.array(rho), data.n_items
        self.sizes = np.append(1, data.tie_sizes) if data.are_draws else np.ones(1, np.int64)
        self.are_draws, self.prior_total = data.are_draws, float(is_dirichlet * data.n_items)
        self.wins = np.zeros(self.n_items + len(self.sizes) - 1)
        self.wins[: self.n_items] = is_dirichlet
        self.pair_tie = self.n_items if 2 in self.sizes else 0
        is_pair = rows.lengths == 2
        is_backward = not data.are_draws and (np.diff(self.rho) == -1).all()
        named = n_named(rows) if is_backward else np.zeros_like(rows.lengths)
        self.ballots = ballot_sets(rows, named) if named.any() else None
        n_stages = np.where(is_pair | data.are_draws | (named > 0), 0, self._plain_stages())
        races, picks, counts = self._races(n_stages)
        self.arrays = *self._pairs(is_pair), races, picks, counts
        self.ties = *self._ties(n_stages), picks
        self.others = rows.recounted(rows.counts * (~is_pair & (n_stages == 0) & (named == 0)))
        weights = np.ones(data.n_rankers) if data.weights is None else data.weights
        shown = np.bincount(data.items, weights.repeat(data.lengths), self.n_items)
        own = is_dirichlet + shown / 4
        self.rough_information = np.append(own, self.wins[self.n_items :] / 4)
        # A shift of all logits is then about as stiff as each logit is by itself.
        self.anchor = own / math.sqrt(own.sum()) if is_dirichlet else np.zeros(self.n_items)

    def _plain_stages(self) -> Ints:
        """How many single picks make up each row's likelihood, or 0 if it takes more."""
        n_stages = np.where(self.rows.is_tiered, 0, self.rows.lengths - 1)
        if (np.diff(self.rho) == 1).all():
            for tiers, own in self.rows.patterns:
                widest = np.bincount(tiers)[: tiers[-1]].max(initial=1)
                is_small = widest <= (LARGEST_TIE if len(own) <= _RARE_PATTERN else 1)
                if is_small and (tiers[1:] >= tiers[:-1]).all():
                    n_stages[own] = tiers[-1]
        return n_stages

    def _pairs(self, is_pair: Bools) -> tuple[np.ndarray, Floats]:
        rows, n_items = self.rows, self.n_items
        starts, counts = rows.rows.starts[is_pair], rows.counts[is_pair]
        first, second = (rows.rows.items[starts + place].astype(np.int64) for place in (0, 1))
        is_tie = rows.is_tiered[is_pair]
        shares = np.where(is_tie, 0.5, self.rho[0] < self.rho[1])
        self.wins[:n_items] += np.bincount(first, counts * shares, n_items)
        self.wins[:n_items] += np.bincount(second, counts * (1 - shares), n_items)
        self.wins[self.pair_tie] += counts @ is_tie
        low, high = np.minimum(first, second), np.maximum(first, second)
        keys = ((high >> _BLOCK_BITS) * n_items + low) * n_items + high
        keys, which = np.unique(keys, return_inverse=True)
        pairs = np.column_stack([keys // n_items % n_items, keys % n_items]).astype(np.uint32)
        return pairs, np.bincount(which, counts).astype(np.float64)

    def _races(self, n_stages: Ints) -> tuple[Ints, np.ndarray, Floats]:
        rows, kept = self.rows, n_stages > 0
        lengths, counts, n_stages = rows.lengths[kept], rows.counts[kept], n_stages[kept]
        firsts, race = lengths.cumsum() - lengths, np.arange(len(lengths)).repeat(lengths)
        stages = np.arange(len(race)) - firsts[race]
        is_bottom = np.append(np.diff(self.rho) < 0, False)
        places = self.rho[stages] - is_bottom[stages] * (self.n_items - lengths[race])
        picks = rows.rows.items[rows.rows.starts[kept][race] + places]
        self.wins += np.bincount(picks, counts[race] * (stages < n_stages[race]), len(self.wins))
        return np.column_stack([firsts, n_stages, lengths]), picks, counts

    def _ties(self, n_stages: Ints) -> tuple[Ints, Floats]:
        """Those among the stages of the races, and their counts."""
        ends, found, counts = (self.rows.lengths * (n_stages > 0)).cumsum(), [], []
        for tiers, own in self.rows.patterns:
            sizes = np.bincount(tiers)[: tiers[-1]]
            for stage in np.flatnonzero(sizes > 1):
                for row in own[n_stages[own] > 0]:
                    found.append((ends[row] - len(tiers) + stage, sizes[stage], ends[row]))
                    counts.append(self.rows.counts[row])
        return np.array(found, np.int64).reshape(-1, 3), np.array(counts, np.float64)

    def __call__(self, point: Floats, with_value: bool = True) -> tuple[float, Floats]:
        """The log density and its gradient. The first means nothing unless `with_value`."""
        gradient = np.empty(len(point))
        value = log_density(
            point,
            self.wins,
            self.prior_total,
            self.anchor,
            *self.arrays,
            self.pair_tie,
            with_value,
            gradient,
        )
        if len(self.ties[0]) and not math.isnan(value):
            value += add_ties(*self.ties, point, gradient)
        if self.ballots is not None and not math.isnan(value):
            value += add_ballots(self.ballots, point, with_value, gradient)
        if not math.isfinite(value):
            return self._in_logs(point)
        others = self.others
        if not len(others.counts):
            return value, gradient
        if not self.are_draws:
            more, table = others.gradient(point[None], self.rho)
            return value + more, gradient + table[0]
        each = drawn_log_likelihoods(
            others.rows, others.sources, others.counts, point, self.sizes, gradient
        )
        return value + float(np.sum(each * others.counts)), gradient

    def _in_logs(self, point: Floats) -> tuple[float, Floats]:
        if self.are_draws or not np.abs(point).max() < 1e9:
            return -math.inf, np.zeros(len(point))
        value, table = self.rows.gradient(point[None], self.rho)
        if not self.prior_total:
            return value, table[0]
        log_p, shift = point - logsumexp(point), self.shift(point)
        gradient = table[0] + 1 - self.n_items * np.exp(log_p) - shift * self.anchor
        return value + log_p.sum() - shift**2 / 2, gradient

    def shift(self, point: Floats) -> float:
        return dot(self.anchor, point)
