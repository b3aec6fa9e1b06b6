"""Rankers who gave several rankings, and whether the model knows of it."""

import numpy as np

from pymc_epl.analysis.draws.conditions import split_variables, variables_of
from pymc_epl.analysis.draws.design import Design, Term
from pymc_epl.core.types import Ints


def _has_tastes_by_ranker(rankers: Ints, design: Design) -> bool:
    """Whether a term has a group for each ranker, and covers the items if any term does."""
    outline = design.outline

    def has_traits(term: Term) -> bool:
        return bool(split_variables(outline, [*term.factors, *term.by])[0])

    ends = np.cumsum([term.size for term in outline.terms])
    owners = np.searchsorted(ends, design.columns[0, 0], side="right")
    needs_traits = any(map(has_traits, outline.terms))
    for index, term in enumerate(outline.terms):
        if needs_traits and not has_traits(term):
            continue
        if "ranker" in variables_of(term.factors):
            return True
        if term.by:
            columns = design.columns[design.profile, 0, np.argmax(owners == index)]
            groups = (columns - (ends[index] - term.size)) // len(term.labels)
            n_pairs = len(np.unique(groups * len(rankers) + rankers))
            if n_pairs == len(np.unique(groups)) == rankers.max() + 1:
                return True
    return False


def ignored_repeats(rankers: Ints | None, design: Design | None) -> str:
    """What to say if the model takes one ranker's rankings for those of several people."""
    if rankers is None or (design is not None and _has_tastes_by_ranker(rankers, design)):
        return ""
    n_rankers = rankers.max() + 1
    return (
        f"Rankers repeat: {len(rankers):,} rankings come from {n_rankers:,} "
        f"ranker{'s' * int(n_rankers > 1)}, but the model treats them as independent. If rankers "
        "differ, its intervals are too narrow. A group term on the column that names them, as in "
        "the formula item + (0 + item | ranker), lets them differ."
    )
