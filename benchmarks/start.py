"""How long the command takes, in units of importing PyMC. Usage: python benchmarks/start.py"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import data_file, main, report

PROGRAM = str(Path(sys.executable).with_name("pymc-epl"))


def seconds(*command: str, repeats: int = 4, **variables: str) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True, env=os.environ | variables)
        times.append(time.perf_counter() - start)
    return min(times)


def start() -> None:
    unit = seconds(sys.executable, "-c", "import pymc")
    report("The unit: importing PyMC", f"{unit:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        for label, arguments, repeats, target in (
            ("--help", ["--help"], 4, "0.2"),
            ("read", ["read", str(data_file("gaming.csv"))], 4, "0.6"),
            ("fit --example, with empty caches", ["fit", "--example"], 1, "12"),
            ("fit --example", ["fit", "--example"], 3, "2.5"),
        ):
            own = seconds(PROGRAM, *arguments, repeats=repeats, **caches)
            report(f"pymc-epl {label}", f"{own / unit:.2f}", target)


if __name__ == "__main__":
    main([start], sys.argv[1:])
