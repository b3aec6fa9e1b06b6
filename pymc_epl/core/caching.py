"""Keeps compiled kernels on disk, under a key of all the source that can be compiled into them.

Numba's own key is the kernel's one file, though the machine code holds a copy of every function
and constant that the kernel takes from other files.
"""

import contextlib
import functools
import hashlib
import inspect
import re
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[2]
# A kernel sees only its module's globals. Parsing each file would slow every start.
_IMPORT = re.compile(r"^(?:from|import) (pymc_epl[\w.]*)(?: import (\([^)]*\)|.*))?", re.M)


@functools.cache
def _read(file: Path) -> tuple[str, list[Path]]:
    """The hash of a file, and the files of this package that it imports."""
    text = file.read_text("utf-8")
    imported = []
    for module, names in _IMPORT.findall(text):
        path = _ROOT.joinpath(*module.split("."))
        if path.is_dir():
            inside = (path / name for name in re.findall(r"\w+", names))
            imported += [path / "__init__.py", *filter(Path.exists, map(_file_of, inside))]
        else:
            imported.append(_file_of(path))
    return hashlib.sha256(text.encode()).hexdigest(), imported


def _file_of(module: Path) -> Path:
    return module / "__init__.py" if module.is_dir() else module.with_suffix(".py")


def sources_of(file: Path) -> set[Path]:
    """A file, and those of this package that it imports, directly or not."""
    found, waiting = set(), [file]
    while waiting:
        if (each := waiting.pop()) not in found:
            found.add(each)
            waiting += _read(each)[1]
    return found


@functools.cache
def source_digest(file: Path) -> str:
    """A key for code compiled from this file. It holds no paths or dates, so it can be moved."""
    hashes = sorted(_read(each)[0] for each in sources_of(file))
    return hashlib.sha256("".join(hashes).encode()).hexdigest()[:16]


@functools.cache
def _remove_stale(folder: Path, file: Path) -> None:
    for kept in folder.glob(f"{file.stem}.*.nb[ic]"):
        if source_digest(file) not in kept.name:
            with contextlib.suppress(OSError):
                kept.unlink()


def keep_on_disk(dispatcher: Any) -> None:
    """Give a kernel its cache: beside the source, or the user's if the install is read-only.

    Numba has no hook for the key. Should its private parts change, this raises and leaves the
    kernel with no cache, which is slow but never stale.
    """
    from numba.core.caching import FunctionCache, IndexDataCacheFile

    file = Path(inspect.getfile(dispatcher.py_func))
    cache = FunctionCache(dispatcher.py_func)
    if not (hasattr(dispatcher, "_cache") and isinstance(cache._cache_file, IndexDataCacheFile)):
        raise TypeError("Numba keeps its cache in another way.")
    cache._cache_file = IndexDataCacheFile(
        cache_path=cache.cache_path,
        # In the name, since an old index may pickle classes that are gone, and cannot be opened.
        filename_base=f"{cache._impl.filename_base}.{source_digest(file)}",
        # Read anew, for a module that is edited and reloaded.
        source_stamp=hashlib.sha256(file.read_bytes()).digest(),
    )
    _remove_stale(Path(cache.cache_path), file)
    dispatcher._cache = cache
