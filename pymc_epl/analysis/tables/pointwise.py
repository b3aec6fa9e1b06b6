"""Each ranking's likelihood at each draw, and the mixture memberships that follow from it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import softmax

from pymc_epl.analysis.draws.reading import read_draws
from pymc_epl.analysis.draws.record import Draws
from pymc_epl.analysis.tables.given_order import interval
from pymc_epl.core.likelihood.draws import drawn_log_likelihoods
from pymc_epl.core.observations import Observations
from pymc_epl.core.ragged import Ragged, are_draws
from pymc_epl.core.types import Floats, Ints


class Pointwise:
    """Works on the distinct rankings. `kinds` gives each ranker's among them."""

    def __init__(self, draws: Draws) -> None:
        self.draws = draws
        sources = np.zeros(draws.n_rankers, dtype=np.int64)
        owners = np.zeros_like(sources)
        for index, part in enumerate(draws.parts):
            sources[part.rankers], owners[part.rankers] = part.sources, index
        keys = sources * len(draws.parts) + owners
        if are_draws(data := draws.data):
            sources = keys = data.n_placed
        rows, first, self.kinds = Observations.distinct(data, keys)
        is_ragged = isinstance(data, Ragged)
        self.is_telling = Ragged.of(data).is_telling if is_ragged else rows.is_telling[self.kinds]
        self.n_kinds, rows = len(first), replace(rows, sources=sources[first])
        self._rows: list[tuple[Ints, Observations]] = []
        for part in draws.parts:
            is_own = np.isin(first, part.rankers)
            self._rows.append((np.flatnonzero(is_own), rows.recounted(is_own.astype(int))))

    def joint_log_probabilities(self, step: int = 1) -> Iterator[Floats]:
        """For every `step`-th draw of each chain, log p(ranking, part) by (part, ranking)."""
        draws = self.draws
        for chain in range(draws.shape[0]):
            for draw in range(0, draws.shape[1], step):
                table = np.full((len(draws.parts), self.n_kinds), -np.inf)
                for row, part, (own, rows) in zip(table, draws.parts, self._rows, strict=True):
                    log_p, rho = part.log_p[chain, draw], part.rho[chain, draw]
                    if draws.ties is None:
                        row[own] = rows.each_log_likelihood(log_p, rho)[0]
                        continue
                    point = np.append(log_p, np.log(draws.ties[chain, draw]))
                    row[own] = drawn_log_likelihoods(
                        rows.rows, rows.sources, rows.counts, point, draws.set_sizes, np.empty(0)
                    )
                if draws.weights is not None:
                    with np.errstate(divide="ignore"):
                        table += np.log(draws.weights[chain, draw])[:, None]
                yield table


def _mixture(idata: Any, model: pm.Model | None) -> tuple[Draws, Floats, pd.Index]:
    draws = read_draws(idata, model=model)
    if draws.weights is None:
        raise ValueError("This fit is not a mixture. Fit one with epl.fit(data, components=2).")
    return draws, draws.weights, pd.Index([part.label for part in draws.parts], name="component")


def component_weights(
    idata: Any, *, prob: float = 0.94, model: pm.Model | None = None
) -> pd.DataFrame:
    """The share of the population in each component of a mixture.

    Parameters
    ----------
    idata, prob, model
        As in `supports`.

    Returns
    -------
    DataFrame
        By component: ``mean``, ``sd``, ``lower`` and ``upper``.
    """
    _, weights, components = _mixture(idata, model)
    return interval(weights.reshape(-1, len(components)), prob, components)


def memberships(idata: Any, *, model: pm.Model | None = None) -> pd.DataFrame:
    """The posterior probability that each ranker belongs to each component of a mixture.

    Parameters
    ----------
    idata : InferenceData, DataTree or Draws
        A mixture whose components keep their labels from draw to draw, as those of `fit` do.
    model : pm.Model, optional
        See `read_draws`.

    Returns
    -------
    DataFrame
        Rankers, by their 0-based row in the data, by components. Each row sums to one.
    """
    draws, _, components = _mixture(idata, model)
    pointwise = Pointwise(draws)
    total = np.zeros((len(components), pointwise.n_kinds))
    for table in pointwise.joint_log_probabilities():
        total += softmax(table, axis=0)
    shares = (total / np.prod(draws.shape)).T[pointwise.kinds]
    return pd.DataFrame(shares, pd.RangeIndex(len(shares), name="ranker"), components)
