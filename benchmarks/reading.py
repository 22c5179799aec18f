"""The time and memory of the readers. With the argument `traces`, only those of traces run."""

import gzip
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
from d2denv.readers import read_problems, read_requests
path, unit = sys.argv[1:]
start_s = time.process_time()
count = len(read_requests(path)) if unit == "requests" else sum(1 for _ in read_problems(path))
print(count, time.process_time() - start_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
_REQUESTS = 10_000_000
_ROWS_PER_WRITE = 500_000
_FIRST_TIME_S = 1_400_000_000


def _hdf5(path: Path, gains: Floats) -> None:
    with h5py.File(path, "w") as file:
        file["gain"] = gains


STACKS: dict[str, Callable[[Path, Floats], None]] = {
    "stack.npy": np.save,
    "stack.npz": np.savez,
    "stack.h5": _hdf5,
    "stack.mat": lambda path, gains: scipy.io.savemat(path, {"gain": np.moveaxis(gains, 0, -1)}),
}


# Each trace's header, and its row. The log is sorted, and nearly all of its long ids differ.
TRACES = {
    "ratings.dat": ("", "{user}::{film}::4::{time}\n"),
    "dates.csv": ("user_id,item_id,timestamp\n", "{user},{film},{date}\n"),
    "cdn.log.gz": ("", "{row} {user:x}{time:x}{film:016x} 48213\n"),
}


def write_trace(path: Path, header: str, row: str, generator: np.random.Generator) -> None:
    """Write ten million requests, at random times in a year."""
    with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w") as file:
        file.write(header)
        for first in range(0, _REQUESTS, _ROWS_PER_WRITE):
            users, films, times = generator.integers(30_000_000, size=(3, _ROWS_PER_WRITE))
            times += _FIRST_TIME_S
            dates = times.astype("datetime64[s]").astype(str)
            columns = (column.tolist() for column in (users, films % 50_000, times, dates))
            file.writelines(
                row.format(row=first + at, user=user, film=film, time=time, date=date)
                for at, (user, film, time, date) in enumerate(zip(*columns, strict=True))
            )


def measure(path: Path, unit: str = "problems") -> None:
    """Read all problems or requests in a new process, and delete the file."""
    # A child inherits its parent's peak memory, so a small shell is put between them.
    command = ["sh", "-c", '"$0" -c "$1" "$2" "$3"; exit', sys.executable, _READ, str(path), unit]
    printed = subprocess.run(command, check=True, capture_output=True).stdout
    count, time_s, peak_kb = map(float, printed.split())
    size = f"{path.stat().st_size / 1e6:7,.0f} MB, {count:10,.0f} {unit}"
    print(f"{path.name:11} {size}: {time_s:5.1f} CPU s, peak {peak_kb / 1e3:,.0f} MB", flush=True)
    path.unlink()


def main() -> None:
    """Print one line for each file. Writing the files needs 2 GB of disk and 4 GB of memory."""
    generator = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for name, (header, row) in TRACES.items():
            write_trace(Path(folder, name), header, row, generator)
            measure(Path(folder, name), "requests")
        if sys.argv[1:] == ["traces"]:
            return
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
