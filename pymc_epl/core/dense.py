"""Rankings as the arrays that PyMC holds: a row for each ranking, a column for each place."""

from typing import NamedTuple

from pymc_epl.core.arrays import Bools, Floats, Ints


class Dense(NamedTuple):
    orderings: Ints  # the item in each place, or -1; tied items fill their places in any order
    available: Bools  # by item
    tiers: Ints | None = None  # for each place, the best place of its tie, or else itself
    weights: Floats | None = None
