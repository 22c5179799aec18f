"""The time of `reset` against `cache_size`: `python benchmarks/large_caches.py`."""

import time
import timeit

import d2denv
from d2denv.core.env import D2DCacheEnv


def main() -> None:
    """Print the least CPU time of ten resets, with 300 users and 1,000 files."""
    d2denv.compile_kernels()
    for cache_size in (10, 100, 1000):
        env = D2DCacheEnv(cache_size=cache_size)
        times_s = timeit.repeat(env.reset, timer=time.process_time, repeat=10, number=1)
        print(f"cache_size={cache_size}: {1e3 * min(times_s):.2f} ms")


if __name__ == "__main__":
    main()
