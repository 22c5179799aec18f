"""Compare `free_power` with the proven optima of Matthiesen, Hellings, Jorswieck and Utschick.

Their data is not part of this project; it is in their repository, bmatthiesen/mixed-monotonic.
The .npz file must hold `gain` (100, 20, 20), with transmitters as rows, and `optimum` (19, 100).
Row K - 2 of `optimum` is for the top-left K x K blocks, with power limits of 1, noise of 0.01 and
no minimum SINR.
"""

import functools
from pathlib import Path

import numpy as np
import tyro
from timing import seconds

from d2denv import Allocation, LinkProblem, baselines, compile_kernels

# Each published value is at most this far below the true optimum, in bit/s/Hz.
TOLERANCE = 0.01


def _allocate(problem: LinkProblem, into: list[Allocation]) -> None:
    into.append(baselines.free_power(problem))


def main(path: Path, /) -> None:
    """Print how many of the optima in the .npz file at PATH are matched, and how fast."""
    compile_kernels()
    with np.load(path) as stored:
        gains = stored["gain"]
        optima = stored["optimum"]
    baselines.free_power(LinkProblem(gains[0], 0.01, 1.0, 1e-20))  # compiles
    leads = []
    times_s = []
    print("links  matched  least lead  greatest lead  median ms  slowest ms  wmmse %")
    for size, published in enumerate(optima, 2):
        problems = [LinkProblem(gain[:size, :size], 0.01, 1.0, 1e-20) for gain in gains]
        found: list[Allocation] = []
        times_s.append([seconds(functools.partial(_allocate, one, found)) for one in problems])
        leads.append(np.array([one.throughput for one in found]) - published)
        wmmse_share = sum(baselines.wmmse(one).throughput for one in problems) / published.sum()
        print(
            f"{size:5} {np.mean(leads[-1] >= -TOLERANCE):8.0%} {leads[-1].min():11.4f} "
            f"{leads[-1].max():14.4f} {1e3 * np.median(times_s[-1]):10.1f} "
            f"{1e3 * max(times_s[-1]):11.1f} {100 * wmmse_share:8.1f}",
            flush=True,
        )
    lead = np.concatenate(leads)
    print(
        f"of {len(lead):,}: {np.sum(lead >= -TOLERANCE):,} within {TOLERANCE} or better, "
        f"{np.sum(lead > TOLERANCE)} above the proven bound, slowest {1e3 * np.max(times_s):.0f} ms"
    )


if __name__ == "__main__":
    tyro.cli(main)
