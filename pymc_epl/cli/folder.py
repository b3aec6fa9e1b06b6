"""The folder that `--out` names: the result, its tables and its plots."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_epl import analysis, plots
from pymc_epl.analysis.overview import tables_of
from pymc_epl.analysis.storage import publish, refuse_existing, staging_folder
from pymc_epl.cli.report import Report

RESULT = "result.nc"
_TABLES = (
    "preferences",
    "coefficients",
    "rank_probabilities",
    "top_k",
    "pairwise",
    "orders",
    "top_choices",
    "stage_places",
    "supports",
    "modal_ordering",
    "weights",
    "memberships",
    "convergence",
    "chains",
    "checks",
    "evidence",
)
# Every name that the command may write, and so the only ones that it may replace or remove.
FILES = (
    RESULT,
    "summary.txt",
    "summary.json",
    *(f"{name}.csv" for name in _TABLES),
    *(f"{name}.png" for name in plots.__all__),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def prepare(folder: Path, *, overwrite: bool) -> None:
    """Fail now, before any sampling, if the folder will not take the result."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise OSError(f"Cannot make the folder {folder}: {reason}. Choose another --out.") from None
    for path in (folder / name for name in FILES):
        if not overwrite:
            refuse_existing(path)
        elif path.is_dir():
            raise OSError(f"{path} is a folder, where a file must go. Choose another --out.")
    with staging_folder(folder) as staging:
        (staging / RESULT).write_bytes(b"\0")


def _as_spreadsheet_text(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    is_formula = isinstance(value, str) and (
        value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
    )
    return f"'{value}" if is_formula else value


def write_csv(table: pd.DataFrame, path: Path) -> None:
    cells = table.reset_index(allow_duplicates=True).map(_as_spreadsheet_text)
    header = [_as_spreadsheet_text(str(name)) for name in cells.columns]
    # Quoted, for spreadsheets that split on semicolons; marked, for those that assume no UTF-8.
    cells.to_csv(
        path, header=header, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC
    )


def _tables(report: Report) -> dict[str, pd.DataFrame]:
    draws = report.draws
    return tables_of(report.summary) | {
        "orders": analysis.order_probabilities(draws, top=100).drop(columns="rho"),
        "rank_probabilities": analysis.rank_probabilities(draws),
        "top_k": analysis.top_k_probabilities(draws),
        "pairwise": analysis.pairwise_probabilities(draws),
        "stage_places": analysis.stage_place_probabilities(draws),
        "memberships": pd.DataFrame() if draws.weights is None else analysis.memberships(draws),
        "evidence": report.evidence,
    }


def _write_plot(plot: Callable[[Any], Any], report: Report, path: Path) -> None:
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    figure = np.ravel(plot(report.draws))[0].figure
    figure.savefig(path, dpi=min(150, 12_000 / figure.get_figheight()))
    plt.close(figure)


def write(report: Report, folder: Path, *, overwrite: bool) -> None:
    """Make every file out of sight, and only then move them in."""
    with staging_folder(folder) as staging:
        analysis.save(report.idata, staging / RESULT)
        (staging / "summary.txt").write_text(report.as_text() + "\n", encoding="utf-8")
        (staging / "summary.json").write_text(report.as_json() + "\n", encoding="utf-8")
        for name, table in _tables(report).items():
            if len(table):
                write_csv(table, staging / f"{name}.csv")
        shown = {
            "predictive_checks": report.summary.checks,
            "coefficients": report.summary.coefficients,
        }
        for name in plots.__all__:
            if name not in shown or len(shown[name]):
                _write_plot(getattr(plots, name), report, staging / f"{name}.png")
        # Another run may have finished here while this one sampled.
        prepare(folder, overwrite=overwrite)
        for name in FILES:
            if (staging / name).exists():
                publish(staging / name, folder / name, overwrite=overwrite)
            elif overwrite:
                (folder / name).unlink(missing_ok=True)
