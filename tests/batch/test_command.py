import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tests.batch.helpers import SMALL_ARGUMENTS, wait_for

ONE_FIT = [
    *("--items", 5, "--rankings", 50, "--replicates", 1),
    *("--draws", 50, "--tune", 10, "--seed", 7),
]
# A test runner in the background ignores Ctrl-C, and its children would inherit that.
PROGRAM = """
import signal, sys
from pymc_epl import cli
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(cli.main())
"""


def test_ctrl_c_is_one_line_and_the_study_resumes(command, serial_fits, tmp_path):
    path, out = tmp_path / "study.jsonl", tmp_path / "fits.csv"
    arguments = [*SMALL_ARGUMENTS, "--checkpoint", path, "--cores", "1"]
    process = subprocess.Popen(
        [sys.executable, "-c", PROGRAM, "study", *arguments, "--replicates", "1000", "--quiet"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        wait_for(lambda: process.poll() or (path.exists() and path.read_text().count("\n") > 3))
    finally:
        os.killpg(process.pid, signal.SIGINT)
    assert process.communicate()[1].endswith("pymc-epl: error: Interrupted.\n")
    assert process.returncode == 130

    status, output, errors = command(*arguments, "--out", out)
    assert status == 0
    assert f"Recovered {serial_fits['recovered'].sum()} of 12 true orders, with --seed 7." in output
    assert "12/12" in errors
    assert_frame_equal(pd.read_csv(out), serial_fits)


@pytest.mark.filterwarnings("ignore:.*is multi-threaded:DeprecationWarning")
@pytest.mark.parametrize(("name", "has_swap"), [("paper", True), ("paper-no-swap", False)])
def test_the_papers_moves_and_figures(command, tmp_path, name, has_swap):
    path = tmp_path / "study.jsonl"
    status, output, errors = command(*ONE_FIT, "--moves", name, "--checkpoint", path, "--quiet")
    # Without the swap a chain may stick, and the guard then says so.
    assert status == 0 and all(not has_swap and "not visited" in x for x in errors.splitlines())
    assert "[0.56]" in output
    assert "TunedJoint" in path.read_text()
    assert ("Swap" in path.read_text()) == has_swap


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--items", 1], "'1' is not a whole number of 2 or more"),
        (["--items", 5, 5], "[5, 5]"),
        (["--cores", 1, "--scheduler", "unused"], "not allowed with"),
        (["--overwrite"], "without --out"),
        (["--out", "mine.csv"], "--overwrite"),
        (["--out", "missing/fits.csv"], "Cannot write in missing"),
        (["--out", "same", "--checkpoint", "same"], "a file of its own"),
        (["--checkpoint", "mine.csv"], "is not a checkpoint"),
        (["--checkpoint", "."], "is a folder"),
    ],
)
def test_errors_are_one_line(command, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.csv").write_text("a,b\n")
    status, output, errors = command(*ONE_FIT, *arguments)
    assert status != 0
    assert output == ""
    [line] = errors.splitlines()
    assert message in line
    assert (tmp_path / "mine.csv").read_text() == "a,b\n"
