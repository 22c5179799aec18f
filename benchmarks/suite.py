"""The CPU time of both tiers of tests, divided by that of `make test` in another checkout.

python benchmarks/suite.py /path/to/other/checkout

Each checkout starts with empty caches. Run `make .venv/installed` in both first.
"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path


def cpu_times_s(checkout: Path, *targets: str) -> list[float]:
    """Make each target in turn, with one cache. Return the CPU time that has passed after each."""
    start = os.times()
    times_s = []
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache}
        for target in targets:
            if subprocess.run(["make", target], cwd=checkout, env=variables).returncode:
                print(f"`make {target}` FAILED in {checkout}")
            now = os.times()
            user_s = now.children_user - start.children_user
            times_s.append(user_s + now.children_system - start.children_system)
    return times_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    [theirs_s] = cpu_times_s(parser.parse_args().other, "test")
    ours = cpu_times_s(Path(__file__).parents[1], "test", "test-slow")
    for title, ours_s in zip(("make test", "both tiers"), ours, strict=True):
        print(f"{title:12}{ours_s:6.0f} CPU-s against {theirs_s:.0f}: {ours_s / theirs_s:.2f}")
