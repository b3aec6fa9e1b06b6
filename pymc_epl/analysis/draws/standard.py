"""What `fit` records in a result, so that it can be read without its model."""

import json
from typing import Any

import numpy as np
import xarray as xr

from pymc_epl.core.orders.listed import Listed
from pymc_epl.core.orders.spaces import OrderSpace, TopOrBottom, Unrestricted
from pymc_epl.core.types import Ints
from pymc_epl.data import Rankings
from pymc_epl.data.facts import facts_of

NOTE_KEY = "epl_note"  # a choice that `fit` made, which the summary repeats
ORDERS_KEY = "epl_orders"
PROBLEM_KEY = "epl_problem"  # what cut a fit short, which the checks pass on
READING_KEY = "epl_reading"
LABEL_KEY = "epl_data_label"


def marks(*, constrained: bool, orders: Ints | None, note: str = "") -> dict[str, Any]:
    """The posterior's attributes."""
    found: dict[str, Any] = {"epl_standard_model": 1, "epl_constrained": int(constrained)}
    if orders is not None:
        found[ORDERS_KEY] = json.dumps(orders.tolist())
    return found | ({NOTE_KEY: note} if note else {})


def reading_marks(data: Rankings) -> dict[str, str]:
    """How the data were read, as labelled lines of text for the report."""
    return {READING_KEY: json.dumps(facts_of(data))}


def is_standard(groups: dict[str, xr.Dataset]) -> bool:
    """Whether `fit` made the result."""
    return bool(groups["posterior"].attrs.get("epl_standard_model", 0))


def marked_space(attributes: dict[str, Any], n_items: int) -> OrderSpace:
    if ORDERS_KEY in attributes:
        return Listed(json.loads(attributes[ORDERS_KEY]))
    if attributes.get("epl_constrained", 1):
        return TopOrBottom(np.full(n_items - 1, 0.5))
    return Unrestricted(n_items)
