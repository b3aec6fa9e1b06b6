"""One chain's state and its moves, each of which leaves the posterior as it is."""

import math

import numpy as np

from pymc_epl.core.arrays import accepts
from pymc_epl.core.types import Floats, Ints
from pymc_epl.models.formulas.sampler.atlas import Chart
from pymc_epl.models.formulas.sampler.prior import Prior

_ANGLES = 1.3, 2.0  # a quarter turn makes a Gaussian's draws independent
_MOST_STEPS = 64
_GROUP_JUMPS = 0.25  # the share of the groups that try one in a sweep
_SD_PROPOSALS = 2
_LOG_SD_RANGE = 200  # beyond it a precision would overflow


class Chain:
    """`charts[0]` is that of the whole model."""

    def __init__(
        self, charts: list[Chart], prior: Prior, sds: Floats, rng: np.random.Generator
    ) -> None:
        self.whole, *self.alone = charts
        self.data, self.space, self.prior, self.rng = self.whole.data, self.whole.space, prior, rng
        self.sds, self.shared = sds * np.exp(0.2 * rng.standard_normal(len(sds))), self.space.even
        self.precision = prior.precision(self.sds)
        # Chains start at different peaks, so that R-hat sees if they fail to travel.
        start = int(rng.integers(len(self.whole.peaks)))
        peak = self.whole.peaks[start]
        whitening = self.whole.gaussian(start, peak.point, self.precision)[1]
        self.point = peak.point + whitening.coloured(rng.standard_normal(len(peak.point)))
        self.arranged = self.data.arrange(peak.orders)
        self._known: tuple[float, Floats] | None = None
        self.step_size, self.sd_steps, self.n_tuned = 1.0, np.full(len(sds), 0.3), 0

    def _move(self, point: Floats, orders: Ints | None = None) -> None:
        self.point, self._known = point, None
        if orders is not None:
            self.arranged = self.data.arrange(orders)

    def likelihood(self) -> tuple[float, Floats]:
        if self._known is None:
            self._known = self.data.gradient(self.point, self.arranged)
        return self._known

    def hamiltonian(self) -> float:
        """Turn exactly under the nearest peak's Gaussian, and kick by what it leaves out.

        This is split HMC (Shahbaba and others, 2014). Returns the chance of acceptance.
        """
        rng, index = self.rng, self.whole.nearest(self.arranged.orders)
        mean, whitening = self.whole.gaussian(index, self.point, self.precision)
        angle, size = rng.uniform(*_ANGLES), self.step_size / (3 if rng.random() < 0.05 else 1)
        n_steps = min(math.ceil(angle / size), _MOST_STEPS)
        size = min(size, angle / n_steps)
        cosine, sine = math.cos(size), math.sin(size)

        def force(
            point: Floats, white: Floats, known: tuple[float, Floats]
        ) -> tuple[float, Floats]:
            value, slope = self.prior.gradient(point, self.precision)
            return value + known[0], whitening.white_slope(slope + known[1]) + white

        point, known = self.point, self.likelihood()
        white, momentum = whitening.white(point - mean), rng.standard_normal(len(point))
        height, kick = force(point, white, known)
        before = height - 0.5 * float(momentum @ momentum)
        for _ in range(n_steps):
            momentum = momentum + 0.5 * size * kick
            white, momentum = cosine * white + sine * momentum, cosine * momentum - sine * white
            point = mean + whitening.coloured(white)
            known = self.data.gradient(point, self.arranged)
            height, kick = force(point, white, known)
            momentum += 0.5 * size * kick
            if not (log_ratio := height - 0.5 * float(momentum @ momentum) - before) > -1e8:
                return 0.0
        if accepts(log_ratio, self.rng):
            self.point, self._known = point, known
        return math.exp(min(0.0, log_ratio))

    def _redraw_sd(self, at: int) -> None:
        """Given its effects. The proposal is its conditional under a prior flat in log sd."""
        (columns, log_prior, _), sd = self.prior.spreads[at], self.sds[at]
        effects = self.point[columns]
        other = math.sqrt(effects @ effects / self.rng.chisquare(len(effects)))
        if accepts(log_prior(other) - log_prior(sd) + math.log(other / sd), self.rng):
            self.sds[at] = other
            self.precision = self.prior.precision(self.sds)

    def _stretch_sd(self, at: int, stretch: float, *, carries_all: bool) -> bool:
        """With its effects in proportion, or with all coefficients as their Gaussian moves."""
        (columns, log_prior, _), sds, point = self.prior.spreads[at], self.sds.copy(), self.point
        if abs(math.log(sds[at]) + stretch) > _LOG_SD_RANGE:
            return False
        sds[at] *= math.exp(stretch)
        precision = self.prior.precision(sds)
        log_ratio = log_prior(sds[at]) - log_prior(self.sds[at]) + stretch
        if carries_all:
            index = self.whole.nearest(self.arranged.orders)
            here, leaving = self.whole.gaussian(index, point, self.precision)
            there, arriving = self.whole.gaussian(index, point, precision)
            point = there + arriving.coloured(leaving.white(point - here))
            log_ratio += leaving.log_determinant - arriving.log_determinant
            log_ratio -= stretch * (columns.stop - columns.start)
        else:
            point = point.copy()
            point[columns] *= math.exp(stretch)
        known = self.data.gradient(point, self.arranged)
        log_ratio += known[0] + self.prior.gradient(point, precision)[0]
        log_ratio -= self.likelihood()[0] + self.prior.gradient(self.point, self.precision)[0]
        if is_taken := accepts(log_ratio, self.rng):
            self.point, self._known, self.sds, self.precision = point, known, sds, precision
        return is_taken

    def update_sds(self, rate: float) -> None:
        """Centred moves suit effects that the data settle, and the others those that they don't."""
        for at in range(len(self.sds)):
            self._redraw_sd(at)
            for _ in range(_SD_PROPOSALS):
                stretch = self.sd_steps[at] * self.rng.standard_normal()
                is_taken = self._stretch_sd(at, stretch, carries_all=self.whole.is_small)
                self.sd_steps[at] *= math.exp(rate * (is_taken - 0.44))

    def update_orders(self) -> None:
        orders, likings = self.arranged.orders, self.data.likings(self.point)
        drawn = self.space.update(self.data, likings, orders, self.shared, self.rng)
        if not np.array_equal(drawn, orders):
            self._move(self.point, drawn)

    def _mapped(self, chart: Chart, source: int, target: int) -> tuple[Floats, float]:
        """The same place about another peak, and all of the log ratio but the rankings' part."""
        touched, point = chart.data.touched, self.point.copy()
        here, leaving = chart.gaussian(source, point[touched], self.precision)
        there, arriving = chart.gaussian(target, point[touched], self.precision)
        point[chart.columns] = there + arriving.coloured(leaving.white(point[chart.columns] - here))
        new, old = (self.prior.gradient(own, self.precision)[0] for own in (point, self.point))
        log_ratio = new - old + leaving.log_determinant - arriving.log_determinant
        return point, log_ratio + math.log(chart.weights[source] / chart.weights[target])

    def _ends(self, chart: Chart) -> tuple[int, int]:
        target = int(np.searchsorted(chart.weights[:-1].cumsum(), self.rng.random()))
        return chart.nearest(self.arranged.orders[chart.groups]), target

    def _fit(self, chart: Chart, point: Floats, orders: Ints, shared: Floats) -> float:
        value = chart.data.value(point[chart.data.touched], chart.data.arrange(orders))
        return value + self.space.log_prior(orders, shared).sum()

    def jump(self, chart: Chart) -> None:
        """To the same place about another peak, in the orders and the coefficients at once."""
        old, (source, target) = self.arranged.orders[chart.groups], self._ends(chart)
        if source == target:
            return
        new = self.space.transport(old, chart.peaks[source].orders, chart.peaks[target].orders)
        if chart.nearest(new) != target:
            return
        point, log_ratio = self._mapped(chart, source, target)
        log_ratio += self._fit(chart, point, new, self.shared)
        if accepts(log_ratio - self._fit(chart, self.point, old, self.shared), self.rng):
            orders = self.arranged.orders.copy()
            orders[chart.groups] = new
            self._move(point, orders)

    def jump_together(self) -> None:
        """The same for all groups, with what they share, which would otherwise hold them back.

        Where it can, it sums the orders out and draws them afresh.
        """
        chart, space, old = self.whole, self.space, self.arranged.orders
        source, target = self._ends(chart)
        if source == target:
            return
        ends = chart.usual[source], chart.usual[target]
        shared = space.carried(self.shared, *ends)
        point, log_ratio = self._mapped(chart, source, target)
        there = space.conditional(self.data, self.data.likings(point), shared, self.rng)
        here = space.conditional(self.data, self.data.likings(self.point), self.shared, self.rng)
        if there and here:
            new, log_ratio = there[0], log_ratio + there[1] - here[1]
        else:
            new = space.transport(old, *(np.tile(own, (len(old), 1)) for own in ends))
            log_ratio += self._fit(chart, point, new, shared)
            log_ratio -= self._fit(chart, self.point, old, self.shared)
        if chart.nearest(new) == target and accepts(log_ratio, self.rng):
            self.shared = shared
            self._move(point, new)

    def sweep(self, target_accept: float | None) -> float:
        """All moves in turn. With a target it also tunes them."""
        self.n_tuned += target_accept is not None
        rate = 0.0 if target_accept is None else (self.n_tuned + 3) ** -0.6
        if self.space.n_variants:
            if len(self.whole.peaks) > 1:
                self.jump(self.whole)
                if self.data.n_groups > 1:
                    self.jump_together()
            for at in np.flatnonzero(self.rng.random(len(self.alone)) < _GROUP_JUMPS):
                self.jump(self.alone[at])
            self.update_orders()
        self.update_sds(rate)
        chance = self.hamiltonian()
        if target_accept is not None:
            size = self.step_size * math.exp(2 * rate * (chance - target_accept))
            self.step_size = min(max(size, 1e-4), 1.2 * _ANGLES[1])
        return chance

    def log_posterior(self) -> float:
        """Up to a constant, of the standardised effects, the log sds and the stages reached."""
        value = self.likelihood()[0] + self.prior.gradient(self.point, self.precision)[0]
        for spread, sd in zip(self.prior.spreads, self.sds, strict=True):
            value += spread.log_prior(sd) + math.log(sd)
        if self.space.n_variants:
            value += self.space.log_prior(self.arranged.orders, self.shared).sum()
        return value
