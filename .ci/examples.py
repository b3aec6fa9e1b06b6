"""Run notebooks, and the Python blocks of Markdown pages, each in an empty folder."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def run(path: Path, folder: str) -> None:
    if path.suffix == ".ipynb":
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=1800, resources={"metadata": {"path": folder}}).execute()
    elif blocks := re.findall(r"^```python\n(.*?)^```", path.read_text("utf-8"), re.M | re.S):
        command = [sys.executable, "-c", "\n".join(blocks)]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            run(Path(name).resolve(), folder)
        print(f"{Path(name).name}: ran in {time.perf_counter() - start:.0f} s", flush=True)
