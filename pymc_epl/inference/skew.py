"""A change of variable for each seldom-seen item, whose logit is skewed like the log of a Gamma.

A Gaussian fits such a logit badly, and a few of them set the step size and the least ESS. At `t`,
which is `bend` times the distance from the centre, the map's slope is `sqrt(1 + t^2) - t`. Any bend
leaves the posterior exact.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import wrightomega

from pymc_epl.core.compiling import threaded_kernel
from pymc_epl.core.types import Floats, Ints
from pymc_epl.inference.curvature import Density

_LEAST_SKEW = 0.35  # below it a correction costs more than it gains
_PROBES = 48


@threaded_kernel
def _apply(items: Ints, centres: Floats, bends: Floats, point: Floats) -> tuple[float, Floats]:
    total, slopes = 0.0, np.empty(len(items))
    for index in range(len(items)):
        t = bends[index] * (point[items[index]] - centres[index])
        steep = math.sqrt(1.0 + t * t) + abs(t)
        slopes[index] = 1.0 / steep if t > 0.0 else steep
        log_slope = math.log(slopes[index])
        point[items[index]] = centres[index] + (t * slopes[index] - log_slope) / (2 * bends[index])
        total += log_slope
    return total, slopes


@threaded_kernel
def _pull_back(items: Ints, bends: Floats, slopes: Floats, gradient: Floats) -> None:
    for index in range(len(items)):
        slope, item = slopes[index], items[index]
        gradient[item] = gradient[item] * slope - 2 * bends[index] / (slope + 1 / slope)


class SkewCorrection(NamedTuple):
    items: Ints
    centres: Floats
    bends: Floats  # a third for the log of a Gamma

    def apply(self, point: Floats) -> tuple[float, Floats]:
        """Map `point` in place. Returns the log Jacobian, and the map's slopes."""
        return _apply(*self, point)

    def invert(self, point: Floats) -> tuple[float, Floats]:
        """Undo `apply` in place, and return what that would."""
        logs = 1 - 4 * self.bends * (point[self.items] - self.centres)
        slopes = np.sqrt(wrightomega(logs))
        point[self.items] = self.centres + (1 / slopes - slopes) / (2 * self.bends)
        return float(np.log(slopes).sum()), slopes

    def pull_back(self, slopes: Floats, gradient: Floats) -> None:
        """Turn the gradient at a mapped point into that before it, with the Jacobian's."""
        _pull_back(self.items, self.bends, slopes, gradient)


def fit_skew(density: Density, mode: Floats, curvature: Floats) -> SkewCorrection | None:
    """From the force one standard deviation to each side. Many items are probed at once.

    `curvature` covers the first coordinates, which must be the items' own.
    """
    widths, level = np.maximum(curvature, 0.25) ** -0.5, density(mode, False)[1]
    weak, rates = np.flatnonzero(widths > _LEAST_SKEW), np.zeros(len(widths))
    for first in range(min(len(weak), _PROBES)):
        own, step = weak[first::_PROBES], np.zeros(len(mode))
        step[own] = widths[own]
        above = (level - density(mode + step, False)[1])[own]
        below = (density(mode - step, False)[1] - level)[own]
        ratio = np.divide(above, below, out=np.ones(len(own)), where=(above > 0) & (below > 0))
        rates[own] = np.clip(np.log(ratio) / widths[own], -1.0, 1.0)
    items = np.flatnonzero(np.abs(rates) * widths > _LEAST_SKEW)
    return SkewCorrection(items, mode[items], rates[items] / 3) if len(items) else None
