"""A `Rankings` where PyMC asks for an array: in `pm.observe` and `pm.set_data`.

Neither has a hook, and both keep the variable as it was declared. So the rankings are an array only
within those calls, and only if the variable already has their subsets, ties and weights.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable

from pymc_epl._compat import variable_being_observed
from pymc_epl.core.dense import Dense
from pymc_epl.core.types import Ints
from pymc_epl.data import Rankings
from pymc_epl.distributions.davidson_luce import DavidsonLuceRV, check_tie_sizes, slot_parameters
from pymc_epl.distributions.draws import check_takes_slots
from pymc_epl.distributions.epl import EPLRV, parameters_of
from pymc_epl.distributions.marginal import MarginalEPLRV, complete_orderings
from pymc_epl.distributions.minibatch import all_rows, unscaled
from pymc_epl.distributions.mixture import mixed_components
from pymc_epl.distributions.parameters import before_cast, known_shape, known_value
from pymc_epl.distributions.slots import Slots

_DECLARE = "Declare it with observed=data."
_DIFFERENCES = {
    "available": "the items that each ranker was shown. Give it available=data.available, or "
    "declare it with observed=data.",
    "tiers": f"their ties. {_DECLARE}",
    "weights": f"their weights. {_DECLARE}",
}


def _require_same(name: str, field: str, declared: Any, given: np.ndarray) -> None:
    try:
        is_same = declared is not None and (np.broadcast_to(declared, given.shape) == given).all()
    except ValueError:
        is_same = False
    if not is_same:
        raise ValueError(f"`{name}` and these rankings differ in {_DIFFERENCES[field]}")


def _orderings(name: str, epls: list[Variable], data: Rankings, *, is_mixed: bool) -> Ints:
    if data._ragged.are_draws:
        raise ValueError(f"These rankings have draws. Give `{name}` a `tie`. Or: {_DECLARE}")
    orderings, *design = data._dense.filled()
    for epl in epls:
        _, _, available, tiers, weights = parameters_of(epl)
        declared = [known_value(all_rows(own)) for own in (available, tiers, weights)]
        if np.size(declared[1]) == 0:
            declared[1] = np.arange(data.n_items)
        for field, own, given in zip(Dense._fields[1:], declared, design, strict=True):
            by_component = is_mixed and np.ndim(own) > given.ndim
            for each in np.moveaxis(own, 1, 0) if by_component else [own]:
                _require_same(name, field, each, given)
    return orderings


def _ranks(name: str, rv: Variable, data: Rankings) -> Ints:
    given, ragged = slot_parameters(rv), data._ragged
    check_takes_slots(ragged)
    check_tie_sizes(ragged, known_value(given.sizes))
    weights = np.ones(len(data)) if data.weights is None else data.weights
    _require_same(name, "weights", known_value(given.weights), weights)
    slots, items = Slots.of(ragged), known_value(all_rows(given.items))
    if items is None or items.shape[-1] != data.n_items or np.array_equal(items, slots.items):
        _require_same(name, "available", items, slots.items)
        return slots.ranks
    _require_same(name, "available", items, np.where(data.available, np.arange(data.n_items), -1))
    ranks = np.full(data.available.shape, -1)
    ranks[data.available] = slots.ranks[slots.items >= 0]
    return ranks


def _check_item_order(model: pm.Model, data: Rankings) -> None:
    names = tuple(map(str, model.coords.get("item") or ()))
    if names != data.items and set(names) == set(data.items):
        raise ValueError(
            "These rankings list the items in another order than the model's coordinate 'item'. "
            "Read them with items=model.coords['item']."
        )


def values_for(model: pm.Model, declared: Variable, data: Rankings) -> Ints:
    """The array that gives this variable the likelihood of these rankings."""
    name, rv = declared.name, unscaled(declared)
    if name == "y" and hasattr(model, "_observed_values"):  # It came from `build_model`.
        return model._observed_values(data)
    _check_item_order(model, data)
    op, components = rv.owner.op, mixed_components(rv)
    if isinstance(op, DavidsonLuceRV):
        return _ranks(name, rv, data)
    if isinstance(op, MarginalEPLRV):
        return complete_orderings(data)
    if not components and not isinstance(op, EPLRV):
        raise TypeError(f"`{name}` is no EPL, so it takes no Rankings. Give it an array.")
    return _orderings(name, components or [rv], data, is_mixed=bool(components))


def _for_observe(model: pm.Model, rv: Variable, data: Rankings) -> Ints:
    values, shape = values_for(model, rv, data), known_shape(rv)
    if len(shape) != 2 or any(n not in (None, m) for n, m in zip(shape, values.shape, strict=True)):
        raise ValueError(
            f"`{rv.name}` has shape {shape}, but these rankings need {values.shape}. Declare it "
            "with that shape, or with the dims of data.coords."
        )
    return values


def _for_container(model: pm.Model, container: Variable, data: Rankings) -> Ints:
    for rv in model.observed_RVs:
        if before_cast(all_rows(model.rvs_to_values[rv])) is container:
            return values_for(model, rv, data)
    raise TypeError(f"`{container.name}` is not observed as rankings. Give it an array.")


class _WithinPyMC:
    """An attribute of `Rankings` that exists only while PyMC puts them into a model."""

    def __init__(self, value: Callable[..., Any]) -> None:
        self._value = value

    def __get__(self, data: Rankings | None, owner: type) -> Any:
        if data is None or (found := variable_being_observed()) is None:
            raise AttributeError("Rankings are no array. Use their .orderings or .ranks.")
        return self._value(*found, data)


def _converter(model: pm.Model, variable: Variable, data: Rankings) -> Callable[..., Any]:
    find = _for_container if variable.owner is None else _for_observe
    return lambda dtype=None, copy=None: np.array(find(model, variable, data), dtype)


Rankings.__array__ = _WithinPyMC(_converter)  # type: ignore[attr-defined]
# PyMC takes anything without one for floats.
Rankings.dtype = _WithinPyMC(lambda *_: np.dtype(np.int64))  # type: ignore[attr-defined]
