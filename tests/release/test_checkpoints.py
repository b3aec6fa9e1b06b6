"""The releases' checkpoints resume, and nothing that they hold is fitted again."""

import shutil
from concurrent.futures import Executor, Future

import pytest

import pymc_epl as epl
from pymc_epl.cli import main
from tests.release import cases
from tests.release.expected import assert_holds, assert_same_table, each_release


class Counting(Executor):
    """Runs each task at once, in this process."""

    n_tasks = 0

    def submit(self, task, /, *args, **kwargs):
        self.n_tasks += 1
        future = Future()
        future.set_result(task(*args, **kwargs))
        return future


@pytest.mark.parametrize("name", cases.STUDIES)
def test_a_study_resumes_with_its_seed(stored, name, tmp_path):
    executor = Counting()
    path = shutil.copy(stored.folder / f"{name}.jsonl", tmp_path)
    fits = cases.study(name, path, executor=executor)
    assert (executor.n_tasks, fits.attrs["random_seed"]) == (0, 7)
    assert_same_table(fits, stored.figures["checkpoints"]["studies"][name])
    if name == "default":
        assert_same_table(epl.study.table(fits), stored.figures["checkpoints"]["study_table"])


def test_a_study_that_was_cut_short_fits_only_the_rest(stored_by, release, tmp_path):
    executor, path = Counting(), tmp_path / "study.jsonl"
    path.write_bytes((stored_by[release, "5"].folder / "default.jsonl").read_bytes()[:-10])
    fits = cases.study("default", path, executor=executor)
    assert (executor.n_tasks, len(fits)) == (1, 4)
    assert cases.study("default", path, executor=executor).equals(fits)
    assert executor.n_tasks == 1


def test_the_study_command_resumes(stored, tmp_path, capsys):
    path = tmp_path / "study.jsonl"
    path.write_bytes(content := (stored.folder / "command.jsonl").read_bytes())
    assert main(cases.study_command(path)) == 0
    assert stored.figures["checkpoints"]["study_command"] in capsys.readouterr().out
    assert path.read_bytes() == content


@pytest.mark.parametrize(("release", "batch"), each_release(cases.batches))
def test_many_fits_resume(stored, batch, tmp_path):
    executor, folder = Counting(), shutil.copytree(stored.folder / batch, tmp_path / "b")
    fits = cases.batch(stored.release, batch, folder, executor=executor)
    assert executor.n_tasks == 0
    found = {name: cases.plain_groups(idata) for name, idata in fits.items()}
    assert_holds(found, stored.figures["checkpoints"][batch], tolerance=0)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_many_fits_that_were_cut_short_fit_only_the_rest(stored_by, release, tmp_path):
    executor = Counting()
    folder = shutil.copytree(stored_by[release, "5"].folder / "batch", tmp_path / "b")
    (folder / "fit_0.nc").unlink()
    fits = cases.batch(release, "batch", folder, executor=executor)
    assert fits["complete"].posterior.sizes["draw"] == 20
    cases.batch(release, "batch", folder, executor=executor)
    assert executor.n_tasks == 1
