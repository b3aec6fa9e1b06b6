"""Comparison of fits by leave-one-out cross-validation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_epl._compat import compare_by_loo, result_from
from pymc_epl.analysis.draws.chain_statistics import effective_size
from pymc_epl.analysis.draws.reading import read_draws
from pymc_epl.analysis.draws.record import Draws
from pymc_epl.analysis.tables.pointwise import Pointwise
from pymc_epl.core.arrays import Floats

_MAX_CELLS = 40_000_000
_FEWEST_DRAWS = 1000


def log_likelihood(draws: Draws, step: int = 1) -> Floats:
    """By (chain, draw, ranker), with mixture components summed out."""
    pointwise = Pointwise(draws)
    each = [np.logaddexp.reduce(table) for table in pointwise.joint_log_probabilities(step)]
    return np.reshape(each, (draws.shape[0], -1, pointwise.n_kinds))[..., pointwise.kinds]


def _for_arviz(draws: Draws) -> tuple[Any, float]:
    total = math.prod(draws.shape)
    step = min(math.ceil(total * len(draws.orderings) / _MAX_CELLS), total // _FEWEST_DRAWS)
    # A ranking that says nothing has probability one at every draw, which smoothing cannot take.
    telling = (draws.orderings >= 0).any(axis=1) & (draws.available.sum(axis=1) > 1)
    values = log_likelihood(draws, max(step, 1))[..., telling]
    dims = ("chain", "draw", "ranker")
    coords = {name: np.arange(size) for name, size in zip(dims, values.shape, strict=True)}
    each = xr.Dataset({"y": (dims, values)}, coords)
    whole = each.sum("ranker")
    efficiency = min(1.0, effective_size(whole["y"].values) / whole["y"].size)
    return result_from({"posterior": whole, "log_likelihood": each}), efficiency


def compare(fits: Mapping[str, Any]) -> pd.DataFrame:
    """Rank fits of the same rankings by `az.compare`, leaving out one ranker at a time.

    The log likelihood is computed here, so the fits need not store it. Large ones are thinned,
    to no fewer than 1,000 draws.

    Parameters
    ----------
    fits : mapping of str to InferenceData, DataTree or Draws
        At least two. For a model of your own, pass ``read_draws(idata, model=model)``.

    Returns
    -------
    DataFrame
        Best first: ``rank``, ``elpd`` and its ``se``, the effective number of parameters ``p``,
        ``elpd_diff`` from the best (zero or less) and its error ``dse``, the stacking ``weight``,
        and ``max_pareto_k``, which above 0.7 marks an unreliable estimate.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2 or "posterior" in fits:
        raise ValueError('Give two or more fits by name: compare({"one": idata, "two": other}).')
    read = {str(name): read_draws(fit) for name, fit in fits.items()}
    (first_name, first), *others = read.items()
    for name, draws in others:
        is_same = np.array_equal(draws.orderings, first.orderings)
        if not (is_same and np.array_equal(draws.available, first.available)):
            raise ValueError(
                f"{name!r} and {first_name!r} were fitted to different rankings. LOO compares "
                "fits of the same rows, in the same order."
            )
    return compare_by_loo((name, *_for_arviz(draws)) for name, draws in read.items())
