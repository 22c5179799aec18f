"""Running jobs on local cores or on a dask.distributed cluster."""

import contextlib
import functools
import os
import signal
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

import cloudpickle  # type: ignore[import-untyped]
import joblib
from joblib.externals.loky import ProcessPoolExecutor  # type: ignore[import-untyped]

from .. import __version__
from ..support import checks
from ..support.importing import require_extra
from ..support.processes import exit_with_parent
from ..support.source import code_digest
from .spare_cores import run_with_help
from .tables import progress_bar

Result = TypeVar("Result")

_MOST_HELPERS = 3  # each needs a few hundred megabytes, and nobody asked for them
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_CONNECT_TIMEOUT_S = 5
_FIRST_WORKER_TIMEOUT_S = 20


class Workers(contextlib.AbstractContextManager["Workers"]):
    """Runs jobs in local processes or on a cluster. Use it in a `with` statement.

    Args:
        processes: The number of local processes. With 1 the jobs run in this process, and -1 uses
            every core. With None they run in this process too, and up to three others help if
            there are cores to spare. A job may then run twice.
        dask: The address of a dask.distributed scheduler, whose workers then run the jobs.
        progress: Whether to show a progress bar on standard error.

    Raises:
        ConnectionError: The scheduler does not answer, or has no workers.
        ValueError: `processes` is out of range, or a dask worker has another version of d2denv.
    """

    def __init__(
        self, processes: int | None = 1, dask: str | None = None, progress: bool = False
    ) -> None:
        if processes not in (-1, None):  # users give this number as `jobs`
            processes = checks.whole_number("jobs (or -1 for every core)", processes, 1, 1024)
        self._processes = processes or 1
        self._num_helpers = 0 if processes else min(joblib.cpu_count() - 1, _MOST_HELPERS)
        self._helpers: Any = None
        self.progress = progress
        self._client = None if dask is None else _connect(dask)

    def __exit__(self, *exception: object) -> None:
        if self._client is not None:
            self._client.close()
        if self._helpers is not None:
            self._helpers.shutdown(kill_workers=True)

    def finish(
        self, jobs: Sequence[Callable[[], Result]], title: str, sizes: Sequence[int] = ()
    ) -> Iterator[tuple[int, Result]]:
        """Run the jobs. Local processes start them in order.

        Args:
            jobs: Functions without arguments, which cloudpickle can send to another process.
            title: The text beside the progress bar.
            sizes: How far each job advances the progress bar; 1 by default.

        Yields:
            The index and the result of each job, as it finishes.

        Raises:
            ChildProcessError: A local worker process was killed.
            ConnectionError: The cluster failed.
        """
        sizes = sizes or [1] * len(jobs)
        with (
            progress_bar(self.progress and len(jobs) > 0) as bar,
            contextlib.closing(self._run(jobs)) as results,
        ):
            counter = bar.add_task(title, total=sum(sizes))
            for index, result in results:
                bar.advance(counter, sizes[index])
                yield index, result

    def gather(
        self, jobs: Sequence[Callable[[], Result]], title: str, sizes: Sequence[int] = ()
    ) -> list[Result]:
        """Like `finish`, but wait for all results and return them in the order of the jobs."""
        results = dict(self.finish(jobs, title, sizes))
        return [results[index] for index in range(len(jobs))]

    def _run(self, jobs: Sequence[Callable[[], Result]]) -> Generator[tuple[int, Result]]:
        if self._client is not None:
            return self._run_on_cluster(self._client, jobs)
        if self._num_helpers and len(jobs) > 1:
            self._helpers = self._helpers or ProcessPoolExecutor(
                self._num_helpers,
                initializer=_start_worker,
                initargs=(os.getpid(),),
                env=_ONE_THREAD,
            )
            return run_with_help(jobs, self._helpers, self._num_helpers)
        return self._run_locally(jobs)

    def _run_locally(self, jobs: Sequence[Callable[[], Result]]) -> Generator[tuple[int, Result]]:
        parallel = joblib.Parallel(
            self._processes,
            return_as="generator_unordered",
            max_nbytes=None,
            initializer=_start_worker,
            initargs=(os.getpid(),),
        )
        try:
            yield from parallel(joblib.delayed(_numbered)(*item) for item in enumerate(jobs))
        except BrokenExecutor as error:
            cause = str(error).partition("\n")[0]
            raise ChildProcessError(f"a worker process was lost: {cause}") from error

    @staticmethod
    def _run_on_cluster(
        client: Any, jobs: Sequence[Callable[[], Result]]
    ) -> Generator[tuple[int, Result]]:
        from distributed import KilledWorker, as_completed
        from distributed.client import FutureCancelledError

        # Jobs travel as bytes, so that a worker that joins late is checked before it opens one.
        submit = functools.partial(client.submit, _version_guard(), pure=False)
        futures = [
            submit(cloudpickle.dumps(functools.partial(_numbered, *item)))
            for item in enumerate(jobs)
        ]
        try:
            for future in as_completed(futures, loop=client.loop):  # type: ignore[no-untyped-call]
                yield cloudpickle.loads(future.result())
        except (FutureCancelledError, KilledWorker) as error:
            raise ConnectionError(f"the dask cluster failed during the run: {error}") from error


def _start_worker(parent_id: int) -> None:
    """A terminal sends Ctrl-C to every process. Only the parent reacts, and it ends the workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with_parent(parent_id)


def _numbered(index: int, job: Callable[[], Result]) -> tuple[int, Result]:
    return index, job()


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
    """A function that runs a pickled job, unless its worker has another d2denv than ours.

    cloudpickle sends a nested function as code, so it also runs where d2denv is older or missing.
    """
    our_version = __version__
    our_digest = code_digest()

    def guarded(job: bytes | None) -> bytes | None:
        import contextlib

        found = "no d2denv"
        digest = None
        with contextlib.suppress(ImportError):
            import d2denv

            found = f"d2denv {d2denv.__version__}"
            from d2denv.support import source

            digest = source.code_digest()
        if (found, digest) != (f"d2denv {our_version}", our_digest):
            raise ValueError(
                f"a dask worker has another version of d2denv ({found}, code {str(digest)[:8]}) "
                f"than this machine (d2denv {our_version}, code {our_digest[:8]}), and could give "
                "other numbers; install the same one, and restart the workers"
            )
        return None if job is None else bytes(cloudpickle.dumps(cloudpickle.loads(job)()))

    return guarded
