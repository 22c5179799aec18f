"""The time and memory of the readers, at a usual size and at ten times that."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import h5py  # type: ignore[import-untyped]
import numpy as np
import scipy.io

from d2denv.support.arrays import Floats

_READ = """
import resource, sys, time
from d2denv.readers import read_problems
start_s = time.perf_counter()
count = sum(1 for _ in read_problems(sys.argv[1]))
print(count, time.perf_counter() - start_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def _hdf5(path: Path, gains: Floats) -> None:
    with h5py.File(path, "w") as file:
        file["gain"] = gains


STACKS: dict[str, Callable[[Path, Floats], None]] = {
    "stack.npy": np.save,
    "stack.npz": np.savez,
    "stack.h5": _hdf5,
    "stack.mat": lambda path, gains: scipy.io.savemat(path, {"gain": np.moveaxis(gains, 0, -1)}),
}


def measure(path: Path) -> None:
    """Read every problem in a new process, and delete the file."""
    # A child inherits its parent's peak memory, so a small shell is put between them.
    command = ["sh", "-c", '"$0" -c "$1" "$2"; exit', sys.executable, _READ, str(path)]
    printed = subprocess.run(command, check=True, capture_output=True).stdout
    count, time_s, peak_kb = map(float, printed.split())
    size = f"{path.stat().st_size / 1e6:7,.0f} MB, {count:7,.0f} problems"
    print(f"{path.name:10} {size}: {time_s:5.1f} s, peak {peak_kb / 1e3:,.0f} MB", flush=True)
    path.unlink()


def main() -> None:
    """Print one line for each file. Writing the files needs 2 GB of disk and 4 GB of memory."""
    generator = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for links in (967, 3055):
            path = Path(folder, "gains.csv")
            np.savetxt(path, 10 ** generator.uniform(-14, -7, (links, links)), "%.2e", ",")
            measure(path)
        for count in (10_000, 100_000):
            gains = 1e-9 * generator.random((count, 50, 50))
            for name, write in STACKS.items():
                write(Path(folder, name), gains)
                measure(Path(folder, name))


if __name__ == "__main__":
    main()
