"""From a formula and the rankings to the design: which columns there are, and their values."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pymc_epl.analysis.draws.design import Design, Outline, Term
from pymc_epl.core.types import Floats, Ints
from pymc_epl.data import Rankings
from pymc_epl.data.covariates import as_labels, is_constant_within
from pymc_epl.models.formulas.evaluation import Evaluated, Evaluator
from pymc_epl.models.formulas.identification import as_matrix, cancels, check_independent
from pymc_epl.models.formulas.limits import check_design, sizes_of
from pymc_epl.models.formulas.parsing import parse


class Draft(NamedTuple):
    """A term whose factors have their values, but not yet their coding."""

    name: str
    factors: list[Evaluated]
    by: list[Evaluated]

    @property
    def key(self) -> tuple[frozenset[str], frozenset[str]]:
        return _identities(self.factors), _identities(self.by)

    @property
    def is_ranker_level(self) -> bool:
        return all(each.is_ranker_level for each in (*self.factors, *self.by))


class Prepared(str):
    """A formula with its design for one data set, made where the names that it uses were known."""

    made: tuple[Design, list[Draft]]


def _identities(factors: list[Evaluated]) -> frozenset[str]:
    """`item` and `C(item, Sum)` are one factor."""
    return frozenset(
        str(own.recipe or own.name) + " levels" * (own.levels is not None)
        for own in (each.factor for each in factors)
    )


def _joined(factors: list[Evaluated]) -> str:
    names = (each.factor.name for each in factors)
    return ":".join(name if "(" in name or name.isidentifier() else f"`{name}`" for name in names)


def _kept(drafts: list[Draft]) -> list[Draft]:
    """Without the intercepts that come unasked, as in (price | region), and cancel."""
    slopes = {draft.key[1] for draft in drafts if draft.factors}
    fixed = {draft.key[0]: draft.name for draft in drafts if not draft.by}
    kept: dict[object, Draft] = {}
    for draft in drafts:
        own, by = draft.key
        if not own and by in slopes and (draft.is_ranker_level or by in fixed):
            continue
        if draft.is_ranker_level:
            raise cancels(draft.name, _joined(draft.factors), _joined(draft.by))
        if by and own | by in fixed:
            raise ValueError(
                f"The term {draft.name!r} is collinear with {fixed[own | by]!r}, which gives every "
                "group its own effect already. Leave one of them out."
            )
        if kept.setdefault(draft.key, draft) is not draft and set(draft.name.split(":")) != set(
            kept[draft.key].name.split(":")
        ):
            raise ValueError(
                f"The term {draft.name!r} is collinear with {kept[draft.key].name!r}, which is the "
                "same. Leave one of them out."
            )
    names = Counter(draft.name for draft in kept.values())
    if twice := [name for name, count in names.items() if count > 1]:
        raise ValueError(f"Two terms are called {twice[0]!r}. Add one to the data as a covariate.")
    if not kept:
        raise ValueError(
            'The formula has no term to estimate, as the intercept cancels. Try formula="item".'
        )
    return list(kept.values())


def _coded(draft: Draft, keys: Collection[object]) -> Term:
    """A category loses its reference if the rest of the term is in the formula, or cancels."""

    def is_spanned(rest: list[Evaluated]) -> bool:
        is_constant = not draft.by and all(each.is_ranker_level for each in rest)
        return is_constant or (_identities(rest), draft.key[1]) in keys

    factors = []
    for each in draft.factors:
        rest = [other for other in draft.factors if other is not each]
        factors.append(each.factor if is_spanned(rest) else replace(each.factor, coding="full"))
    categories = [factor for factor in factors if factor.levels is not None]
    skips_first = (
        len(categories) > 1
        and not draft.by
        and all(factor.coding == "full" for factor in categories)
        and is_spanned([each for each in draft.factors if each.factor.levels is None])
    )
    return Term(draft.name, factors, [], [each.factor for each in draft.by], [], skips_first)


class Grid:
    """Every item for every ranking, since a prediction may show a ranker other items."""

    def __init__(self, evaluator: Evaluator, n_rankings: int) -> None:
        self.evaluator, self.shape = evaluator, (n_rankings, len(evaluator.items))
        self.size = n_rankings * len(evaluator.items)
        self.shown = evaluator.rankings * len(evaluator.items) + evaluator.item_codes

    def filled(self, each: Evaluated) -> np.ndarray:
        """An item that was not shown takes its ranking's value, or else one of its own."""
        rankings, items = self.evaluator.rankings, self.evaluator.item_codes
        if len(self.shown) == self.size:
            return each.values
        names, factor = self.evaluator.items, each.factor
        if factor.recipe == ["column", "item"] and factor.levels == list(as_labels(names)):
            return np.tile(np.arange(len(names)), self.shape[0])
        rows = np.empty(self.shape, dtype=np.int64)
        if each.is_ranker_level:
            rows[:] = np.searchsorted(rankings, np.arange(self.shape[0]))[:, None]
        else:
            counts = np.bincount(items, minlength=len(names))
            if not counts.all():
                raise ValueError(
                    f"The item {names[counts.argmin()]!r} is in no ranking, so it has no "
                    f"{factor.name!r}. Leave it out of the items; `predict` takes new ones."
                )
            turns = np.arange(self.shape[0])[:, None] % counts
            rows[:] = np.argsort(items, kind="stable")[counts.cumsum() - counts + turns]
        rows.flat[self.shown] = np.arange(len(self.shown))
        return each.values[rows.ravel()]

    def entries(self, draft: Draft, term: Term) -> tuple[Term, Ints, Floats]:
        """The term with its labels and groups, and its columns and values in each cell."""
        columns, values, labels = term.entries([*map(self.filled, draft.factors)], self.size)
        if not labels:
            raise ValueError(f"The term {term.name!r} has a category with one level. Leave it out.")
        if not draft.by:
            return replace(term, labels=labels), columns, values
        sizes = [len(factor.levels or ()) for factor in term.by]
        flat = np.ravel_multi_index([*map(self.filled, draft.by)], sizes)
        found, codes = np.unique(flat, return_inverse=True)
        groups = [
            [(factor.levels or [])[level] for factor, level in zip(term.by, own, strict=True)]
            for own in np.transpose(np.unravel_index(found, sizes))
        ]
        columns = columns + len(labels) * codes[:, None]
        return replace(term, labels=labels, groups=groups), columns, values


def _order_groups(
    evaluator: Evaluator, name: str | None, n_rankings: int
) -> tuple[list[str], Ints]:
    groups = np.zeros(n_rankings, dtype=np.int64)
    if name is None:
        return [], groups
    if not isinstance(name, str):
        raise TypeError(f"order_by is a {type(name).__name__}. Give the name of one column.")
    found = evaluator.column(name if name in evaluator.frame else name.strip("`"), as_group=True)
    if not found.is_ranker_level:
        raise ValueError(
            f"order_by={name!r} differs between the items of a ranking, but a ranking has one "
            "order. Name a column that describes the ranker."
        )
    groups[evaluator.rankings] = found.values
    return found.factor.levels or [], groups


def _profiles(*arrays: np.ndarray) -> tuple[Ints, Ints]:
    """The first ranking with each profile, and each ranking's profile."""
    rows = np.concatenate([array.reshape(len(array), -1) for array in arrays], axis=1)
    keys = rows.view(np.dtype((np.void, rows[0].nbytes))).ravel()
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(firsts), np.argsort(np.argsort(firsts))[kinds]


def make_design(data: Rankings, formula: str, order_by: str | None) -> tuple[Design, list[Draft]]:
    """The design, and each of its terms' values in the rows of `to_frame`."""
    if isinstance(formula, Prepared):
        return formula.made
    frame = data.to_frame()
    parsed, evaluator = parse(formula, frame.columns), Evaluator(frame, list(data.items))
    drafts, offsets = [], []
    for written in parsed:
        name, by = written.name, written.by
        factors = [evaluator.evaluate(each) for each in written.factors]
        if not any(each.is_offset for each in factors):
            drafts.append(Draft(name, factors, [evaluator.evaluate(e, as_group=True) for e in by]))
        elif len(factors) > 1 or by:
            raise ValueError(
                f"{name!r} has an offset inside it. Add offset() as a term of its own."
            )
        else:
            offsets += factors
    drafts, grid = _kept(drafts), Grid(evaluator, len(data))
    keys = {draft.key for draft in drafts}
    coded = [_coded(draft, keys) for draft in drafts]
    sizes = {
        term.name: sizes_of(term.factors, [each.values for each in draft.factors])
        for draft, term in zip(drafts, coded, strict=True)
    }
    check_design(sizes, [t.name for t in coded if not t.by], grid.size, len(frame) - len(data))
    terms, columns, values = zip(*map(grid.entries, drafts, coded), strict=True)
    if fixed := [at for at, term in enumerate(terms) if not term.by]:
        counted = slice(None) if data.weights is None else data.weights[evaluator.rankings] > 0
        cells = grid.shown[counted]
        blocks = [as_matrix(columns[at][cells], values[at][cells], terms[at].size) for at in fixed]
        matrix = sparse.hstack(blocks, format="csr")
        check_independent([terms[at] for at in fixed], matrix, evaluator.rankings[counted])
    starts = np.cumsum([0, *(term.size for term in terms[:-1])])
    arrays: list[Any] = [
        np.hstack([own + at for own, at in zip(columns, starts, strict=True)]).reshape(
            *grid.shape, -1
        ),
        np.hstack(values).reshape(*grid.shape, -1),
        sum((grid.filled(each)[:, 0] for each in offsets), np.zeros(grid.size)).reshape(grid.shape),
    ]
    firsts, profile = _profiles(*arrays)
    labels, groups = _order_groups(evaluator, order_by, len(data))
    used = [*offsets, *(each for draft in drafts for each in (*draft.factors, *draft.by))]
    names = dict.fromkeys(name for each in used for name in each.factor.variables)
    variables = {name: evaluator.variable(name) for name in names if name != "item"}
    # With subsets, a ranker's trait may by chance be the same wherever an item was shown.
    by_item = {
        name: evaluator.by_item(own)
        for name, own in variables.items()
        if not is_constant_within(own, evaluator.rankings)
    }
    outline = Outline(
        formula=formula,
        items=list(data.items),
        terms=list(terms),
        offsets=[each.factor for each in offsets],
        columns=[*evaluator.frame, "rank"],
        numeric=[name for name, own in variables.items() if own.dtype.kind == "f"],
        by_item={name: own for name, own in by_item.items() if own is not None},
        order_by=order_by and (order_by if order_by in evaluator.frame else order_by.strip("`")),
        order_groups=labels,
    )
    kept_columns, kept_values, offset = (array[firsts] for array in arrays)
    return Design(outline, kept_columns, kept_values, offset, profile, groups), drafts
