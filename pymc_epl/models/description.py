"""What `fit` and `build_model` both start from: one description, with each form that it takes."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_epl.core.ragged import MANY_ITEMS, Ragged
from pymc_epl.core.types import Floats, Ints
from pymc_epl.data import Rankings
from pymc_epl.design.design import Design
from pymc_epl.distributions.observed import register_rankers, stored_name
from pymc_epl.distributions.ragged import forward_log_likelihood, stored_arrays
from pymc_epl.inference.prior import tie_prior
from pymc_epl.inference.target import EngineTarget
from pymc_epl.models.orders import OrderChoice

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]  # dims after chain and draw, and values


class Description(ABC):
    design: Design | None = None
    n_components = 1
    n_tune, target_accept = 150, 0.8  # the engine's defaults
    mask_name = "available"

    def __init__(self, data: Rankings, choice: OrderChoice) -> None:
        self.data, self.choice = data, choice
        self.constants: dict[str, np.ndarray] = {}  # what a result stores of the model
        self.coords: dict[str, Any] = dict(data.coords)
        self.tie_sizes = data._ragged.tie_sizes if data._rows and data._rows.are_draws else None
        if self.tie_sizes is not None:
            self.coords["tie_size"] = self.tie_sizes

    @abstractmethod
    def model(self) -> pm.Model: ...

    @abstractmethod
    def target(self, options: dict[str, Any]) -> EngineTarget | None:
        """For the engine. None if PyMC's steps must sample the model."""

    @abstractmethod
    def own_variables(self, points: Floats, sds: Floats, rho: Ints, shared: Floats) -> Variables:
        """From the engine's draws, by (chain, draw, ...). It may write over `points`."""

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """Of the variables that the tables need, besides the ties'."""

    @property
    @abstractmethod
    def width(self) -> int:
        """How many numbers the engine keeps of a draw."""

    optional_names: tuple[str, ...] = ()
    attributes: dict[str, Any]

    def variables(self, points: Floats, sds: Floats, rho: Ints, shared: Floats) -> Variables:
        if self.tie_sizes is None:
            return self.own_variables(points, sds, rho, shared)
        points, log_ties = np.split(points, [-len(self.tie_sizes)], axis=-1)
        found = self.own_variables(points, sds, rho, shared)
        return found | {"tie": (("tie_size",), np.exp(log_ties))}

    @property
    def n_order_numbers(self) -> int:
        orders = self.choice.orders
        return 0 if orders is not None and len(orders) == 1 else self.data.n_items

    @property
    def needs_potential(self) -> bool:
        """Whether `EPL` cannot hold these rankings, or only in a table that is mostly empty."""
        ragged, orders = self.data._rows, self.choice.orders
        if ragged is None or orders is None or len(orders) > 1:
            return False
        is_plain = (np.diff(orders[0]) == 1).all() and not ragged.has_ties
        return ragged.are_draws or bool(
            ragged.n_items > MANY_ITEMS and is_plain and not ragged.has_gaps.any()
        )

    def add_constants(self, model: pm.Model) -> None:
        for name, values in self.constants.items():
            model.register_data_var(pt.constant(values, name=name))
        register_rankers("y", self.data)

    def add_potential(self, model: pm.Model, rankings: Ragged, logits: TensorVariable) -> None:
        """The likelihood under the forward order, in a form that any NUTS can differentiate."""
        ragged, tie = self.data._ragged, None
        if ragged.are_draws:
            tie = pm.LogNormal("tie", *tie_prior(ragged), dims="tie_size")
        pm.Deterministic(
            "rho", pt.as_tensor(np.arange(ragged.n_items, dtype=np.int32)), dims="stage"
        )
        for name, (dimension, values) in stored_arrays(ragged).items():
            if dimension not in model.coords:
                model.add_coord(dimension, length=len(values))
            model.register_data_var(pt.constant(values, name=name), dims=(dimension,))
        pm.Potential("y", forward_log_likelihood(rankings, logits, tie))

    def data_groups(self) -> dict[str, dict[str, Any]]:
        """As `pm.sample` would give them for `model`: each variable's dims and values."""
        data = self.data
        constants: dict[str, Any] = {
            name: ([f"{name}_dim_{axis}" for axis in range(own.ndim)], own)
            for name, own in self.constants.items()
        }
        if data._repeated_rankers is not None:
            constants[stored_name("y", "rankers")] = "ranker", data._repeated_rankers
        if data._rows is not None:
            return {"constant_data": constants | stored_arrays(data._rows)}
        orderings, available, tiers, weights = data._dense
        design = {
            self.mask_name: (("ranker", "item"), available if self.needs_mask else None),
            stored_name("y", "tiers"): (("ranker", "place"), tiers),
            stored_name("y", "weights"): ("ranker", weights),
        }
        constants |= {name: own for name, own in design.items() if own[1] is not None}
        return {
            "observed_data": {"y": (("ranker", "place"), orderings)},
            "constant_data": constants,
        }

    @property
    def needs_mask(self) -> bool:
        return not self.data._dense.available.all()
