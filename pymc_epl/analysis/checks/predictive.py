"""Posterior predictive checks: could the fitted model have made these data?"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_epl.analysis.draws.reading import read_draws
from pymc_epl.analysis.draws.record import Draws
from pymc_epl.analysis.draws.simulate import draw_ranks, parameters_of
from pymc_epl.analysis.tables.preferences import place_counts, win_counts
from pymc_epl.analysis.tables.wording import ordinal
from pymc_epl.core.arguments import whole_number
from pymc_epl.core.arrays import Bools, Floats, Ints
from pymc_epl.data.rankings import invert

CHECKS = ("first choices", "pairwise preferences", "item by place", "rank correlations")
LEVEL = 0.01
MAX_ITEMS = 200
_WORK = 2_000_000  # rankers times pairs of items, in one replicate


@dataclass(frozen=True, eq=False)
class PredictiveChecks:
    """What `predictive_checks` found.

    Attributes
    ----------
    table : DataFrame
        By check: the ``p_value``, a ``verdict`` ("misfit" under 0.01, else "ok", or "no data" if
        the rankings say nothing of it), and the ``worst`` statistic.
    statistics : DataFrame
        By check and statistic: the ``observed`` value; the replicates' ``mean`` and 94% interval,
        ``lower`` to ``upper``; and ``z``, the observed value in their standard deviations.
    items : tuple of str
    n_rankers : int
        How many rankers were used.
    """

    table: pd.DataFrame
    statistics: pd.DataFrame
    items: tuple[str, ...]
    n_rankers: int


class _Design:
    """Who was shown what and reported which places. Replicates are censored as the data were."""

    def __init__(self, orderings: Ints, available: Bools) -> None:
        self.available = available
        self.shown = available.astype(np.float64)
        self.reported = orderings >= 0
        self.lengths = available.sum(axis=1, keepdims=True)
        self.n_places = int(self.lengths.max())
        places = np.arange(orderings.shape[1])
        holes = ~self.reported & (places < self.lengths)
        self.middle = (holes @ places / np.maximum(holes.sum(axis=1), 1))[:, None]
        self.pairs = np.triu_indices(orderings.shape[1], k=1)
        self.together = np.maximum(self.shown.T @ self.shown, 1)

    def censored(self, ranks: Ints) -> Ints:
        return np.where(np.take_along_axis(self.reported, ranks.clip(0), axis=1), ranks, -1)

    def statistics(self, ranks: Ints) -> list[Floats]:
        """Those of each check. An unreported item counts as in the middle of the free places."""
        filled = np.where(ranks < 0, self.middle, ranks)
        shares = place_counts(ranks, self.n_places) / np.diag(self.together)[:, None]
        wins = win_counts(np.where(self.available, filled, np.nan))
        preferred = (wins + 0.5 * (self.together - wins - wins.T)) / self.together
        scores = self.shown * (filled + 0.5) / np.maximum(self.lengths, 1)
        means = scores.T @ self.shown / self.together
        variances = (scores**2).T @ self.shown / self.together - means**2
        covariances = scores.T @ scores / self.together - means * means.T
        is_defined = (variances > 1e-12) & (variances.T > 1e-12)
        correlations = covariances / np.sqrt(np.where(is_defined, variances * variances.T, np.inf))
        return [shares[:, 0], preferred[self.pairs], shares.ravel(), correlations[self.pairs]]


def statistic_names(items: Sequence[str], n_places: int) -> list[list[str]]:
    pairs = list(itertools.combinations(items, 2))
    return [
        list(items),
        [f"{one} above {other}" for one, other in pairs],
        [f"{item} {ordinal(place)}" for item in items for place in range(n_places)],
        [f"{one} with {other}" for one, other in pairs],
    ]


def _compare(values: Floats, names: list[str]) -> tuple[tuple[float, str, str], pd.DataFrame]:
    """One check, from its statistics in the data (row 0) and in each replicate."""
    # The data take part in the scaling just as a replicate does, which keeps the p-value fair.
    spread = values.std(axis=0)
    varies = spread > 1e-9
    scaled = (values - values.mean(axis=0))[:, varies] / spread[varies]
    discrepancy = (scaled**2).sum(axis=1)
    p_value = float(np.mean(discrepancy >= discrepancy[0] - 1e-9))
    observed, replicated = values[0, varies], values[1:, varies]
    lower, upper = np.quantile(replicated, [0.03, 0.97], axis=0)
    mean, deviation = replicated.mean(axis=0), replicated.std(axis=0)
    z = (observed - mean) / np.where(deviation > 1e-9, deviation, spread[varies])
    columns = {"observed": observed, "mean": mean, "lower": lower, "upper": upper, "z": z}
    cells = pd.DataFrame(columns, pd.Index(names, name="statistic")[varies])
    if cells.empty:
        return (p_value, "no data", ""), cells
    return (p_value, "misfit" if p_value < LEVEL else "ok", cells["z"].abs().idxmax()), cells


def _rankers(draws: Draws, rng: np.random.Generator) -> Ints:
    most = max(500, _WORK // draws.n_items**2)
    return np.sort(rng.permutation(len(draws.orderings))[:most])


def predictive_checks(
    idata: Any, *, n_replicates: int = 400, random_seed: Any = 0, model: pm.Model | None = None
) -> PredictiveChecks:
    """Compare the data with replicates from the fitted model, in four ways.

    The checks are on first choices, pairwise preferences, the item-by-place table and the
    correlations between items' ranks. Each sums its statistics' squared standard scores, and its
    p-value is the share of replicates that lie as far out as the data. A replicate keeps each
    ranker's subset and unreported places. Beyond 2,000,000 / K^2 rankers (and 500), a random
    sample of that many is checked.

    Parameters
    ----------
    idata : InferenceData, DataTree or Draws
        A fit of at most 200 items.
    n_replicates : int, default 400
        At least 100, so that a p-value can fall below 0.01.
    random_seed : int or Generator, default 0
    model : pm.Model, optional
        See `read_draws`.

    Returns
    -------
    PredictiveChecks
        With a ``table`` of the four checks, and all their ``statistics``.
    """
    whole_number("n_replicates", n_replicates, 100)
    draws, rng = read_draws(idata, model=model), np.random.default_rng(random_seed)
    if draws.n_items > MAX_ITEMS:
        raise ValueError(
            f"The checks cover every pair of items, and are limited to {MAX_ITEMS} items, not "
            f"{draws.n_items}. Use pm.sample_posterior_predictive and statistics of your own."
        )
    rankers = _rankers(draws, rng)
    design = _Design(draws.orderings[rankers], draws.available[rankers])
    rows = [design.statistics(invert(draws.orderings[rankers]))]
    for sample in rng.integers(np.prod(draws.shape), size=n_replicates):
        samples = np.full(len(rankers), sample)
        logits, rho = parameters_of(draws, draws.parts, samples, rankers, rng)
        ranks = draw_ranks(logits, rho, design.available, rng)
        rows.append(design.statistics(design.censored(ranks)))
    compared = [
        _compare(np.array([row[index] for row in rows]), names)
        for index, names in enumerate(statistic_names(draws.items, design.n_places))
    ]
    verdicts, cells = zip(*compared, strict=True)
    table = pd.DataFrame(verdicts, pd.Index(CHECKS, name="check"), ["p_value", "verdict", "worst"])
    statistics = pd.concat(cells, keys=CHECKS, names=["check"])
    return PredictiveChecks(table, statistics, draws.items, len(rankers))
