"""Refusing terms that rankings cannot measure: only differences within a ranking count."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from pymc_epl.core.types import Ints
from pymc_epl.data.cells import quote
from pymc_epl.design.terms import Term

_TOLERANCE = 1e-11


def cancels(name: str, inner: str, by: str = "") -> ValueError:
    """The error for a term, or for a group term whose left side is `inner`."""
    if by:
        remedy = f"write (0 + item{f':{inner}' if inner else ''} | {by})"
    else:
        remedy = f"write item:{inner}"
    return ValueError(
        f"The term {name!r} is the same for all the items of each ranking, so it cancels. To let "
        f"it favour some items over others, {remedy} in its place."
    )


def check_independent(terms: list[Term], matrix: Any, rankings: Ints) -> None:
    """`matrix` holds the columns of these fixed terms, and a row for each item of each ranking."""
    # Taking each ranking's first row from the others is exact, where taking the mean would round.
    gaps = matrix - matrix[np.searchsorted(rankings, rankings)]
    gram = (gaps.T @ gaps).toarray()
    owners = [(term, label) for term in terms for label in term.labels]
    norms, factor = np.sqrt(np.diag(gram)), np.zeros(gram.shape)
    for at, (term, label) in enumerate(owners):
        if norms[at] == 0:
            raise ValueError(
                f"{label!r}, of the term {term.name!r}, never differs between the items of a "
                "ranking, so it cancels. Merge rare levels, or pool them with a group term such as "
                "(1 | item)."
            )
    gram /= np.outer(norms, norms)
    for at, (term, label) in enumerate(owners):
        left = gram[at:, at] - factor[at:, :at] @ factor[at, :at]
        if left[0] > _TOLERANCE:
            factor[at:, at] = left / np.sqrt(left[0])
            continue
        weights = solve_triangular(factor[:at, :at].T, factor[at, :at])
        involved = dict.fromkeys(owners[i][0].name for i in np.flatnonzero(np.abs(weights) > 1e-5))
        if others := [name for name in involved if name != term.name]:
            remedy = "Leave one of them out."
            if "item" in (term.name, *others):
                remedy += " To keep an effect of each item beside its traits, write (1 | item)."
            raise ValueError(
                f"The term {term.name!r} is collinear with {quote(others)}: within rankings, "
                f"{label!r} follows from them. {remedy}"
            )
        raise ValueError(
            f"The term {term.name!r} is collinear: within rankings, {label!r} follows from its "
            "other columns, as when some levels never meet the rest. Simplify it, or pool its "
            "levels with a group term such as (1 | item)."
        )
