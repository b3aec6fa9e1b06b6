"""How kernels are compiled: on first use, with a word to the user, and kept on disk."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from pymc_epl.core.caching import keep_on_disk

_Function = TypeVar("_Function", bound=Callable[..., Any])
_REORDERED = {"reassoc", "contract"}
_log = logging.getLogger("pymc_epl")


class _Notice(event.Listener):
    """Numba tells it of each function that it did not find on disk."""

    is_due, remark = True, "Later runs load the result."

    def on_start(self, started: Any) -> None:
        home = str(started.data["dispatcher"].py_func.__module__)
        if self.is_due and home.startswith("pymc_epl."):
            self.is_due = False
            _log.warning(
                "pymc-epl is compiling its kernels, which may take a minute. %s", self.remark
            )

    def on_end(self, ended: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)


def _compiled(function: _Function, **options: Any) -> _Function:
    # Nothing calls these from C, and each wrapper for that is compiled too.
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options)(function)
    try:
        keep_on_disk(dispatcher)
    except RuntimeError:
        _notice.remark = "To keep the result, set NUMBA_CACHE_DIR to a folder that can be written."
    except Exception as error:
        _notice.remark = f"The result cannot be kept with Numba {numba.__version__}: {error}"
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    return _compiled(function)


def helper(function: _Function) -> _Function:
    """A function that only kernels call. With no way in from Python, it compiles sooner."""
    return cast(_Function, register_jitable(error_model="numpy")(function))


def inner_kernel(function: _Function) -> _Function:
    """A helper merged into its callers, whose sums and products may be reordered to vectorise."""
    merged = register_jitable(error_model="numpy", forceinline=True, fastmath=_REORDERED)
    return cast(_Function, merged(function))


def threaded_kernel(function: _Function) -> _Function:
    """A kernel that releases the GIL, so that chains can run in threads."""
    return _compiled(function, nogil=True, fastmath=_REORDERED)
