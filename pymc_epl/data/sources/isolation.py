"""Run a native parser in a process of its own.

On a damaged file these libraries may abort, or take all the memory there is. Neither can be caught
in Python, and either would end the user's session.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from pymc_epl.data.sources.extras import unreadable

Result = TypeVar("Result")

# Bare packages stand in for the parents of `native`, whose imports take seconds.
_START = """
import pickle, sys, types
sys.path[:], parents, version, mark = pickle.load(sys.stdin.buffer)
if sys.version_info[:2] != version:
    sys.exit("it is another version")
for name, path in parents.items():
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].__path__ = path
from pymc_epl.data.sources.native.process import serve
serve(mark)
"""
_PARENTS = ("pymc_epl", "pymc_epl.data", "pymc_epl.data.sources")
# Thread pools and Arrow's allocator reserve memory that would count against the allowance.
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "RUST_BACKTRACE": "0",
}


def _interpreters() -> list[str]:
    """Where this Python may be. If it is embedded or frozen, `sys.executable` is the host."""
    name = "python.exe" if sys.platform == "win32" else "bin/python{}.{}".format(*sys.version_info)
    paths = [str(Path(prefix, name)) for prefix in (sys.exec_prefix, sys.base_exec_prefix)]
    own = Path(sys.executable or "").name.lower()
    if ("python" in own or "pypy" in own) and not getattr(sys, "frozen", False):
        paths.insert(0, sys.executable)
    return list(dict.fromkeys(paths))


def _answer(call: bytes, what: str, source: str) -> tuple[str, Any]:
    parents = {name: list(sys.modules[name].__path__) for name in _PARENTS}
    mark, failures = os.urandom(16).hex().encode(), []
    start = pickle.dumps((sys.path, parents, sys.version_info[:2], mark))
    for python in _interpreters():
        try:
            process = subprocess.run(
                [python, "-P", "-c", _START],
                input=start + call,
                capture_output=True,
                env=os.environ | _ENVIRONMENT,
                check=False,
            )
        except OSError as error:
            failures.append(f"{python}: {error.strerror or error}")
            continue
        _, has_started, answer = process.stdout.partition(mark)
        if has_started and answer and not process.returncode:
            return pickle.loads(answer)
        if has_started:
            is_memory = b"alloc" in process.stderr or b"MemoryError" in process.stderr
            return "memory" if is_memory else "failed", "its parser crashed or was stopped"
        said = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        failures.append(f"{python}: {said[:200] or 'it gave no answer'}")
    raise ValueError(
        f"{source} cannot be read here, as each {what} is parsed in a Python process of its own, "
        f"and none could be started ({failures[0]}; sys.executable is {sys.executable!r}). Set "
        "sys.executable to this version of Python, or pass the table as a DataFrame or as CSV."
    )


def run_isolated(
    load: Callable[..., Result], what: str, content: bytes, source: str, *arguments: Any
) -> Result:
    """``load(content, source, *arguments)``, for a function of `native`, or a `ValueError`."""
    status, result = _answer(pickle.dumps((load, content, source, arguments)), what, source)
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
