"""A real scheduler and three worker processes, all on loopback."""

import socket
import subprocess
import sys

import dask
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import pymc_epl as epl
from pymc_epl import study
from pymc_epl.batch.checkpoint import Checkpoint
from tests.batch.helpers import (
    SHORT_FITS,
    SMALL,
    SMALL_ARGUMENTS,
    Serial,
    have_same_draws,
    samples,
    wait_for,
)

LOOPBACK = "127.0.0.1"


def scheduler():
    # Without a dashboard there is still a server for health checks, which needs an address.
    http = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    return LocalCluster(n_workers=0, host=LOOPBACK, dashboard_address=None, scheduler_kwargs=http)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A client, and its workers' processes by name. No nanny restarts them."""
    folder = tmp_path_factory.mktemp("dask")
    with scheduler() as running, Client(running, set_as_default=False) as client:
        start = [
            *(sys.executable, "-m", "distributed.cli.dask_worker", running.scheduler_address),
            *("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"),
            *("--no-nanny", "--nthreads", "2", "--local-directory", folder),
        ]
        workers = {name: subprocess.Popen([*start, "--name", name]) for name in "abc"}
        try:
            client.wait_for_workers(3, timeout=300)
            yield client, workers
        finally:
            for process in workers.values():
                process.kill()
                process.wait()


def test_all_of_the_cluster_listens_on_loopback(cluster):
    _, workers = cluster
    for pid in [None, *(each.pid for each in workers.values() if each.poll() is None)]:
        sockets = psutil.Process(pid).net_connections()
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {LOOPBACK}


@pytest.fixture
def orphaned(cluster, monkeypatch):
    """The tasks of the busiest worker, which is killed when the first fit has been kept."""
    client, workers = cluster
    add, tasks, n_workers = Checkpoint.add, [], len(client.nthreads())

    def add_and_end_a_worker(self, record):
        add(self, record)
        if "format" not in record and not tasks:
            address, own = max(client.processing().items(), key=lambda each: len(each[1]))
            workers[client.scheduler_info()["workers"][address]["name"]].kill()
            tasks.extend(own)

    monkeypatch.setattr(Checkpoint, "add", add_and_end_a_worker)
    yield tasks
    wait_for(lambda: len(client.nthreads()) == n_workers - bool(tasks))


def test_a_study_survives_the_end_of_a_worker(cluster, orphaned, serial_fits, tmp_path):
    path = tmp_path / "study.jsonl"
    fits = study.recovery(**SMALL, executor=cluster[0].get_executor(), checkpoint=path)
    assert orphaned
    assert_frame_equal(fits, serial_fits, check_exact=True)
    assert len(path.read_text().splitlines()) == 1 + len(fits)


@pytest.mark.filterwarnings("ignore::pymc_epl.analysis.ConvergenceWarning")
def test_fit_many_survives_the_end_of_a_worker(cluster, orphaned, tmp_path):
    executor = cluster[0].get_executor()
    remote = epl.fit_many(samples(6), **SHORT_FITS, executor=executor, checkpoint=tmp_path)
    assert orphaned
    serial = epl.fit_many(samples(6), **SHORT_FITS, executor=Serial())
    assert all(have_same_draws(*pair) for pair in zip(remote, serial, strict=True))


def test_the_command_uses_a_scheduler(cluster, command, serial_fits, tmp_path):
    client, out = cluster[0], tmp_path / "fits.csv"

    def n_started():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    before = n_started()
    status, _, _ = command(*SMALL_ARGUMENTS, "--scheduler", client.scheduler.address, "--out", out)
    assert status == 0
    assert n_started() > before
    assert_frame_equal(pd.read_csv(out), serial_fits)


def test_an_address_without_a_scheduler_is_one_line(command):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        deaf.bind((LOOPBACK, 0))
        status, _, errors = command("--scheduler", f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}")
    assert status == 1
    [line] = errors.splitlines()
    assert "No Dask scheduler answers at" in line


def test_without_dask_the_extra_is_named(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, errors = command("--scheduler", "unused")
    assert status == 1
    assert "pymc-epl[dask]" in errors
