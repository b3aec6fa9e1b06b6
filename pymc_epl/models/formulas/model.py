"""The description of a formula's model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_epl.analysis.checks.convergence import GROUPS_CHECKED_KEY
from pymc_epl.analysis.draws.standard import NOTE_KEY
from pymc_epl.core.cells import Entries
from pymc_epl.core.orders.algebra import direction
from pymc_epl.core.types import Floats, Ints
from pymc_epl.data import Rankings
from pymc_epl.design.conditions import CONDITIONS, Conditions
from pymc_epl.design.design import FactorDesign
from pymc_epl.design.stored import stored_arrays
from pymc_epl.design.terms import Outline, Term
from pymc_epl.distributions.epl import EPL
from pymc_epl.distributions.observed import register_design, stored_name
from pymc_epl.distributions.reference_order import ReferenceOrder
from pymc_epl.inference.target import EngineTarget
from pymc_epl.models.description import Description, Variables
from pymc_epl.models.formulas.engine_prior import is_supported, read_prior
from pymc_epl.models.formulas.layout import make_design
from pymc_epl.models.formulas.limits import check_table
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


class Formula(Description):
    """Its model has only the priors until `model` is called, as the engine needs no more."""

    design: FactorDesign
    n_tune, target_accept = 300, 0.85
    mask_name = stored_name("y", "available")

    def __init__(
        self, data: Rankings, choice: OrderChoice, formula: Any, order_by: str | None, priors: Any
    ) -> None:
        super().__init__(data, choice)
        design, drafts = make_design(data, "item" if formula is None else formula, order_by)
        choice.check(data)
        orders = None if choice.orders is None else choice.orders.tolist()
        outline = replace(design.outline, constrained=bool(choice.constrained), orders=orders)
        self.design, terms = replace(design, outline=outline), outline.terms
        conditions = Conditions.of(outline, data.to_frame()).as_bytes()
        self.constants = stored_arrays(self.design) | {CONDITIONS: conditions}
        self.attributes = {GROUPS_CHECKED_KEY: 1} | ({NOTE_KEY: choice.note} if choice.note else {})
        scales = default_scales(drafts, terms, design.shown // data.n_items)
        with pm.Model(coords=self.coords) as self._model:
            pairs = zip(terms, choose_priors(terms, scales, priors), strict=True)
            self._coefficients = pt.concatenate(
                [_coefficients(self._model, *pair) for pair in pairs]
            )
            self._rho = None if order_by is None else _order(self._model, outline)
        self.coords = dict(self._model.coords)

    @property
    def names(self) -> list[str]:
        return sorted({"rho", *(rv.name for rv in self._model.free_RVs)} - {"tie"})

    @property
    def width(self) -> int:
        outline = self.design.outline
        return outline.n_columns + self.n_order_numbers * max(len(outline.order_groups), 1)

    @property
    def needs_mask(self) -> bool:
        return bool((self.data._dense.orderings < 0).any())

    def _utilities(self, entries: Entries) -> TensorVariable:
        return (self._coefficients[entries.columns] * entries.values).sum(axis=-1) + entries.offset

    def model(self) -> pm.Model:
        data, design = self.data, self.design
        with self._model as model:
            self.add_constants(model)
            if self.needs_potential:
                cells = design.cells(data._ragged)
                rows: dict[str, Any] = {"n_items": len(cells.entries.offset), "items": cells.rows}
                self.add_potential(
                    model, replace(data._ragged, **rows), self._utilities(cells.entries)
                )
                return model
            dense, (firsts, profile) = data._dense, design.profiles()
            check_table(len(firsts), data.n_items, design.table(firsts[:1]).values.shape[-1])
            table = self._utilities(design.table(firsts))
            rho = (
                _order(model, design.outline)
                if self._rho is None
                else self._rho[design.order_group]
            )
            signs = pt.shape_padright(direction(rho, data.n_items))
            logits, dims = (
                signs * (table[0] if len(firsts) == 1 else table[profile]),
                ("ranker", "place"),
            )
            rest = register_design("y", dense, dims, with_mask=self.needs_mask)
            EPL("y", logit_p=logits, rho=rho, **rest, observed=dense.orderings, dims=dims)
        return model

    def target(self, options: dict[str, Any]) -> EngineTarget | None:
        design, ragged = self.design, self.data._ragged
        if not is_supported(self._model, design.outline.terms):
            return None
        prior = read_prior(self._model, design.outline.terms, ragged)
        groups = None if design.outline.order_by is None else design.order_group
        options = {"constrained": self.choice.constrained, "groups": groups}
        return EngineTarget.of(ragged, design.cells(ragged), prior, self.choice.orders, **options)

    def own_variables(self, points: Floats, sds: Floats, rho: Ints, shared: Floats) -> Variables:
        values: dict[str, np.ndarray] = {}
        outline, start, each_sd = self.design.outline, 0, iter(np.moveaxis(sds, -1, 0))
        for term in outline.terms:
            values[term.variable] = points[..., start : (start := start + term.size)]
            if term.by:
                values[term.sd_variable] = next(each_sd)
                values[term.variable] /= values[term.sd_variable][..., None]
        found: Variables = {"rho": (("stage",), rho[:, :, 0])}
        if outline.order_by is not None:
            values |= {"rho": rho, "p_top" if outline.orders is None else "order_share": shared}
        for name, own in values.items():
            dims = tuple(self._model.named_vars_to_dims.get(name, ()))
            found[name] = dims, own.reshape(*own.shape[:2], *(len(self.coords[x]) for x in dims))
        return found
