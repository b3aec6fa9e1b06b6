"""Many spellings of a prior, each chain against an answer that shares no code with the sampler.

Usage: python benchmarks/spellings.py [--seed N] [--chains N] [--short] [PART_OF_A_NAME ...]
"""

import argparse
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import common  # noqa: F401  (it quietens PyMC)

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.spellings.cases import TOLERANCE, generate, top_first, worst_distance


def kernel(idata: Any) -> str:
    """What moved the supports."""
    if "tree_depth" in idata.sample_stats:
        return "with NUTS"
    return "Hamiltonian" if "energy" in idata.sample_stats else "conjugate"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--chains", type=int, default=1)
    parser.add_argument("--short", action="store_true", help="less tuning")
    arguments = parser.parse_args()
    print("| Model | Kernel | Top first | Its error | Worst TV | Accepted | Warned | Seconds |")
    print("| --- " * 8 + "|")
    distances, n_warned = [], 0
    for case in generate(arguments.seed):
        if arguments.names and not any(name in case.name for name in arguments.names):
            continue
        masses, error = case.exact()
        options: dict[str, object] = {"tune": 400} if arguments.short else {}
        start = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            idata = case.sample(masses, arguments.chains, **options)
        warned = any(each.category.__name__ == "MissedModeWarning" for each in caught)
        n_warned += warned
        distances.append(worst_distance(idata, masses))
        print(
            f"| {case.name} | {kernel(idata)} "
            f"| {top_first(masses[0]):.2f} | {error:.3f} | {distances[-1]:.3f} "
            f"| {float(idata.sample_stats['accept_mode_jump'].mean()):.2f} | {'yes' * warned} "
            f"| {time.process_time() - start:.0f} |",
            flush=True,
        )
    n_wrong = sum(distance > TOLERANCE for distance in distances)
    print(f"\n{len(distances)} models: {n_wrong} beyond {TOLERANCE}, {n_warned} warned of.")
    return bool(n_wrong or n_warned)


if __name__ == "__main__":
    sys.exit(main())
