"""The wall time of each id's default table, divided by that of another version's default table.

python benchmarks/tables.py --against /path/to/other/.venv/bin/python

Both versions start with empty caches, and take turns. Keep the machine idle meanwhile.
The last line divides one quick agent's time on pairs-50 by that of this version's default table.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile

from timing import seconds

from d2denv.baselines.tasks import TASKS


def table_s(python: str, cache: str, *flags: str) -> float:
    """The wall time of `evaluate.py`. It keeps compiled code in `cache`, and no tuned settings."""
    # -P keeps a d2denv in the working folder from hiding the installed one.
    command = [python, "-P", "-m", "d2denv.baselines.evaluate", *flags]
    variables = os.environ | {"NUMBA_CACHE_DIR": cache, "D2DENV_TUNING_CACHE": ""}
    return seconds(lambda: subprocess.run(command, env=variables, check=True, capture_output=True))


def report(title: str, pairs: list[tuple[float, float]]) -> None:
    """Print the medians of our times, of the other version's, and of their ratios."""
    ours_s, theirs_s = map(statistics.median, zip(*pairs, strict=True))
    ratio = statistics.median(ours / theirs for ours, theirs in pairs)
    print(f"{title:34}{ours_s:6.1f} s against {theirs_s:5.1f} s: {ratio:.2f}", flush=True)


def main() -> None:
    """Print one line for the first run, and one for each id once it is compiled."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="PYTHON", default=sys.executable)
    parser.add_argument("--ids", nargs="*", choices=TASKS, default=list(TASKS))
    parser.add_argument("--repeats", type=int, default=3, help="of each compiled run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as our_cache, tempfile.TemporaryDirectory() as their_cache:

        def in_turns(*flags: str) -> tuple[float, float]:
            ours_s = table_s(sys.executable, our_cache, *flags)
            return ours_s, table_s(arguments.against, their_cache)

        report("D2DCache-v0, empty cache", [in_turns()])
        for env_id in arguments.ids:
            table_s(sys.executable, our_cache, "--env", env_id, "--episodes", "2", "--json", "-")
            pairs = [in_turns("--env", env_id) for _ in range(arguments.repeats)]
            report(f"{env_id}, compiled", pairs)
        agent = "--benchmark", "pairs-50", "--agent", "d2denv.baselines:greedy"
        turns = [
            (table_s(sys.executable, our_cache, *agent), table_s(sys.executable, our_cache))
            for _ in range(1 + arguments.repeats)
        ]
        report("pairs-50, one quick agent", turns[1:])  # the first turn may compile


if __name__ == "__main__":
    main()
