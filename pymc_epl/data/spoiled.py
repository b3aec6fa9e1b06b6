"""Ballots with a repeated item, an overvote or a skipped place."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data.advice import OptionNeeded
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.options import Options
from pymc_epl.data.ties import Ranks, close_gaps, tied_rows

_NEVER = np.iinfo(np.int16).max
_CHOICES = (
    'Pass spoiled="skip" to go on to the next valid choice, spoiled="stop" to keep what came '
    'before, or spoiled="drop" to leave such rankings out.'
)


def mend(ballots: Ballots, options: Options) -> Ballots:
    """Apply ``spoiled=``, and flag the rows that it concerns."""
    rule = options.spoiled
    if rule is None and ballots.flawed_at is None and ballots.gaps != "skipped":
        return ballots
    rows = _suspects(ballots)
    written = ballots.ranks[rows]
    first = np.full(len(rows), _NEVER, dtype=np.int16)
    if ballots.flawed_at is not None:
        first = np.where(ballots.flawed_at[rows] > 0, ballots.flawed_at[rows], first)
    if rule and options.ties is None and ballots.layout in ("ranks", "orderings"):
        overvoted = _shared(written)
        first = np.minimum(first, np.where(overvoted, written, _NEVER).min(axis=1))
        written = written * ~overvoted
    closed = written
    if ballots.gaps == "skipped" or (rule and ballots.gaps != "open"):
        has_gap = written.max(axis=1) > (written > 0).sum(axis=1)
        closed = np.where(has_gap[:, None], close_gaps(written), written)
        first = np.minimum(first, np.where(closed < written, closed, _NEVER).min(axis=1))
    is_spoiled = first < _NEVER
    if not is_spoiled.any():
        return ballots
    rows, first = rows[is_spoiled], first[is_spoiled]
    if rule is None:
        flaw = f"{ballots.locate(int(rows[0]))} skips place {first[0]}"
        n_rows = ballots.n_rows[rows].sum()
        raise OptionNeeded(
            f"{ballots.flaw or flaw} (spoiled rankings: {n_rows:,}). {_CHOICES}",
            spoiled="skip",
        )
    ranks, written = ballots.ranks.copy(order="K"), written[is_spoiled]
    ranks[rows] = closed[is_spoiled] if rule == "skip" else written * (written < first[:, None])
    spoiled = np.zeros(len(ranks), dtype=bool) if ballots.spoiled is None else ballots.spoiled
    spoiled[rows] = True
    return replace(ballots, ranks=ranks, spoiled=spoiled)


def _suspects(ballots: Ballots) -> NDArray[np.intp]:
    """The rows that are not plainly 1, 2, 3 and so on."""
    ranks = ballots.ranks
    suspect = tied_rows(ranks) | (ranks.max(axis=1) > (ranks > 0).sum(axis=1, dtype=np.int16))
    if ballots.flawed_at is not None:
        suspect |= ballots.flawed_at > 0
    return np.flatnonzero(suspect)


def _shared(ranks: Ranks) -> NDArray[np.bool_]:
    """The cells whose rank another item in the row has too."""
    shared = np.zeros(ranks.shape, dtype=bool)
    tied = tied_rows(ranks)
    some = ranks[tied]
    shared[tied] = (some > 0) & (sum(some == rival[:, None] for rival in some.T) > 1)
    return shared
