"""One reference order of a general model."""

from dataclasses import dataclass

from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.spaces import OrderSpace
from pymc_epl.core.types import Floats, Ints


@dataclass(frozen=True)
class OrderBlock:
    """One reference order of the model, and the rankings that are known to follow it."""

    span: slice  # where it lies in the vector of orders
    rows: Observations
    logit_cells: Ints  # where its table of logits lies in the vector of parameters
    p_top_cells: Ints  # likewise
    orders: OrderSpace  # under any `p_top`
    entangled: bool  # whether anything but `rows` and its own prior depends on it

    def space(self, parameters: Floats) -> OrderSpace:
        return self.orders.given(parameters[self.p_top_cells])

    def logits(self, parameters: Floats) -> Floats:
        return parameters[self.logit_cells]

    def replaced(self, orders: Ints, rho: Ints) -> Ints:
        result = orders.copy()
        result[self.span] = rho
        return result
