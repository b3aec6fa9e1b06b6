"""Run notebooks, and the Python blocks of Markdown pages, each in an empty folder.

A folder stands for the pages in it. A page whose code an earlier one began with is not run again.
One that fails stops no other.
"""

import ast
import os
import re
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def code_of(page: Path) -> str:
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


def begins_with(code: str, other: str) -> bool:
    """Whether `code` runs `other` first, but for comments and lines that only show a field."""
    try:
        statements, waiting = (ast.parse(own).body for own in (code, other))
    except SyntaxError:
        return False
    for statement in statements:
        if waiting and ast.dump(statement) == ast.dump(waiting[0]):
            waiting.pop(0)
        elif not re.fullmatch(r"\w+(\.\w+)+", ast.unparse(statement)):
            break
    return not waiting


def run(path: Path, folder: str) -> None:
    if path.suffix == ".ipynb":
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=1800, resources={"metadata": {"path": folder}}).execute()
    else:
        command = [sys.executable, "-c", code_of(path)]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def main(given: list[Path]) -> list[str]:
    """The names of those that failed."""
    paths = [
        each for path in given for each in (sorted(path.iterdir()) if path.is_dir() else [path])
    ]
    has_run: dict[str, str] = {}
    failed = []
    for path in paths:
        name = os.path.relpath(path, Path(__file__).parents[1])
        if path.suffix != ".ipynb":
            if not (code := code_of(path)):
                continue
            if same := [page for page, own in has_run.items() if begins_with(own, code)]:
                print(f"{name}: its code ran in {same[0]}", flush=True)
                continue
            has_run[name] = code
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            try:
                run(path, folder)
            except Exception as error:
                # A page has printed its own traceback, and its error would repeat all its code.
                if not isinstance(error, subprocess.CalledProcessError):
                    traceback.print_exc()
                failed.append(name)
        outcome = "FAILED" if name in failed else "ran"
        print(f"{name}: {outcome} in {time.perf_counter() - start:.0f} s", flush=True)
    return failed


if __name__ == "__main__":
    if failures := main([Path(name).resolve() for name in sys.argv[1:]]):
        sys.exit(f"Failed: {', '.join(failures)}")
