"""Small hidden ties in races, as a correction to the race with its items in the listed order.

This repeats the sum of `likelihood/tiers.py`, which lays out routes for each pattern of ties. Where
every race has its own pattern, as in the Formula 1 benchmark, that takes most of a gradient.
"""

import math

import numpy as np

from pymc_epl.core.compiling import threaded_kernel
from pymc_epl.core.types import Floats, Indices, Ints

LARGEST_TIE = 5


@threaded_kernel
def add_ties(ties: Ints, counts: Floats, picks: Indices, point: Floats, slope: Floats) -> float:
    """A tie is its first cell in `picks`, its size, and the end of its race. Sets are bit masks."""
    supports, total = np.empty(len(point)), 0.0
    # For each set of members still open: the support left, the sum over its orders, and its chance.
    left, onward, chance = np.empty((3, 1 << LARGEST_TIE))
    for tie in range(len(ties)):
        first, size, end = ties[tie, 0], ties[tie, 1], ties[tie, 2]
        whole, left[0], onward[0] = (1 << size) - 1, 0.0, 1.0
        for cell in range(end - first):
            supports[cell] = math.exp(point[picks[first + cell]] - point[picks[first]])
            left[0] += supports[cell] * (cell >= size)
        for member in range(size):
            for fewer in range(1 << member):
                left[fewer + (1 << member)] = left[fewer] + supports[member]
        for members in range(1, whole + 1):
            onward[members] = chance[members] = 0.0
            for member in range(size):
                onward[members] += onward[members ^ 1 << member] if members >> member & 1 else 0.0
            onward[members] *= left[whole] / left[members]
        chance[whole], listed, all_waits = 1.0, 1.0, 0.0
        for members in range(whole, 0, -1):
            is_listed = members + (members & -members) == whole + 1
            listed *= left[whole] / left[members] if is_listed else 1.0
            wait = counts[tie] * (chance[members] - is_listed) / left[members]
            flow = chance[members] * (left[whole] / left[members] / onward[members])
            all_waits += wait
            for member in range(size):
                if members >> member & 1:
                    chance[members ^ 1 << member] += flow * onward[members ^ 1 << member]
                    slope[picks[first + member]] -= wait * supports[member]
        for cell in range(size, end - first):
            slope[picks[first + cell]] -= all_waits * supports[cell]
        total += counts[tie] * math.log(onward[whole] / listed)
    return total
