"""The paper's simulation, its calibration, and the paper's own moves on the smaller cells.

    python benchmarks/paper_study.py FOLDER [recovery] [calibration] [paper_moves]

FOLDER keeps the checkpoints, so a second run only prints the tables and draws the figure.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pymc_epl import study
from pymc_epl.cli.study import _MOVES

RECOVERY_SEED, CALIBRATION_SEED = 2018, 2019
SMALL_CELLS = {"n_items": (5, 10), "n_rankings": (50, 200), "replicates": 15}


def print_table(headings: list[str], rows: list[list[object]]) -> None:
    for row in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def recovery(folder: Path) -> None:
    fits = study.recovery(
        (5, 10, 20),
        (50, 200, 1000, 10_000),
        random_seed=RECOVERY_SEED,
        checkpoint=folder / "recovery.jsonl",
    )
    table = study.table(fits)
    rows: list[list[object]] = [
        [
            *(f"{size:,}" for size in cell.Index),
            f"{100 * cell.recovered:.0f} ({100 * cell.recovered_se:.1f})",
            f"{100 * cell.recovered_paper:.0f}",
            f"{cell.kendall:.3f} ({cell.kendall_se:.3f})",
            f"{cell.kendall_paper:.2f}",
            f"{cell.mode_mass:.3f} ({cell.mode_mass_se:.3f})",
            f"{cell.mode_mass_paper:.2f}",
        ]
        for cell in table.itertuples()
    ]
    error = 100 * np.linalg.norm(table["recovered_se"])
    total = f"{fits['recovered'].sum()} ({error:.0f})"
    rows.append(["All", "", total, f"{100 * table['recovered_paper'].sum():.0f}", *[""] * 4])
    print_table(["K", "N", "Recovered", "Paper", "Kendall", "Paper", "Mode mass", "Paper"], rows)


def calibration(folder: Path) -> None:
    fits = study.recovery(
        (5, 10, 20),
        (50, 200),
        400,
        random_seed=CALIBRATION_SEED,
        supports="prior",
        checkpoint=folder / "calibration.jsonl",
    )
    # If the fits are calibrated, each is right with probability `mode_mass`, independently.
    fits["variance"] = fits["mode_mass"] * (1 - fits["mode_mass"])
    bins = fits.groupby(pd.cut(fits["mode_mass"], [0, 0.2, 0.4, 0.6, 0.8, 0.95, 1]), observed=True)
    sums, sizes = bins[["mode_mass", "recovered", "variance"]].sum(), bins.size()
    groups = [
        *((f"{edges.left:g} to {edges.right:g}", part) for edges, part in bins),
        ("All", fits),
    ]
    print_table(
        ["Mode mass", "Fits", "Expected right", "Right"],
        [
            [
                name,
                len(part),
                f"{part['mode_mass'].sum():.1f} ({np.sqrt(part['variance'].sum()):.1f})",
                part["recovered"].sum(),
            ]
            for name, part in groups
        ],
    )

    figure = Figure(figsize=(4.8, 4.8), layout="constrained")
    ax = figure.subplots()
    claimed, right = sums["mode_mass"] / sizes, sums["recovered"] / sizes
    ax.plot([0, 1], [0, 1], color="0.6", linewidth=1)
    spread = 2 * np.sqrt(sums["variance"]) / sizes
    label = "Expected if calibrated, within 2 standard errors"
    ax.vlines(claimed, claimed - spread, claimed + spread, color="0.82", linewidth=8, label=label)
    ax.plot(claimed, right, "o", label=f"Observed, {len(fits)} fits in {len(sizes)} bins")
    ax.set(xlabel="Posterior probability of the modal order", ylabel="Share that is the true order")
    ax.set_aspect("equal")
    ax.legend(loc="upper left", frameon=False, fontsize="small")
    figure.savefig(folder / "calibration.png", dpi=110)


def paper_moves(folder: Path) -> None:
    """On the first samples of `recovery`, with the paper's chain length."""
    options = SMALL_CELLS | {"random_seed": RECOVERY_SEED}
    default = study.recovery(**options, checkpoint=folder / "recovery.jsonl")
    sweeps = {name.replace("-", "_"): own for name, own in _MOVES.items() if own}
    runs = [default] + [
        study.recovery(
            **options, moves=sweep, draws=8000, tune=2000, checkpoint=folder / f"{name}.jsonl"
        )
        for name, sweep in sweeps.items()
    ]
    cells = {**default.groupby(["n_items", "n_rankings"]).groups, ("All", ""): default.index}
    rows: list[list[object]] = []
    for cell, index in cells.items():
        parts = [run.loc[index] for run in runs]
        recovered = [part["recovered"].sum() for part in parts]
        masses = [f"{part['mode_mass'].mean():.2f}" for part in parts]
        rows.append([*cell, len(index), *recovered, *masses])
    variants = ["`PAPER`", "No swap"]
    headings = ["Recovered: default", *variants, "Mode mass: default", *variants]
    print_table(["K", "N", "Fits", *headings], rows)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (recovery, calibration, paper_moves)}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(sections):
        raise SystemExit(__doc__)
    for chosen in sys.argv[2:] or sections:
        sections[chosen](Path(sys.argv[1]))
