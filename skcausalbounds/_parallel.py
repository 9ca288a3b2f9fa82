"""Run independent jobs through joblib, in order, and show the progress of long work."""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

T = TypeVar("T")
_QUIET_SECONDS, _TICK = 2.0, 0.5


def n_workers(n_jobs: int | None) -> int:
    """The workers that ``n_jobs`` stands for under the joblib backend in force."""
    return int(effective_n_jobs(n_jobs))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread, whose sums round alike in every worker."""
    return _thread_pools().limit(limits=1, user_api="blas")


@contextmanager
def running(label: str, verbose: int) -> Iterator[None]:
    """If ``verbose``, show a clock once the work is slow. A search has no steps to count."""
    if not verbose:
        yield
        return
    done = threading.Event()

    def tick() -> None:
        if not done.wait(_QUIET_SECONDS):
            with tqdm(desc=label, bar_format="{desc}: {elapsed}", leave=False) as clock:
                while not done.wait(_TICK):
                    clock.refresh()

    (thread := threading.Thread(target=tick, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _run(function: Callable[[Any], T], job: Any, parent: int) -> T:
    """Ctrl-C reaches every worker, but it is for the parent to end them."""
    if os.getpid() != parent and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    return function(job)


def run_jobs(
    function: Callable[[Any], T],
    jobs: Sequence[Any],
    n_jobs: int | None,
    label: str | None = None,
    sizes: Sequence[int] | None = None,
) -> list[T]:
    """``function`` of each job. With a ``label``, a bar on standard error counts ``sizes``."""
    sizes = sizes or [1] * len(jobs)
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # a backend that returns everything at once
        parallel = Parallel(n_jobs=n_jobs)
    results = []
    with tqdm(total=sum(sizes), desc=label, disable=label is None) as bar, parallel:
        for result, size in zip(
            parallel(delayed(_run)(function, job, os.getpid()) for job in jobs), sizes, strict=True
        ):
            results.append(result)
            bar.update(size)
    return results
