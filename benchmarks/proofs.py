"""The CPU time of `exhaustive` at full power, and how often it proves the optimum.

python benchmarks/proofs.py
python benchmarks/proofs.py --layouts 10 --against /path/to/other/.venv/bin/python
"""

import argparse
import json
import math
import statistics
import subprocess
import sys
import time
from typing import NamedTuple

from timing import drawn

import d2denv
from d2denv.baselines import exhaustive_search


class Case(NamedTuple):
    """A kind of problem. `--against` runs it only if `is_compared`: old releases are too slow."""

    env_id: str
    keywords: dict[str, float | str]
    time_limit_s: float = 30.0
    is_compared: bool = False


class Timing(NamedTuple):
    """The time and result of one search."""

    cpu_s: float
    proven: bool
    value: float


PAIRS = "D2DPairs-v0"
CASES = {
    "cache": Case("D2DCache-v0", {"power_control": "full"}, is_compared=True),
    "30": Case(PAIRS, {"num_links": 30}, is_compared=True),
    "36": Case(PAIRS, {"num_links": 36}, is_compared=True),
    "50": Case(PAIRS, {}),
    "50:30-70m": Case(PAIRS, {"min_distance_m": 30, "max_distance_m": 70}),
    "50:10-50m": Case(PAIRS, {"min_distance_m": 10, "max_distance_m": 50}),
    "50:30m": Case(PAIRS, {"min_distance_m": 30, "max_distance_m": 30}),
    "70": Case(PAIRS, {"num_links": 70, "field_side_m": 500 * math.sqrt(70 / 50)}, 60.0),
}


def measure(name: str, layouts: int) -> list[Timing]:
    """Search the layouts of seeds 0 to `layouts` - 1, once the compiled code is loaded."""
    case = CASES[name]
    d2denv.compile_kernels()
    exhaustive_search(drawn(1, PAIRS, num_links=29)[0])
    timings = []
    for problem in drawn(layouts, case.env_id, **case.keywords):
        start_s = time.process_time()
        result = exhaustive_search(problem, case.time_limit_s)
        timings.append(Timing(time.process_time() - start_s, result.proven, result.value))
    return timings


def measure_with(python: str, name: str, layouts: int) -> list[Timing]:
    """Run `measure` in another interpreter, which has another version of d2denv."""
    command = [python, __file__, "--json", "--cases", name, "--layouts", str(layouts)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return [Timing(*one) for one in json.loads(output)]


def median_s(timings: list[Timing]) -> float:
    """Return the median CPU time."""
    return statistics.median(one.cpu_s for one in timings)


def summary(timings: list[Timing]) -> str:
    """Describe the number of proofs, and the median and longest times."""
    proofs = sum(one.proven for one in timings)
    longest_s = max(one.cpu_s for one in timings)
    times = f"median {1e3 * median_s(timings):9.2f} ms, longest {longest_s:6.2f} s"
    return f"{proofs:4} of {len(timings)} proven, {times}"


def main() -> None:
    """Print one line for each case, and one more for each comparison."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--layouts", type=int, default=40, help="for each case")
    parser.add_argument("--against", metavar="PYTHON", help="the interpreter of another version")
    parser.add_argument("--json", action="store_true", help="print every search's time")
    arguments = parser.parse_args()
    for name in arguments.cases:
        ours = measure(name, arguments.layouts)
        print(json.dumps(ours) if arguments.json else f"{name:10}{summary(ours)}", flush=True)
        if arguments.against and CASES[name].is_compared:
            theirs = measure_with(arguments.against, name, arguments.layouts)
            ratio = median_s(theirs) / median_s(ours)
            print(f"{'  other':10}{summary(theirs)}; we are {ratio:.1f} times as fast", flush=True)
            for one, other in zip(ours, theirs, strict=True):
                if one.proven and other.proven and not math.isclose(one.value, other.value):
                    sys.exit(f"the proven optima differ: {one.value} and {other.value}")


if __name__ == "__main__":
    main()
