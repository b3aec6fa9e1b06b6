"""Simulation-based calibration in full. Usage: python benchmarks/calibration.py [REPLICATES]"""

import sys
from pathlib import Path

from common import report

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.calibration import CASES, calibrate

if __name__ == "__main__":
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for case in CASES:
        p_values = calibrate(case, replicates, draws=160, tune=120)
        worst = min(p_values, key=p_values.__getitem__)
        figures = f"smallest of {len(p_values)} p-values: {p_values[worst]:.3f} ({worst})"
        report(f"{type(case).__name__}, {replicates} fits", figures, f"{0.05 / len(p_values):.4f}")
