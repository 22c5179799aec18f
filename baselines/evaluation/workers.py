"""Running pieces of work on local cores or on a dask.distributed cluster."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

import cloudpickle  # type: ignore[import-untyped]
import joblib

from d2denv import __version__
from d2denv.console.terminal import progress_bar
from d2denv.support import checks
from d2denv.support.extras import require_extra
from d2denv.support.processes import exit_with_parent

from .versions import code_digest

Result = TypeVar("Result")

_CONNECT_TIMEOUT_S = 5
_FIRST_WORKER_TIMEOUT_S = 20


class Workers(contextlib.AbstractContextManager["Workers"]):
    """`jobs` processes (-1 for every core), or the cluster whose scheduler is at `dask`."""

    def __init__(self, jobs: int = 1, dask: str | None = None, progress: bool = False) -> None:
        if jobs != -1:
            jobs = checks.whole_number("jobs (or -1 for every core)", jobs, 1, 1024)
        self._jobs, self._progress = jobs, progress
        self._client = None if dask is None else _connect(dask)

    def __exit__(self, *exception: object) -> None:
        if self._client is not None:
            self._client.close()

    def finish(
        self, tasks: Sequence[Callable[[], Result]], title: str
    ) -> Iterator[tuple[int, Result]]:
        """Each task's index and result, as they finish."""
        with progress_bar(self._progress and len(tasks) > 0) as bar:
            counter = bar.add_task(title, total=len(tasks))
            for finished in self._run(tasks):
                bar.advance(counter)
                yield finished

    def gather(self, tasks: Sequence[Callable[[], Result]], title: str) -> list[Result]:
        """The results in the order of the tasks."""
        results = dict(self.finish(tasks, title))
        return [results[index] for index in range(len(tasks))]

    def _run(self, tasks: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        if self._client is None:
            parallel = joblib.Parallel(
                self._jobs,
                return_as="generator_unordered",
                max_nbytes=None,
                initializer=exit_with_parent,
                initargs=(os.getpid(),),
            )
            try:
                yield from parallel(joblib.delayed(_numbered)(*item) for item in enumerate(tasks))
            except BrokenExecutor as error:
                cause = str(error).partition("\n")[0]
                raise ChildProcessError(f"a worker process was lost: {cause}") from error
            return
        from distributed import KilledWorker, as_completed
        from distributed.client import FutureCancelledError

        # Tasks travel as bytes, so that a worker that joins late is checked before it opens one.
        submit = functools.partial(self._client.submit, _version_guard(), pure=False)
        futures = [
            submit(cloudpickle.dumps(functools.partial(_numbered, *item)))
            for item in enumerate(tasks)
        ]
        try:
            for future in as_completed(futures, loop=self._client.loop):  # type: ignore[no-untyped-call]
                yield cloudpickle.loads(future.result())
        except (FutureCancelledError, KilledWorker) as error:
            raise ConnectionError(f"the dask cluster failed during the run: {error}") from error


def _numbered(index: int, task: Callable[[], Result]) -> tuple[int, Result]:
    return index, task()


def _connect(address: str) -> Any:
    require_extra("cluster", "a dask cluster")
    import distributed

    client_type: Any = distributed.Client
    try:
        client = client_type(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no dask scheduler answers at {address!r}: {error}") from error
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_TIMEOUT_S)
    except TimeoutError as error:
        client.close()
        raise ConnectionError(f"the dask scheduler at {address!r} has no workers") from error
    try:
        client.run(_version_guard(), None)
    except ValueError:
        client.close()
        raise
    return client


def _version_guard() -> Callable[[bytes | None], bytes | None]:
    """A function that runs a pickled task, unless its worker has another d2denv than ours.

    Being nested, it travels as code, so it works where d2denv is older or missing.
    """
    our_version, our_digest = __version__, code_digest()

    def guarded(task: bytes | None) -> bytes | None:
        import contextlib

        found, digest = "no d2denv", None
        with contextlib.suppress(ImportError):
            import d2denv

            found = f"d2denv {d2denv.__version__}"
            from d2denv.baselines.evaluation import versions

            digest = versions.code_digest()
        if (found, digest) != (f"d2denv {our_version}", our_digest):
            raise ValueError(
                f"a dask worker has another version of d2denv ({found}, code {str(digest)[:8]}) "
                f"than this machine (d2denv {our_version}, code {our_digest[:8]}), and could give "
                "other numbers; install the same one, and restart the workers"
            )
        return None if task is None else bytes(cloudpickle.dumps(cloudpickle.loads(task)()))

    return guarded
