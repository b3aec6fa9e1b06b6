"""A formula's terms in a PyMC model: their variables, and the utilities that these give."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_epl.core.cells import Entries
from pymc_epl.core.orders.algebra import direction
from pymc_epl.design.design import Design
from pymc_epl.design.terms import Term
from pymc_epl.distributions.observed import named_dimension
from pymc_epl.models.formulas.layout import Made
from pymc_epl.models.formulas.limits import check_table
from pymc_epl.models.formulas.priors import choose_priors, default_scales, shape_of


def _coefficients(model: pm.Model, term: Term, prior: TensorVariable) -> TensorVariable:
    stem = term.variable[2:]
    if not term.by:
        dims = [named_dimension(model, f"{stem}_term", term.labels)] if shape_of(term) else None
        return model.register_rv(prior, term.variable, dims=dims).ravel()
    by = replace(term, name=":".join(own.name for own in term.by)).variable[2:]
    labels = [":".join(levels) for levels in term.groups]
    dims = [named_dimension(model, by if by == "item" else f"{by}_group", labels)]
    dims += [named_dimension(model, f"{stem}_term", term.labels)] if len(term.labels) > 1 else []
    sd = model.register_rv(prior, term.sd_variable)
    return sd * pm.Normal(term.variable, dims=dims).ravel()


class Effects:
    """The terms with their priors, which can be put into any number of models."""

    def __init__(self, made: Made, priors: Any) -> None:
        outline = made.design.outline
        self._terms, rankings = outline.terms, made.design.shown // len(outline.items)
        self._scales = default_scales(made.drafts, self._terms, rankings)
        self._priors = dict(priors) if isinstance(priors, Mapping) else priors

    def coefficients(self, model: pm.Model) -> TensorVariable:
        """Add each term's variables to the model in context. Returns the design's coefficients."""
        priors = choose_priors(self._terms, self._scales, self._priors)
        pairs = zip(self._terms, priors, strict=True)
        return pt.concatenate([_coefficients(model, *pair) for pair in pairs])


def design_table(design: Design, *, with_rows: bool = False) -> dict[str, np.ndarray]:
    """`Entries` by item. If rankings differ, by (row, item), with each ranking's in "rows"."""
    firsts, rows = design.profiles()
    first = design.table(firsts[:1]).take(0)
    if len(firsts) == 1 and not with_rows:
        return first._asdict()
    check_table(len(firsts), *first.values.shape)
    return design.table(firsts)._asdict() | {"rows": rows}


def utilities(coefficients: TensorVariable, entries: Entries, rows: Any = None) -> TensorVariable:
    table = (coefficients[entries.columns] * entries.values).sum(axis=-1) + entries.offset
    return table if rows is None else table[rows]


def oriented(utility: TensorVariable, rho: TensorVariable, n_items: Any) -> TensorVariable:
    return pt.shape_padright(direction(rho, n_items)) * utility
