"""Running jobs in this process, while other processes take some of them off its hands.

A new process needs more than a second to start, which is too long for a short run to wait. So this
process works from the first job on, and each other process joins when it is ready, from the last
job backward. A job that fails there, for any reason, is done again here.
"""

import collections
import contextlib
import functools
import queue
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import TypeVar

from d2denv.kernels.compiler import share_compiling

Result = TypeVar("Result")


def run_with_help(
    jobs: Sequence[Callable[[], Result]], executor: Executor, num_helpers: int
) -> Generator[tuple[int, Result]]:
    """Yield the index and the result of each job, as it finishes.

    Args:
        jobs: Functions without arguments. Running one twice must do no harm.
        executor: Runs a function in one of the other processes.
        num_helpers: The number of those processes.
    """
    waiting = collections.deque(range(len(jobs)))
    unfinished = set(waiting)
    done_elsewhere: queue.SimpleQueue[tuple[int, Result] | None] = queue.SimpleQueue()

    def keep_one_busy(started: Future[None]) -> None:
        with contextlib.suppress(Exception):  # no job is left, or the helper is of no use
            started.result()
            while True:
                index = waiting.pop()
                done_elsewhere.put((index, executor.submit(share_compiling, jobs[index]).result()))
        done_elsewhere.put(None)

    def finished_elsewhere(waits: bool) -> Generator[tuple[int, Result]]:
        nonlocal num_helpers
        while unfinished and num_helpers and (waits or not done_elsewhere.empty()):
            if finished := done_elsewhere.get():
                unfinished.remove(finished[0])
                yield finished
            else:
                num_helpers -= 1

    for _ in range(num_helpers):
        try:
            started = executor.submit(_get_ready, jobs[-1])
        except (OSError, BrokenExecutor):
            num_helpers -= 1
        else:
            threading.Thread(target=keep_one_busy, args=[started], daemon=True).start()
    try:
        for index in iter(functools.partial(_pop_first, waiting), None):
            unfinished.remove(index)
            yield index, share_compiling(jobs[index])
            yield from finished_elsewhere(waits=False)
        yield from finished_elsewhere(waits=True)
        for index in sorted(unfinished):
            yield index, jobs[index]()
    finally:
        waiting.clear()


def _get_ready(job: object) -> None:
    """Receiving a job makes a process import all that the job needs."""


def _pop_first(waiting: collections.deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:  # a test before the pop would race with the helpers' threads
        return None
