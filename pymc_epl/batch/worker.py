"""What surrounds a fit on a worker, so that its result is whole and the same everywhere."""

import contextlib
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

from threadpoolctl import threadpool_limits

from pymc_epl.models.sampling import interrupts_raise

Result = TypeVar("Result")
Warned = list[tuple[type[Warning], str]]

# PyMC is not thread-safe, and Dask workers have several threads unless told otherwise.
_ONE_FIT_AT_A_TIME = threading.Lock()


class _Interrupted(BaseException):
    """Ctrl-C, under a name that `pm.sample` does not catch."""


@contextlib.contextmanager
def _no_partial_chains() -> Iterator[None]:
    """On Ctrl-C `pm.sample` returns the draws that it has, which would pass for a finished fit."""
    try:
        with interrupts_raise(_Interrupted):
            yield
    except _Interrupted:
        raise KeyboardInterrupt from None


def end_on_interrupt() -> None:
    """Make Ctrl-C end this process at once and silently, rather than start its next task."""
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def run_task(task: Callable[[], Result]) -> tuple[Result, Warned]:
    with (
        _ONE_FIT_AT_A_TIME,
        _no_partial_chains(),
        threadpool_limits(1),  # threaded linear algebra rounds differently with each count of cores
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", UserWarning)
        result = task()
    return result, list(dict.fromkeys((each.category, str(each.message)) for each in caught))
