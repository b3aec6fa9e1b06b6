"""Running fits on a `concurrent.futures.Executor`, and collecting them as they finish."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from pymc_epl.batch.worker import Result, Warned, end_on_interrupt, run_task
from pymc_epl.models.sampling import warnings_not_raised

Key = TypeVar("Key")
_ERRORS_LISTED = 10


def check_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor={executor!r} is not a concurrent.futures.Executor. Give one such as "
            "ProcessPoolExecutor(4), or client.get_executor() for a Dask client."
        )


@contextlib.contextmanager
def local_processes(most: int) -> Iterator[Executor]:
    """A process for each core that this one may use, up to `most`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        with ProcessPoolExecutor(min(most, cores or 1), initializer=end_on_interrupt) as pool:
            yield pool
    except BrokenProcessPool as error:
        raise ChildProcessError(
            "A worker process ended abruptly. If memory ran out, use fewer processes. In a "
            'script, put the call under `if __name__ == "__main__":`.'
        ) from error


def _progress(shown: bool) -> Progress:
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    return Progress(
        *columns, console=Console(stderr=True), disable=not shown, redirect_stdout=False
    )


def _has_result(future: Future[Any]) -> bool:
    return future.done() and not future.cancelled() and future.exception() is None


def run_all(
    tasks: Mapping[Key, Callable[[], Result]],
    keep: Callable[[Key, Result], None],
    *,
    executor: Executor | None,
    describe: Callable[[Key], str],
    n_finished: int,
    progressbar: bool,
    keep_going: bool = False,
) -> None:
    """Run the tasks, and hand each result to `keep` in this process as soon as it is there.

    After an error or an interrupt, what has finished is still kept and the rest is cancelled. With
    `keep_going`, an error is raised only once the other tasks have run.
    Warnings are repeated here at the end, as nobody watches a worker's output.
    """
    if not tasks:
        return
    pending: dict[Future[tuple[Result, Warned]], Key] = {}
    warned: dict[Key, Warned] = {}

    errors: list[tuple[Key, Exception]] = []

    def collect(future: Future[tuple[Result, Warned]]) -> None:
        key = pending[future]
        try:
            result, warned[key] = future.result()
            keep(key, result)
        except Exception as error:
            errors.append((key, error))
        del pending[future]

    def collect_finished() -> None:
        for future in list(filter(_has_result, pending)):
            collect(future)

    def repeat_warnings() -> None:
        with warnings_not_raised():
            for key in tasks:
                for category, message in warned.get(key, ()):
                    warnings.warn(f"For {describe(key)}: {message}", category, stacklevel=6)

    with contextlib.ExitStack() as stack:
        stack.callback(repeat_warnings)
        if executor is None:
            stack.callback(collect_finished)  # our pool ends its running tasks as it closes
            executor = stack.enter_context(local_processes(len(tasks)))
        try:
            # Before the bar starts its thread, which a pool that forks must not copy.
            for key, task in tasks.items():
                pending[executor.submit(run_task, task)] = key
            with _progress(progressbar) as bar:
                fits = bar.add_task("Fitting", total=n_finished + len(tasks), completed=n_finished)
                for future in as_completed(pending):
                    collect(future)
                    bar.advance(fits)
                    if errors and not keep_going:
                        break
        finally:
            for future in pending:
                future.cancel()
            collect_finished()
        if errors:
            (key, first), *others = errors
            first.add_note(f"While fitting {describe(key)}.")
            for key, error in others[:_ERRORS_LISTED]:
                first.add_note(f"It also failed for {describe(key)}: {error!r}")
            raise first
