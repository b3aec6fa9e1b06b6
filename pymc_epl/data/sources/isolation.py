"""Run a native parser in a process of its own.

On a damaged file these libraries may abort, or take all the memory there is. Neither can be caught
in Python, and either would end the user's session.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from pymc_epl.data.sources.extras import unreadable

Result = TypeVar("Result")

# Bare packages stand in for the parents of `native`, whose imports take seconds.
_START = """
import pickle, sys, types
sys.path[:], parents = pickle.load(sys.stdin.buffer)
for name, path in parents.items():
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].__path__ = path
from pymc_epl.data.sources.native.process import serve
serve()
"""
_PARENTS = ("pymc_epl", "pymc_epl.data", "pymc_epl.data.sources")
# Thread pools and Arrow's allocator reserve memory that would count against the allowance.
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "RUST_BACKTRACE": "0",
}


def run_isolated(
    load: Callable[..., Result], what: str, content: bytes, source: str, *arguments: Any
) -> Result:
    """``load(content, source, *arguments)``, for a function of `native`, or a `ValueError`."""
    parents = {name: list(sys.modules[name].__path__) for name in _PARENTS}
    call = (load, content, source, arguments)
    process = subprocess.run(
        [sys.executable, "-P", "-c", _START],
        input=pickle.dumps((sys.path, parents)) + pickle.dumps(call),
        capture_output=True,
        env=os.environ | _ENVIRONMENT,
        check=False,
    )
    if process.returncode:
        is_memory = b"alloc" in process.stderr or b"MemoryError" in process.stderr
        status, result = "memory" if is_memory else "failed", "its parser crashed or was stopped"
    else:
        status, result = pickle.loads(process.stdout)
    if status == "refused":
        raise ValueError(result)
    if status == "memory":
        raise ValueError(
            f"{source} needs more memory than is at hand, or than the limit for a file of its "
            "size, so it may be damaged. Keep fewer rows, or export the table as CSV."
        )
    if status == "failed":
        raise unreadable(source, what, result)
    return result  # type: ignore[return-value]
