"""Run notebooks, and the Python blocks of Markdown pages, each in an empty folder.

A folder stands for the pages in it. A page whose code an earlier one has run is not run again.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def code_of(page: Path) -> str:
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


def run(path: Path, folder: str) -> None:
    if path.suffix == ".ipynb":
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=1800, resources={"metadata": {"path": folder}}).execute()
    else:
        command = [sys.executable, "-c", code_of(path)]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def main(given: list[Path]) -> None:
    paths = [
        each for path in given for each in (sorted(path.iterdir()) if path.is_dir() else [path])
    ]
    has_run: dict[str, str] = {}
    for path in paths:
        name = f"{path.parent.name}/{path.name}"
        if path.suffix != ".ipynb":
            if not (code := code_of(path)):
                continue
            if code in has_run:
                print(f"{name}: the same code as {has_run[code]}", flush=True)
                continue
            has_run[code] = name
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            run(path, folder)
        print(f"{name}: ran in {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main([Path(name).resolve() for name in sys.argv[1:]])
