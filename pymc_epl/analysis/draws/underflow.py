"""Supports that a result stores as zero or infinity, as priors with tiny shapes make them.

Only their ratios count, and those do not depend on the scale that was lost. So they are taken
from the nearest draw that has the same order and still holds them.
"""

import warnings

import numpy as np

from pymc_epl.core.types import Bools, Floats, Ints

_LOWEST = float(np.log(np.finfo(np.float64).tiny))
_GAP = 40.0  # a support this far below another, in logs, is nothing beside it


def flushed(values: np.ndarray) -> np.ndarray:
    """Draws with zero for what is too small to have kept its digits, and for its like in size.

    Beside a zero, a support that only just survived may be hardly any larger.
    """
    if values.dtype.kind != "f":
        return values
    sizes, tiny = np.abs(values), np.finfo(values.dtype).tiny
    if values.ndim < 3 or not (sizes < tiny).any():
        return np.where(sizes < tiny, 0, values)
    levels = np.maximum(np.sort(sizes, axis=-1), tiny)
    is_near = levels[..., 1:] * np.exp(-_GAP / 2) < levels[..., :-1]
    is_lost = np.logical_and.accumulate(np.concatenate([levels[..., :1] == tiny, is_near], -1), -1)
    return np.where(sizes <= np.where(is_lost, levels, 0).max(axis=-1, keepdims=True), 0, values)


def marked(logits: Floats) -> Floats:
    """With minus infinity for all of a row that overflowed or is undefined."""
    return np.where((logits < np.inf).all(axis=-1, keepdims=True), logits, -np.inf)


def _restore(logits: Floats, rho: Ints) -> int:
    """Fill in a (draw, item) table. Returns the number of draws that nothing could settle."""
    stored, is_lost = logits.copy(), np.isinf(logits)
    n_unsettled = 0
    for draw in np.flatnonzero(is_lost.any(axis=1)):
        lost, ratios = is_lost[draw], np.zeros(1)
        if lost.sum() > 1:
            n_missing = is_lost[:, lost].sum(axis=1)
            donors = np.flatnonzero(n_missing <= max(1, n_missing.min()))
            shared_stages = np.logical_and.accumulate(rho[donors] == rho[draw], axis=1).sum(axis=1)
            donor = donors[np.argmax(shared_stages * len(rho) - np.abs(donors - draw))]
            n_unsettled += n_missing[donor] > 1 or rho[donor, 0] != rho[draw, 0]
            ratios = stored[donor, lost]
            ratios = np.maximum(ratios, ratios[ratios > -np.inf].min(initial=_LOWEST) - _GAP)
        ceiling = min(_LOWEST, stored[draw, ~lost].min(initial=0.0) - _GAP)
        logits[draw, lost] = ratios - ratios.max() + ceiling
    return n_unsettled


def restored(logits: Floats, rho: Ints) -> tuple[Floats, Bools | None, str]:
    """Finite logits by (chain, draw, row, item), the draws that needed it, and any problem."""
    is_finite = np.isfinite(logits)
    if is_finite.all():
        return logits, None, ""
    table = marked(logits).reshape(-1, *logits.shape[2:])
    orders = rho.reshape(len(table), -1)
    n_unsettled = max(_restore(table[:, row], orders) for row in range(table.shape[1]))
    problem = ""
    if n_unsettled:
        problem = (
            f"In {n_unsettled:,} of {len(table):,} draws several supports are stored as zero or "
            "infinity, and no other draw shows their ratios. Do not trust how those items compare. "
            "Give the prior a larger shape, or put it on `logit_p`."
        )
        warnings.warn(problem, stacklevel=2)
    return table.reshape(logits.shape), ~is_finite.all(axis=(2, 3)), problem
