"""Which orders the standard model ranges over, and a warning where they will take long."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from pymc_epl.analysis.draws.standard import marks, order_space, why_no_order
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.limits import TiersTooLargeError, check_supported
from pymc_epl.core.orders.listed import read_orders
from pymc_epl.core.orders.spaces import OrderSpace
from pymc_epl.core.ragged import DRAWS_NEED_FIT, MANY_ITEMS, MOST_DENSE_CELLS, are_draws
from pymc_epl.core.types import Ints
from pymc_epl.data import Rankings

_PLAIN = ["forward", "backward"]
_TOO_LARGE = (
    "These rankings leave too many items unreported or tied for a free reference order, so the "
    "order is either forward (best first) or backward (worst first)."
)
_MANY_MINUTES = 4
_LIKELIHOODS_PER_SWEEP = 4
_LIKELIHOODS_IN_SEARCH = 15_000


class OrderChoice(NamedTuple):
    constrained: bool
    orders: Ints | None  # the list, if there is one
    note: str = ""  # what to tell the user, who did not ask for it

    @property
    def attributes(self) -> dict[str, Any]:
        return marks(constrained=self.constrained, orders=self.orders, note=self.note)

    def space(self, n_items: int) -> OrderSpace:
        return order_space(self.orders, n_items, constrained=self.constrained)

    def check(self, data: Rankings) -> None:
        """Refuse rankings that these orders cannot take. The two plain ones take any."""
        is_plain = self.orders is not None and (np.abs(np.diff(self.orders)) == 1).all()
        if data._rows is None or not is_plain:
            check_supported(data._dense, self.space(data.n_items))


def _why_forward(data: Rankings, *, is_grouped: bool) -> str:
    if are_draws(data._record) or 'ties="draw"' in data._reading.choices:
        return "The model of draws has no other order"
    if not is_grouped and (kind := why_no_order(data._record)):
        return f"On {kind} the reference order cannot be learnt"
    # Arrays of any size have always had the free order.
    if data._reading.layout and data.n_items > MANY_ITEMS:
        return f"A free reference order is too costly past {MANY_ITEMS:,} items"
    if data._rows is not None and len(data) * data.n_items > MOST_DENSE_CELLS:
        return f"A free reference order is too costly past {MOST_DENSE_CELLS:,} rankings x items"
    return ""


def choose_orders(
    data: Rankings, order: Any, *, constrained: bool, is_grouped: bool = False
) -> OrderChoice:
    """`is_grouped` says that each group is to have an order, which asks for a free one."""
    forward = np.arange(data.n_items)[None]
    if order is not None:
        orders = read_orders(order, data.n_items, "order")
        if are_draws(data._record) and not np.array_equal(orders, forward):
            raise ValueError(DRAWS_NEED_FIT)
        return OrderChoice(constrained, orders)
    if reason := _why_forward(data, is_grouped=is_grouped):
        note = f"{reason}, so the fit takes the forward order (best first)."
        if not are_draws(data._record):
            warnings.warn(f'{note} Pass order="forward" to say so yourself.', stacklevel=4)
        return OrderChoice(constrained, forward, note)
    free = OrderChoice(constrained, None)
    try:
        check_supported(data._dense, free.space(data.n_items))
    except TiersTooLargeError:
        if not constrained:
            raise
        note = f"{_TOO_LARGE} Choose it yourself with order=."
        warnings.warn(note, stacklevel=4)
        return OrderChoice(constrained, read_orders(_PLAIN, data.n_items, "order"), note)
    return free


def warn_if_slow(data: Rankings, choice: OrderChoice, n_sweeps: int, n_components: int) -> None:
    """The estimate follows sizes and no clock. It is for an order that keeps turning."""
    if choice.orders is not None:
        return
    dense = data._dense
    if dense.tiers is None and (dense.orderings >= 0).all():
        return
    rows = Observations.of(dense)
    n_likelihoods = _LIKELIHOODS_IN_SEARCH + _LIKELIHOODS_PER_SWEEP * n_sweeps * n_components
    if not rows.is_complete and (minutes := rows.cost * n_likelihoods / 6e10) > _MANY_MINUTES:
        warnings.warn(
            f"A free reference order may take some {float(f'{minutes:.1g}'):,.0f} minutes here, as "
            "it sums over the ways to fill each ranking's unreported or tied places. "
            'order=["forward", "backward"] is far quicker, and suits most ballots.',
            stacklevel=4,
        )
