"""The PyMC model of a formula."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_epl.analysis.draws.conditions import CONDITIONS, Conditions
from pymc_epl.analysis.draws.design import Design, Outline, Term, direction
from pymc_epl.core.orders.limits import check_supported
from pymc_epl.data import Rankings
from pymc_epl.distributions.epl import EPL
from pymc_epl.distributions.observed import register_design, register_rankers
from pymc_epl.distributions.reference_order import ReferenceOrder
from pymc_epl.models.formulas.layout import make_design
from pymc_epl.models.formulas.priors import choose_priors, default_scales, shape_of
from pymc_epl.models.orders import OrderChoice


def _dim(model: pm.Model, name: str, labels: list[str]) -> str:
    if name not in model.coords or list(model.coords[name] or ()) != labels:
        while name in model.coords:
            name += "_"
        model.add_coord(name, labels)
    return name


def _coefficients(model: pm.Model, term: Term, prior: TensorVariable) -> TensorVariable:
    stem = term.variable[2:]
    if not term.by:
        dims = [_dim(model, f"{stem}_term", term.labels)] if shape_of(term) else None
        return model.register_rv(prior, term.variable, dims=dims).ravel()
    by = replace(term, name=":".join(own.name for own in term.by)).variable[2:]
    labels = [":".join(levels) for levels in term.groups]
    dims = [_dim(model, by if by == "item" else f"{by}_group", labels)]
    dims += [_dim(model, f"{stem}_term", term.labels)] if len(term.labels) > 1 else []
    sd = model.register_rv(prior, term.sd_variable)
    return sd * pm.Normal(term.variable, dims=dims).ravel()


def _order(model: pm.Model, outline: Outline) -> TensorVariable:
    n_items, among = len(outline.items), outline.orders
    if outline.order_by is None:
        options = {"constrained": outline.constrained, "among": among}
        return ReferenceOrder("rho", n_items, **options, dims="stage")
    if len(among) == 1 if among is not None else not outline.constrained:
        raise ValueError(
            "order_by= pools the groups' top-or-bottom choices, or their shares of listed orders. "
            "Leave out constrained=False and a single `order`, or list two orders or more."
        )
    dims = _dim(model, "order_group", outline.order_groups), "stage"
    if among is None:
        model.add_coord("choice", range(n_items - 1))
        return ReferenceOrder(
            "rho", n_items, p_top=pm.Beta("p_top", 1, 1, dims="choice"), dims=dims
        )
    model.add_coord("listed_order", range(len(among)))
    shares = pm.Dirichlet("order_share", np.ones(len(among)), dims="listed_order")
    rho = ReferenceOrder("rho", n_items, among=among, dims=dims)
    counts = pt.eq(rho[:, None], np.array(among)).all(axis=-1).sum(axis=0)
    pm.Potential("order_pooling", counts @ pt.log(len(among) * shares))
    return rho


def formula_model(
    data: Rankings, choice: OrderChoice, formula: str | None, order_by: str | None, priors: Any
) -> tuple[pm.Model, Design]:
    design, drafts = make_design(data, "item" if formula is None else formula, order_by)
    dense = data._dense
    check_supported(dense, choice.space(data.n_items))
    orders = None if choice.orders is None else choice.orders.tolist()
    outline = replace(design.outline, constrained=bool(choice.constrained), orders=orders)
    design, terms = design._replace(outline=outline), outline.terms
    scales = default_scales(drafts, terms, np.nonzero(dense.available)[0])
    with pm.Model(coords=data.coords) as model:
        constants = [pt.constant(values, name=name) for name, values in design.arrays().items()]
        for constant in constants:
            model.register_data_var(constant)
        conditions = Conditions.of(outline, data.to_frame()).as_bytes()
        model.register_data_var(pt.constant(conditions, name=CONDITIONS))
        _, columns, values, offset, profile, group = constants
        pairs = zip(terms, choose_priors(terms, scales, priors), strict=True)
        coefficients = pt.concatenate([_coefficients(model, *pair) for pair in pairs])
        liking = (coefficients[columns] * values).sum(axis=-1) + offset
        liking = liking[0] if len(design.offset) == 1 else liking[profile]
        rho = _order(model, outline)
        rho = rho if order_by is None else rho[group]
        logits = pt.shape_padright(direction(rho, data.n_items)) * liking
        dims, has_gaps = ("ranker", "place"), bool((dense.orderings < 0).any())
        rest = register_design("y", dense, dims, with_mask=has_gaps)
        register_rankers("y", data)
        EPL("y", logit_p=logits, rho=rho, **rest, observed=dense.orderings, dims=dims)
    return model, design
