"""Rare names that are nearly equal to common ones."""

import difflib
import re
import unicodedata

import numpy as np

from pymc_epl.data.ballots import Ballots

_MOST_REPORTED = 5
# Among many names, some are alike by chance.
_MANY_ITEMS = 100


def check_spelling(ballots: Ballots) -> str:
    """A report of the likely misspellings. It is an error if they alone make rankings partial."""
    if not ballots.items_inferred:
        return ""
    named = ballots.ranks > 0
    if ballots.unplaced is not None:
        named |= ballots.unplaced
    uses = ballots.count_rows(named)
    keys = [_key(item) for item in ballots.items]
    found = []
    for rare in np.flatnonzero((uses > 0) & (uses <= max(3, int(uses.max()) // 20))):
        is_common = uses >= uses[rare] * (2 if uses[rare] == 1 else 3 if uses[rare] < 4 else 20)
        # No ranking holds one item under two spellings.
        is_common &= ~named[named[:, rare]].any(axis=0)
        common = {keys[item]: int(item) for item in np.flatnonzero(is_common)}
        if twin := _nearest(keys[rare], list(common), 0.9 if len(keys) > _MANY_ITEMS else 0.8):
            found.append((rare, common[twin]))
    if not found:
        return ""
    report = "; ".join(
        f"{ballots.items[rare]!r}, in {ballots.locate(int(np.argmax(named[:, rare])))}, is rare "
        f"and nearly equal to {ballots.items[twin]!r}"
        for rare, twin in found[:_MOST_REPORTED]
    ) + f"; and {len(found) - _MOST_REPORTED} more" * (len(found) > _MOST_REPORTED)
    report = (
        f"A name may be misspelt: {report}. Correct it. If it is an item of its own, list all "
        "the items with items=."
    )
    n_named = named.sum(axis=1)
    if (n_named[n_named > 0] == len(keys) - len(found)).all():
        raise ValueError(report)
    return report


def _key(name: str) -> str:
    """The words of a name, without case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return " ".join(
        re.findall(r"[^\W_]+", "".join(x for x in letters if x < "\u0300" or x > "\u036f"))
    )


def _labels(key: str) -> list[str]:
    """What tells "model 2" from "model 3", and "plan a" from "plan b"."""
    return re.findall(r"\d+|\b(?:\w|[ivx]+)$", key)


def _nearest(key: str, others: list[str], cutoff: float) -> str | None:
    if key.replace(" ", "").isdecimal() or len(key) < 3:
        return None
    close = difflib.get_close_matches(key, others, n=5, cutoff=cutoff)
    swaps = {key[:i] + key[i + 1] + key[i] + key[i + 2 :] for i in range(len(key) - 1)}
    close += [other for other in others if other in swaps]
    return next((other for other in close if _labels(other) == _labels(key)), None)
