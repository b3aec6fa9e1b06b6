import functools
import multiprocessing
import os
import signal
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from pandas.testing import assert_frame_equal

import pymc_epl as epl
from pymc_epl import study
from pymc_epl.batch.executors import run_all
from tests.batch.helpers import SMALL, Serial, samples


def run(tasks, kept, executor):
    options = {"describe": "task {}".format, "n_finished": 0, "progressbar": False}
    run_all(dict(enumerate(tasks)), kept.__setitem__, executor=executor, **options)


def test_the_default_processes_match_a_serial_run(serial_fits):
    assert_frame_equal(study.recovery(**SMALL), serial_fits, check_exact=True)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ThreadPoolExecutor(3),
        lambda: ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")),
    ],
    ids=["threads", "spawn"],
)
def test_a_given_executor_matches_a_serial_run_and_stays_open(make, serial_fits):
    with make() as executor:
        fits = study.recovery(**SMALL | {"n_items": 4}, executor=executor)
        assert executor.submit(abs, -1).result() == 1
    assert_frame_equal(fits, serial_fits[:6], check_exact=True)


def test_the_default_is_other_processes():
    kept = {}
    run([os.getpid], kept, None)
    assert kept[0] != os.getpid()


def test_a_worker_that_dies_is_explained():
    with pytest.raises(ChildProcessError, match="ended abruptly"):
        run([functools.partial(os._exit, 1)], {}, None)


def test_an_error_names_its_task_and_finished_results_are_kept():
    kept = {}
    with pytest.raises(ZeroDivisionError, match="While fitting task 1"):
        run([lambda: "a", lambda: 1 / 0, lambda: "c"], kept, Serial())
    assert kept == {0: "a", 2: "c"}


def test_an_error_cancels_the_tasks_that_wait():
    release, started = threading.Event(), []
    with ThreadPoolExecutor(1) as executor:
        with pytest.raises(ZeroDivisionError):
            run([lambda: 1 / 0, release.wait, lambda: started.append(2)], {}, executor)
        release.set()
    assert not started


def test_a_warning_on_a_worker_is_repeated_with_its_task():
    warn = functools.partial(warnings.warn, "Poor mixing.", epl.analysis.ConvergenceWarning)
    with pytest.warns(epl.analysis.ConvergenceWarning, match="For task 1: Poor mixing."):
        run([os.getpid, warn], {}, None)


def test_a_chain_cut_short_by_ctrl_c_is_not_a_result():
    def interrupt(trace, draw):
        if draw.draw_idx == 150:
            signal.raise_signal(signal.SIGINT)

    kept = {}
    task = functools.partial(
        epl.fit, *samples(1), tune=50, chains=1, callback=interrupt, quiet=True
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run([task], kept, Serial())
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert not kept


def test_an_interrupted_study_hands_over_its_finished_rows(serial_fits):
    with pytest.raises(KeyboardInterrupt) as raised:
        study.recovery(**SMALL, executor=Serial(limit=2))
    assert_frame_equal(raised.value.results, serial_fits[:2], check_exact=True)
