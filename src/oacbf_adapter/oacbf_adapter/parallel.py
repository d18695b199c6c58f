"""Run independent tasks on this machine's cores or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import cache
from itertools import islice
from typing import TypeVar

from rich import progress
from rich.console import Console
from threadpoolctl import ThreadpoolController

from oacbf_controller.config.extras import needs_extra
from oacbf_controller.errors import InputError, OacbfError

Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_PER_WORKER = 3
_CONNECT_SECONDS = 10
_one_at_a_time = threading.RLock()


def run_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    jobs: int | None = None,
    scheduler: str | None = None,
    label: str = "",
) -> Iterator[tuple[Item, Result]]:
    """Yield `(item, function(item))` as each finishes, with only a few in flight at a time.

    `function` must be importable by the workers and its result must depend on the item alone.
    `jobs` defaults to every core; with one job or one item no process is started. A label shows
    a progress bar on a terminal's standard error.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, got {jobs}")
    total = len(items) if isinstance(items, Sized) else None
    if total == 0:
        return
    workers = jobs or core_count()
    workers = min(workers, total or workers)
    if scheduler is None and workers == 1:
        results: Iterator[tuple[Item, Result]] = ((item, _call(function, item)) for item in items)
    else:
        results = _spread(function, iter(items), workers, scheduler)
    console = Console(stderr=True)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=os.isatty(1),
        disable=not (label and console.is_terminal),
    ) as bar:
        task = bar.add_task(label, total=total)
        for result in results:
            bar.advance(task)
            yield result


def core_count() -> int:
    """The cores that this process may use, which under a batch system are not all of them."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _spread(
    function: Callable[[Item], Result], items: Iterator[Item], jobs: int, scheduler: str | None
) -> Iterator[tuple[Item, Result]]:
    running: dict[Future[Result], Item] = {}
    with _pool(jobs) if scheduler is None else _cluster(scheduler) as (executor, workers):
        while True:
            room = _TASKS_PER_WORKER * workers() - len(running)
            for item in islice(items, max(room, 0)):
                running[executor.submit(_call, function, item)] = item
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


@contextmanager
def _pool(jobs: int) -> Iterator[tuple[Executor, Callable[[], int]]]:
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool, lambda: jobs
    except BrokenProcessPool:
        raise OacbfError("a worker process died; if memory ran out, use fewer jobs") from None
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"a scheduler {needs_extra('dask')}") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client:
        yield client.get_executor(pure=False), lambda: max(len(client.nthreads()), 1)


def _call(function: Callable[[Item], Result], item: Item) -> Result:
    # Solvers keep their buffers between calls, so the threads of a Dask worker take turns.
    with _one_at_a_time, _thread_pools().limit(limits=1, user_api="blas"):
        return function(item)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
