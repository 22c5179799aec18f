"""Running a network on one thread."""

import functools
from contextlib import AbstractContextManager

import threadpoolctl  # type: ignore[import-untyped]

_thread_pools = functools.cache(threadpoolctl.ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[object]:
    """Threads do not pay for one phase, and their number could change the rounding."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limit
