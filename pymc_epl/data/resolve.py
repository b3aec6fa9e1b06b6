"""Turn ballots into rankings: settle ties, empty responses, unranked items and counts."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data.advice import OptionNeeded
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.cells import quote
from pymc_epl.data.limits import check_size
from pymc_epl.data.options import Options
from pymc_epl.data.rankings import Rankings, invert
from pymc_epl.data.spelling import check_spelling
from pymc_epl.data.spoiled import mend
from pymc_epl.data.ties import Ranks, break_ties, last_block, tied_rows, tiers_of

Mask = NDArray[np.bool_]

_UNRANKED = (
    'Pass unranked="below" if the ranker saw them and left them out (a top-k ballot), or '
    'unranked="unseen" if they were not shown.'
)


def resolve(ballots: Ballots, options: Options) -> Rankings:
    """Make rankings, or raise for the first row that the options do not cover."""
    n_items = len(ballots.items)
    if n_items < 2:
        raise ValueError(
            f"{ballots.source} has fewer than 2 items. Name the ranking's columns with columns=."
        )
    counts = _checked_counts(ballots)
    if ballots.unranked:
        options = replace(options, unranked=ballots.unranked, unplaced=None)
    # Sums over each of many short rows are several times quicker in column order.
    written = replace(ballots, ranks=np.asfortranarray(ballots.ranks))
    if misspelt := check_spelling(written):
        ballots.notes.append(misspelt)
    listed = written.ranks > 0
    if ballots.unplaced is not None:
        listed |= ballots.unplaced
    shown = listed if options.unranked == "unseen" else np.ones_like(listed)
    if ballots.unplaced is not None and options.unplaced == "unseen":
        shown = shown & ~ballots.unplaced

    ballots = written
    if (tied := tied_rows(ballots.ranks)).any():
        ballots = replace(ballots, ranks=_unrank_last_block(ballots, shown, options))
    ballots = mend(ballots, options)
    ranks = ballots.ranks
    if tied.any():
        tied = tied_rows(ranks)
    if options.ties is None:
        _refuse_ties(ballots, tied)
    spoiled = np.zeros_like(tied) if ballots.spoiled is None else ballots.spoiled
    dropped = spoiled & (options.spoiled == "drop")
    empty = ~ranks.any(axis=1) & ~dropped
    keep = ~empty & ~dropped & (counts > 0) & ~(tied & (options.ties == "drop"))
    if not keep.any():
        raise ValueError(
            f"{ballots.source} has no rankings: every row is empty"
            f"{' or dropped for a tie' * bool(tied.any())}{' or spoiled' * bool(dropped.any())}. "
            "Check the file, and columns=."
        )
    if options.unranked is None:
        _require_complete(ballots, listed, keep, misspelt)

    # Rows are expanded first, so that each ranker's ties are broken separately.
    rows = np.repeat(np.arange(len(ranks)), counts * keep)
    if not (keep & (counts == 1)).all():
        ranks, shown = ranks.T.take(rows, axis=1).T, shown.T.take(rows, axis=1).T
    has_tie = tied[rows]
    with_ties = ranks[has_tie]
    if len(with_ties):
        rng = np.random.default_rng(options.random_seed) if options.ties == "random" else None
        ranks[has_tie] = break_ties(with_ties, rng)
    n_shown = shown.sum(axis=1, dtype=np.int16)
    _check_places(ballots, ranks, n_shown, rows)
    _place_lone_items(ranks, shown, n_shown)
    if options.spoiled is None and ballots.gaps == "doubtful":
        _note_gaps(ballots, ranks, rows)
    orderings, tiers = invert(ranks - 1), None
    if len(with_ties) and options.ties == "hidden":
        tiers = np.tile(np.arange(n_items), (len(rows), 1))
        tiers[has_tie] = tiers_of(with_ties, orderings[has_tie])
    return Rankings(
        orderings=orderings,
        items=tuple(ballots.items),
        available=np.ascontiguousarray(shown),
        columns=ballots.columns,
        n_empty=int(counts[empty].sum()),
        n_tied=int(counts[tied & ~dropped].sum()),
        n_spoiled=int(counts[spoiled].sum()),
        weights=_checked_weights(ballots, rows),
        _tiers=tiers,
        _rankers=None if ballots.rankers is None else ballots.rankers[rows],
    )


def _checked_weights(ballots: Ballots, rows: NDArray[np.int64]) -> NDArray[np.float64] | None:
    if ballots.weights is None:
        return None
    weights = ballots.weights[rows]
    if (missing := np.isnan(weights)).any():
        raise ValueError(
            f"{ballots.locate(int(rows[np.argmax(missing)]))} has no weight (rankings without "
            f"one: {missing.sum():,}). Give it one, or 0 if it is not to count."
        )
    if not weights.any():
        raise ValueError(
            f"{ballots.locate(int(rows[0]))} has weight 0, and so has every other ranking. "
            "Check that weights= names the right column."
        )
    return weights


def _checked_counts(ballots: Ballots) -> NDArray[np.int64]:
    if ballots.counts is None:
        check_size(len(ballots.ranks), len(ballots.items), ballots.source)
        return np.ones(len(ballots.ranks), dtype=np.int64)
    counts = ballots.counts.astype(float)
    largest = int(np.argmax(counts))
    try:
        check_size(counts.sum(), len(ballots.items), ballots.source)
    except ValueError as error:
        raise ValueError(
            f"{error} The largest count is {counts[largest]:.15g}, in {ballots.locate(largest)}."
        ) from None
    return counts.astype(np.int64)


def _unrank_last_block(ballots: Ballots, shown: Mask, options: Options) -> Ranks:
    ranks = ballots.ranks
    if not (ballots.last_tie_is_unranked or options.unranked == "below"):
        return ranks
    # A block that stands above items left blank is a tie among ranked items.
    is_last = ((ranks > 0) == shown).all(axis=1, keepdims=True) | (options.unranked is None)
    return ranks * ~(last_block(ranks) & is_last)


def _refuse_ties(ballots: Ballots, tied: Mask) -> None:
    if not tied.any():
        return
    ranks, row = ballots.ranks, int(np.argmax(tied))
    rank = np.argmax(np.bincount(ranks[row])[1:] > 1) + 1
    sharing = ranks[row] == rank
    message = (
        f"{ballots.locate(row)} has a tie: {quote(np.array(ballots.items)[sharing])} share rank "
        f'{rank} (rows with ties: {tied.sum():,}). Pass ties="hidden" if tied items have an '
        'order that was not reported, ties="drop" to leave such rows out, or '
        'ties="random" with random_seed= to break the ties.'
    )
    if ranks[row].all() and last_block(ranks[[row]])[0, sharing].all():
        message += ' If items tied in last place were not ranked, pass unranked="below".'
    if ballots.layout == "ranks":
        message += ' If the numbers are ratings, with the highest best, also pass layout="scores".'
    if ballots.layout in ("ranks", "scores"):
        message += " If a column is not an item, name those that are with columns=."
    raise OptionNeeded(message, ties="hidden")


def _require_complete(ballots: Ballots, listed: Mask, keep: Mask, misspelt: str) -> None:
    n_items, n_listed = len(ballots.items), listed.sum(axis=1, dtype=np.int16)
    if misspelt and (n_listed[keep] < n_items).any():
        raise OptionNeeded(
            f"{misspelt} Even then, not every ranking holds all the items. {_UNRANKED}",
            unranked="below",
        )
    if ballots.items_inferred and (n_listed[keep] < n_items).any():
        # An item that few rankers name is as likely to be a misspelling as a lone omission.
        uses = listed.sum(axis=0)
        rare = int(np.argmin(np.where(uses > 0, uses, np.inf)))
        if n_listed.max() < n_items or 2 * uses[rare] < keep.sum():
            row = int(np.argmax(listed[:, rare]))
            raise OptionNeeded(
                f"{ballots.source} has {n_items} items, and not every ranking holds them all. "
                f"{_UNRANKED} If neither is so, look for a misspelt item: the rarest is "
                f"{ballots.items[rare]!r}, in {ballots.locate(row).rstrip(',')}.",
                unranked="below",
            )
    short = keep & (n_listed < n_items - (not ballots.from_scores))
    if short.any():
        row = int(np.argmax(short))
        missing = np.array(ballots.items)[~listed[row]]
        raise OptionNeeded(
            f"{ballots.locate(row)} leaves {quote(missing, 4)} unranked "
            f"(incomplete rows: {short.sum():,}). {_UNRANKED}",
            unranked="below",
        )


def _check_places(ballots: Ballots, ranks: Ranks, n_shown: Ranks, rows: NDArray[np.int64]) -> None:
    beyond = ranks > n_shown[:, None]
    if beyond.any():
        row, item = np.unravel_index(np.argmax(beyond), beyond.shape)
        remedy = f"Use ranks from 1 to {n_shown[row]}"
        if ballots.layout == "long":
            remedy += ', or best="lowest" if only their order counts, as in results'
        elif n_shown[row] < len(ballots.items):
            remedy += ', or unranked="below" if the skipped ranks belong to the other items'
        raise ValueError(
            f"{ballots.locate(int(rows[row]))} gives {ballots.items[item]!r} rank "
            f"{ranks[row, item]}, but has only {n_shown[row]} items. {remedy}."
        )


def _note_gaps(ballots: Ballots, ranks: Ranks, rows: NDArray[np.int64]) -> None:
    has_gap = ranks.max(axis=1) > (ranks > 0).sum(axis=1, dtype=np.int16)
    if has_gap.any():
        ballots.notes.append(
            f"{ballots.locate(int(rows[np.argmax(has_gap)]))} has a blank place above a filled one "
            f"(such rankings: {has_gap.sum():,}). It was read as held by an item that is not "
            'named. If voters skipped it, pass spoiled="skip", spoiled="stop" or spoiled="drop".'
        )


def _place_lone_items(ranks: Ranks, shown: Mask, n_shown: Ranks) -> None:
    missing = shown & (ranks == 0)
    if missing.any():
        lone = np.flatnonzero(missing.sum(axis=1, dtype=np.int16) == 1)
        n_places = n_shown[lone].astype(np.int64)
        free = n_places * (n_places + 1) // 2 - ranks[lone].sum(axis=1)
        ranks[lone, missing[lone].argmax(axis=1)] = free
