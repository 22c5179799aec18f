"""Time the first table of each environment, warm and in one process: python benchmarks/tables.py"""

import os
import subprocess
import sys
from pathlib import Path

from d2denv.baselines.evaluation.tasks import TASKS

SCRIPT = Path(__file__).parents[1] / "baselines/evaluate.py"


def cpu_time_s(*flags: str) -> float:
    """Return the CPU time of `evaluate.py`, which may not reuse earlier tuned settings."""
    before = os.times()
    subprocess.run(
        [sys.executable, SCRIPT, *flags],
        env=os.environ | {"D2DENV_TUNING_CACHE": "", "OMP_NUM_THREADS": "1"},
        check=True,
        capture_output=True,
    )
    after = os.times()
    user_s = after.children_user - before.children_user
    return user_s + after.children_system - before.children_system


if __name__ == "__main__":
    times_s = []
    for env_id in sys.argv[1:] or TASKS:
        cpu_time_s("--env", env_id, "--episodes", "1")  # fills the compile cache
        times_s.append(cpu_time_s("--env", env_id))
        print(f"{env_id:22} {times_s[-1]:6.1f} s, {times_s[-1] / times_s[0]:.1f} times the first")
