"""All ways in which an order can have filled a row's tiers, as a graph.

A node is the set of items taken so far, and an edge takes one more, named by its place in the
row. The graph depends on the tiers and the order alone, so rows with the same pattern share it.

A *leap* is a node that takes all its edges at once. Either nothing else is left, and the factor
is one; or they are a large tier that is filled in consecutive stages, whose factor is an integral.
"""

from typing import NamedTuple

import numpy as np

from pymc_epl.core.compiling import kernel
from pymc_epl.core.types import Bools, Indices, Ints

MAX_OPEN = 14  # items in the tiers that are partly filled at one time: u of them cost u 2^u
TOO_MANY_OPEN = (
    f"A ranking has more than {MAX_OPEN} unreported or tied items whose places the reference "
    "order fills in turns with others, so the exact sum is too large. The forward and the "
    'backward order have no such limit: use ReferenceOrder(among=["forward", "backward"]).'
)


class Plan(NamedTuple):
    leaps: Ints  # by stage: how many stages a leap from there covers, or 0
    sizes: Ints  # of each tier, by its best place
    n_nodes: float
    n_edges: float
    widest: int  # the most items in partly filled tiers
    is_consecutive: bool  # whether each tier's stages follow one another


class Routes(NamedTuple):
    """Nodes are numbered by stage, and the last one has no edges."""

    firsts: Ints  # each node's first edge
    ends: Indices  # by edge: the node that it leads to
    taken: Indices  # by edge: the place of its item
    is_leap: Bools
    is_narrow: Bools  # whether all routes pass through the node


@kernel
def plan_routes(tiers: Indices, places: Indices, smallest_integral: int) -> Plan:
    n_shown = len(tiers)
    leaps = np.zeros(n_shown, dtype=np.int64)
    sizes, filled = leaps.copy(), leaps.copy()
    for tier in tiers:
        sizes[tier] += 1
    stage, run_end, n_open, widest, is_consecutive = 0, 0, 0, 0, True
    n_nodes, n_edges, width = 1.0, 0.0, 1.0
    while stage < n_shown:
        tier = tiers[places[stage]]
        size, is_new = sizes[tier], filled[tier] == 0
        while run_end < n_shown and tiers[places[run_end]] == tier:
            run_end += 1
        is_consecutive &= not is_new or run_end - stage == size
        n_nodes += width
        n_edges += width * (size - filled[tier])
        if run_end == n_shown or (n_open == 0 and run_end - stage == size >= smallest_integral):
            leaps[stage], stage = run_end - stage, run_end
            continue
        n_open += size if is_new and size > 1 else 0
        widest = max(widest, n_open)
        width = np.rint(width * (size - filled[tier]) / (filled[tier] + 1))
        filled[tier] += 1
        n_open -= size if filled[tier] == size > 1 else 0
        stage += 1
    return Plan(leaps, sizes, n_nodes, n_edges, widest, is_consecutive)


@kernel
def find_routes(tiers: Indices, places: Indices, plan: Plan) -> Routes:
    if plan.widest > MAX_OPEN:
        raise ValueError(TOO_MANY_OPEN)
    n_shown, n_nodes, n_edges = len(tiers), int(plan.n_nodes), int(plan.n_edges)
    firsts, masks = np.zeros(n_nodes, dtype=np.int64), np.zeros(n_nodes, dtype=np.int64)
    ends, taken = np.empty(n_edges, dtype=np.uint32), np.empty(n_edges, dtype=np.uint32)
    is_leap, is_narrow = np.zeros(n_nodes, dtype=np.bool_), np.zeros(n_nodes, dtype=np.bool_)
    # A node's mask has a bit for each item taken from a partly filled tier. Bits are reused.
    bits, to_fill = np.zeros(n_shown, dtype=np.int64), plan.sizes.copy()
    node_of, members = np.zeros(1 << plan.widest, dtype=np.int64), np.empty_like(bits)
    stage, low, high, edge, in_use = 0, 0, 1, 0, 0
    while stage < n_shown:
        tier, leap = tiers[places[stage]], plan.leaps[stage]
        size, place, own = plan.sizes[tier], np.int64(tier), 0
        for member in range(size):
            while tiers[place] != tier:
                place += 1
            if to_fill[tier] == size > 1 and not leap:
                bits[place] = ~in_use & (in_use + 1)
                in_use |= bits[place]
            members[member], own, place = place, own | bits[place], place + 1
        to_fill[tier] -= max(leap, 1)
        freed = 0 if to_fill[tier] else own
        in_use &= ~freed
        top = high
        for node in range(low, high):
            firsts[node], is_leap[node], is_narrow[node] = edge, leap > 0, high - low == 1
            for member in range(size):
                place = members[member]
                if masks[node] & bits[place]:
                    continue
                mask = (masks[node] | bits[place]) & ~freed
                if node_of[mask] < high:
                    node_of[mask], masks[top] = top, mask
                    top += 1
                ends[edge], taken[edge] = node_of[mask], place
                edge += 1
        stage, low, high = stage + max(leap, 1), high, top
    firsts[low] = edge
    return Routes(firsts, ends, taken, is_leap, is_narrow)
