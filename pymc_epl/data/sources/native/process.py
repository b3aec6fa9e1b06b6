"""The separate process: its allowance of memory and time, and its one answer."""

import os
import pickle
import sys
from contextlib import suppress

_BASE_BYTES = 500_000_000
_BASE_SECONDS = 20
_BYTES_PER_SECOND = 10_000_000


def allow(n_bytes: int) -> None:
    """Set this process's memory, and its CPU time in proportion, where the system can."""
    if sys.platform == "win32":
        return
    import resource

    for kind, limit in [
        (resource.RLIMIT_CORE, 0),
        (resource.RLIMIT_DATA, _BASE_BYTES + n_bytes),
        (resource.RLIMIT_CPU, _BASE_SECONDS + n_bytes // _BYTES_PER_SECOND),
    ]:
        hard = resource.getrlimit(kind)[1]
        with suppress(ValueError, OSError):
            resource.setrlimit(kind, (limit if hard < 0 else min(limit, hard), hard))


def serve(mark: bytes) -> None:
    """Write `mark`, which ends whatever Python printed as it started, and then the answer."""
    # Whatever a library prints must not mix with the answer.
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    channel.write(mark)
    channel.flush()
    load, content, source, arguments = pickle.load(sys.stdin.buffer)
    allow(4 * len(content))
    try:
        answer = ("read", load(content, source, *arguments))
    except MemoryError:
        answer = ("memory", "")
    except BaseException as error:  # A panic in Rust is not an Exception.
        is_ours = type(error) is ValueError and source in str(error)
        answer = ("refused" if is_ours else "failed", str(error) or type(error).__name__)
    with channel:
        pickle.dump(answer, channel, protocol=pickle.HIGHEST_PROTOCOL)
    os._exit(0)
