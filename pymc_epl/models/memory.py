"""Refusing draws that the memory could not hold."""

import contextlib
import math
import os
from pathlib import Path
from typing import Any

_COPIES = 4  # of the draws, as the tables work on them
_FEW_DRAWS = 100
_SAMPLER_STATISTICS, _LEAST_TUNE, _RANKERS_RELABELLED = 8, 300, 300
_CGROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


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
    n_draws *= options.get("thin") or 1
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
