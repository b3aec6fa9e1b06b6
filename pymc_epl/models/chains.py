"""Running compiled chains: in threads, with a progress bar, and within the memory that there is."""

import contextlib
import math
import os
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from rich import progress

from pymc_epl.core.fixed.chain import Chain
from pymc_epl.core.fixed.whitening import Whitened

_COPIES = 4  # of the draws, as the tables work on them
_FEW_DRAWS = 100
_SAMPLER_STATISTICS, _LEAST_TUNE, _RANKERS_RELABELLED = 8, 300, 300
_CGROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
STATISTICS = "lp", "acceptance_rate", "step_size", "n_steps"


def _limits() -> list[tuple[float, int]]:
    """Each in bytes, with how much of it this process has used."""
    mapped = resident = 0
    with contextlib.suppress(ValueError, OSError):
        pages = Path("/proc/self/statm").read_text().split()[:2]
        mapped, resident = (int(count) * os.sysconf("SC_PAGE_SIZE") for count in pages)
    limits = [(math.inf, 0)]
    with contextlib.suppress(AttributeError, ImportError, ValueError, OSError):
        import resource

        limits += [(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resident)]
        limits += [(resource.getrlimit(resource.RLIMIT_AS)[0], mapped)]
        limits += [(resource.getrlimit(resource.RLIMIT_DATA)[0], resident)]
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append((int(Path(path).read_text()), resident))
    return [(limit, used) for limit, used in limits if limit > 0]


def memory_limit() -> float:
    """In bytes: the machine's, or less in a container or under `ulimit -v`."""
    return min(limit for limit, _ in _limits())


def memory_left() -> float:
    # Some of what is in use has been freed, and will be used again.
    return min(memory_limit(), *(max(limit - used, limit / 8) for limit, used in _limits()))


def check_memory(n_chains: int, n_draws: int, width: int, *, can_thin: bool) -> None:
    """Refuse draws of `width` numbers each that could not be held and summarised."""
    # Sampling itself holds the draws twice, which must fit beside what is in use already.
    size = 8.0 * n_chains * n_draws * width
    limit = min(memory_limit(), memory_left() * _COPIES / 2)
    if size * _COPIES > limit:
        factor = math.ceil(2 * size * _COPIES / limit)
        fewer = f"draws={max(1, n_draws // factor)}"
        remedy = f"{fewer}, thin={factor}, which runs as long" if can_thin else fewer
        if n_draws < _FEW_DRAWS * factor:
            remedy += ", or fit fewer components, groups or items"
        raise ValueError(
            f"{n_chains} x {n_draws:,} draws would take {size / 1e9:,.1f} GB, and summarising them "
            f"{size * _COPIES / 1e9:,.1f} GB, but there are {memory_left() / 1e9:,.1f} GB of "
            f"memory. Thin them: pass {remedy}."
        )


def check_trace(model: Any, n_rankings: int, options: dict[str, Any]) -> None:
    """`check_memory` for all that `pm.sample` would keep of a model whose arrays have dims."""
    width = _SAMPLER_STATISTICS
    for rv in model.free_RVs:
        dims = model.named_vars_to_dims.get(rv.name, ())
        count = math.prod(len(model.coords[dim]) for dim in dims)
        width += count * (1 if model.rvs_to_transforms.get(rv) is None else 2)
    width += n_rankings * bool((options.get("idata_kwargs") or {}).get("log_likelihood"))
    n_chains, n_draws = options.get("chains") or 4, options.get("draws") or 1000
    n_tune = _LEAST_TUNE if options.get("tune") is None else options["tune"]
    n_components = len(model.coords.get("component", ()))
    # Relabelling a mixture holds each component's share of some rankers, and of each other one.
    extra = n_components * (2 * min(n_rankings, _RANKERS_RELABELLED) + n_components // 2)
    check_memory(n_chains, n_draws, width + extra // _COPIES, can_thin=False)
    size, limit = 8.0 * n_chains * (n_tune + n_draws) * width, memory_left()
    if size > limit:
        raise ValueError(
            f"{n_chains} x {n_tune:,} tuning draws, which PyMC holds too, would take "
            f"{size / 1e9:,.1f} GB, but there are {limit / 1e9:,.1f} GB of memory. "
            f"Pass tune={int(n_tune * limit / size / 2)}."
        )


def generators(seed: Any, n_chains: int) -> list[np.random.Generator]:
    """One for each chain, from any `random_seed` that `pm.sample` takes."""
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31)
    if np.ndim(seed):
        if len(seed) != n_chains:
            raise ValueError(f"random_seed has {len(seed)} seeds for {n_chains} chains. Give one.")
        return [np.random.default_rng(own) for own in seed]
    return np.random.default_rng(seed).spawn(n_chains)


class Chains:
    """Each has its own generator and tuning, so the draws do not depend on the threads."""

    def __init__(
        self, fits: Sequence[Whitened], n_chains: int, n_draws: int, n_tune: int, thin: int
    ) -> None:
        self.fits, self.n_tune, self.thin = fits, n_tune, thin
        density = fits[0].density
        self.p = np.empty((n_chains, n_draws, density.n_items))
        self.log_ties = np.empty((n_chains, n_draws, len(density.sizes) - 1))
        self.orders = np.zeros((n_chains, n_draws), dtype=np.int64)
        self.statistics = np.empty((n_chains, n_draws, len(STATISTICS)))
        self.n_drawn = [0] * n_chains
        self._stop = threading.Event()

    def _keep(self, index: int, chain: Chain) -> None:
        state, at = chain.state, (index, self.n_drawn[index])
        density, p = self.fits[state.order].density, self.p[at]
        logits = state.point[: len(p)]
        np.exp(logits - logits.max(), out=p)
        p /= p.sum()
        self.log_ties[at], self.orders[at] = state.point[len(p) :], state.order
        log_posterior = state.value - state.log_jacobian + density.shift(state.point) ** 2 / 2
        self.statistics[at] = log_posterior, chain.chance, chain.step_size, chain.n_steps
        self.n_drawn[index] += 1

    def _run_one(self, index: int, rng: np.random.Generator, wanted: float, bar: Any) -> None:
        # Chains start in different orders, so that one which cannot leave its own is noticed.
        chain, shown = Chain(self.fits, index % len(self.fits), rng, wanted), time.monotonic()
        n_sweeps = self.n_tune + self.thin * self.p.shape[1]
        for sweep in range(1, n_sweeps + 1):
            if self._stop.is_set():
                return
            chain.step(tuning=sweep <= self.n_tune)
            if sweep > self.n_tune and (sweep - self.n_tune) % self.thin == 0:
                self._keep(index, chain)
            if bar is not None and (sweep == n_sweeps or time.monotonic() > shown + 0.2):
                bar.update(bar.task_ids[index], completed=sweep, total=n_sweeps)
                shown = time.monotonic()

    @contextlib.contextmanager
    def _bar(self) -> Iterator[progress.Progress]:
        columns = *progress.Progress.get_default_columns(), progress.TimeElapsedColumn()
        with progress.Progress(*columns, refresh_per_second=2) as bar:
            for index in range(len(self.p)):
                bar.add_task(f"Chain {index}")
            yield bar

    def run(
        self, rngs: list[np.random.Generator], wanted: float, cores: int, *, progressbar: bool
    ) -> None:
        with self._bar() if progressbar else contextlib.nullcontext() as bar:
            jobs = [(index, rng, wanted, bar) for index, rng in enumerate(rngs)]
            if cores == 1:
                for job in jobs:
                    self._run_one(*job)
                return
            with ThreadPoolExecutor(cores) as pool:
                try:
                    for future in [pool.submit(self._run_one, *job) for job in jobs]:
                        future.result()
                finally:
                    self._stop.set()
