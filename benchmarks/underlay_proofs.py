"""The CPU time of the underlay's `exhaustive`, beside that of 50 pairs in `D2DPairs-v0`.

python benchmarks/underlay_proofs.py
python benchmarks/underlay_proofs.py --cases 30x4 50x25 --cells 20
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

from proofs import PAIRS, Timing, median_s, summary
from timing import drawn

import d2denv
from d2denv import baselines
from d2denv.baselines import underlay

UNDERLAY = "D2DUnderlay-v0"
TIME_LIMIT_S = 30.0
# One layout of 50 pairs follows this many cells, so that both meet the same load on the machine.
CELLS_PER_LAYOUT = 10


def timed(search: Callable[[Any, float], baselines.SearchResult], problem: object) -> Timing:
    """Run one search."""
    start_s = time.process_time()
    result = search(problem, TIME_LIMIT_S)
    return Timing(time.process_time() - start_s, result.proven, result.value)


def main() -> None:
    """Print two lines for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=["12x4", "25x25", "20x4"], help="PAIRSxBANDS")
    parser.add_argument("--cells", type=int, default=1000, help="for each case, from seed 0")
    arguments = parser.parse_args()
    d2denv.compile_kernels()
    layouts = drawn(1 + arguments.cells // CELLS_PER_LAYOUT, PAIRS)
    timed(baselines.exhaustive_search, layouts[0])  # this loads the compiled code
    timed(underlay.exhaustive_search, drawn(1, UNDERLAY)[0])
    for case in arguments.cases:
        pairs, bands = map(int, case.split("x"))
        cells = drawn(arguments.cells, UNDERLAY, num_pairs=pairs, num_bands=bands)
        ours, of_pairs = [], []
        for index, cell in enumerate(cells):
            ours.append(timed(underlay.exhaustive_search, cell))
            if index % CELLS_PER_LAYOUT == 0:
                layout = layouts[index // CELLS_PER_LAYOUT]
                of_pairs.append(timed(baselines.exhaustive_search, layout))
        ratio = median_s(ours) / median_s(of_pairs)
        print(f"{case:10}{summary(ours)}; the median is {ratio:.2f} times that of")
        print(f"{'50 pairs':10}{summary(of_pairs)}", flush=True)


if __name__ == "__main__":
    main()
