"""What ballots must satisfy to become rankings, and the errors that say how to get there."""

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data.advice import OptionNeeded
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.cells import quote
from pymc_epl.data.limits import check_size
from pymc_epl.data.ties import Ranks, last_block

Mask = NDArray[np.bool_]

_UNRANKED = (
    'Pass unranked="below" if the ranker saw them and left them out (a top-k ballot), or '
    'unranked="unseen" if they were not shown.'
)


def checked_counts(ballots: Ballots) -> NDArray[np.int64]:
    width = ballots.ranks.shape[1]
    if ballots.counts is None:
        n_rows = int(ballots.n_rows.sum())
        check_size(n_rows, len(ballots.items), ballots.source, width)
        return np.ones(n_rows, dtype=np.int64)
    counts = ballots.counts.astype(float)
    largest = int(np.argmax(counts))
    try:
        check_size(counts.sum(), len(ballots.items), ballots.source, width)
    except ValueError as error:
        raise ValueError(
            f"{error} The largest count is {counts[largest]:.15g}, "
            f"in {ballots.locate_row(largest)}."
        ) from None
    return counts.astype(np.int64)


def checked_weights(ballots: Ballots, rows: NDArray[np.int64]) -> NDArray[np.float64] | None:
    if ballots.weights is None:
        return None
    weights = ballots.weights[rows]
    if (missing := np.isnan(weights)).any():
        raise ValueError(
            f"{ballots.locate_row(int(rows[np.argmax(missing)]))} has no weight (rankings without "
            f"one: {missing.sum():,}). Give it one, or 0 if it is not to count."
        )
    if not weights.any():
        raise ValueError(
            f"{ballots.locate_row(int(rows[0]))} has weight 0, and so has every other ranking. "
            "Check that weights= names the right column."
        )
    return weights


def refuse_ties(ballots: Ballots, tied: Mask) -> None:
    if not tied.any():
        return
    ranks, row = ballots.ranks, int(np.argmax(tied))
    rank = np.argmax(np.bincount(ranks[row])[1:] > 1) + 1
    sharing = ranks[row] == rank
    message = (
        f"{ballots.locate(row)} has a tie: {quote(ballots.names_in(row, sharing))} share rank "
        f'{rank} (rows with ties: {tied.sum():,}). Pass ties="hidden" if tied items have an '
        'order that was not reported, ties="draw" if a tie is an outcome, as in a game, '
        'ties="drop" to leave such rows out, or ties="random" with random_seed= to break the ties.'
    )
    if ranks[row].all() and last_block(ranks[[row]])[0, sharing].all():
        message += ' If items tied in last place were not ranked, pass unranked="below".'
    if ballots.layout == "ranks":
        message += ' If the numbers are ratings, with the highest best, also pass layout="scores".'
    if ballots.layout in ("ranks", "scores"):
        message += " If a column is not an item, name those that are with columns=."
    raise OptionNeeded(message, ties="hidden")


def require_complete(ballots: Ballots, listed: Mask, keep: Mask, misspelt: str) -> None:
    n_items, n_listed = len(ballots.items), listed.sum(axis=1, dtype=np.int16)
    if misspelt and (n_listed[keep] < n_items).any():
        raise OptionNeeded(
            f"{misspelt} Even then, not every ranking holds all the items. {_UNRANKED}",
            unranked="below",
        )
    if ballots.items_inferred and (n_listed[keep] < n_items).any():
        # An item that few rankers name is as likely to be a misspelling as a lone omission.
        uses = ballots.count_rows(listed)
        rare = int(np.argmin(np.where(uses > 0, uses, np.inf)))
        if n_listed.max() < n_items or 2 * uses[rare] < ballots.n_rows[keep].sum():
            row = int(np.argmax(ballots.holding(rare, listed)))
            raise OptionNeeded(
                f"{ballots.source} has {n_items} items, and not every ranking holds them all. "
                f"{_UNRANKED} If neither is so, look for a misspelt item: the rarest is "
                f"{ballots.items[rare]!r}, in {ballots.locate(row).rstrip(',')}.",
                unranked="below",
            )
    short = keep & (n_listed < n_items - (not ballots.has_absences))
    if short.any():
        row = int(np.argmax(short))
        missing = np.delete(ballots.items, ballots.codes_of(row)[listed[row]])
        raise OptionNeeded(
            f"{ballots.locate(row)} leaves {quote(missing, 4)} unranked "
            f"(incomplete rows: {ballots.n_rows[short].sum():,}). {_UNRANKED}",
            unranked="below",
        )


def check_places(ballots: Ballots, ranks: Ranks, n_shown: Ranks, rows: NDArray[np.int64]) -> None:
    beyond = ranks > n_shown[:, None]
    if beyond.any():
        row, item = np.unravel_index(np.argmax(beyond), beyond.shape)
        remedy = f"Use ranks from 1 to {n_shown[row]}"
        if ballots.layout == "long":
            remedy += ', or best="lowest" if only their order counts, as in results'
        elif ranks[row, item] > len(ballots.items):
            remedy += f", and a blank if {ranks[row, item]} stands for no rank"
        elif n_shown[row] < len(ballots.items):
            remedy += ', or unranked="below" if the skipped ranks belong to the other items'
        raise ValueError(
            f"{ballots.locate(int(rows[row]))} gives {ballots.names_in(rows[row], [item])[0]!r} "
            f"rank {ranks[row, item]}, but has only {n_shown[row]} items. {remedy}."
        )


def check_draws(ballots: Ballots, has_gap: Mask, rows: NDArray[np.int64]) -> None:
    if has_gap.any():
        raise ValueError(
            f"{ballots.locate(int(rows[np.argmax(has_gap)]))} has an open place above a filled "
            f"one (such rankings: {has_gap.sum():,}), which the model of draws does not cover. "
            'Pass ties="hidden" or ties="drop".'
        )


def note_gaps(ballots: Ballots, ranks: Ranks, rows: NDArray[np.int64]) -> None:
    has_gap = ranks.max(axis=1) > (ranks > 0).sum(axis=1, dtype=np.int16)
    if has_gap.any():
        ballots.notes.append(
            f"{ballots.locate(int(rows[np.argmax(has_gap)]))} has a blank place above a filled one "
            f"(such rows: {ballots.n_rows[np.unique(rows[has_gap])].sum():,}). It was read as "
            "held by an item that is not named. "
            'If voters skipped it, pass spoiled="skip", spoiled="stop" or spoiled="drop".'
        )
