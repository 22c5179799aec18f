"""The time and memory of the readers.

`python benchmarks/reading.py traces` measures only the traces. With `--against PYTHON`, the d2denv
of that interpreter reads each trace too, so that two versions are compared back to back.
"""

import argparse
import gzip
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import h5py  # type: ignore[import-untyped]
import numpy as np
import scipy.io

from d2denv.support.arrays import Floats

_READ = """
import resource, sys, time
from d2denv.readers import read_problems, read_requests
path, unit = sys.argv[1:]
start_s, wall_start_s = time.process_time(), time.perf_counter()
try:
    found = read_requests(path) if unit == "requests" else sum(1 for _ in read_problems(path))
except ValueError as error:
    assert "more than the limit" in str(error), error
    found = 0
times_s = time.process_time() - start_s, time.perf_counter() - wall_start_s
peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
print(*times_s, peak_mb, getattr(found, "content_sha256", found))
"""
_TOO_MANY_REQUESTS = 51_000_000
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


class Reading(NamedTuple):
    """What it cost to read a file, with the import of the libraries that this needed."""

    cpu_s: float
    wall_s: float
    peak_mb: float
    checksum: str

    def __str__(self) -> str:
        return f"{self.cpu_s:5.1f} CPU s, {self.wall_s:5.1f} s, peak {self.peak_mb:4,.0f} MB"


def read_with(python: str, path: Path, unit: str) -> Reading:
    """Read all problems or requests in a new process."""
    # A child inherits its parent's peak memory, so a small shell is put between them.
    command = ["sh", "-c", '"$0" -P -c "$1" "$2" "$3"; exit', python, _READ, str(path), unit]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    cpu_s, wall_s, peak_mb, checksum = printed.split()
    return Reading(float(cpu_s), float(wall_s), float(peak_mb), checksum)


def measure(path: Path, unit: str = "problems", against: str | None = None) -> None:
    """Print the cost of reading a file, also with the interpreter `against`, and delete it."""
    ours = read_with(sys.executable, path, unit)
    print(f"{path.name:12} {path.stat().st_size / 1e6:5,.0f} MB: {ours}", flush=True)
    if against is not None:
        theirs = read_with(against, path, unit)
        result = "the same result" if ours.checksum == theirs.checksum else "ANOTHER RESULT"
        shares = f"{ours.cpu_s / theirs.cpu_s:.2f} and {ours.peak_mb / theirs.peak_mb:.2f}"
        print(f"{'against':>21}: {theirs}; ours are {shares} of these, for {result}", flush=True)
    path.unlink()


def main() -> None:
    """Print one line for each file. Writing the files needs 2 GB of disk and 4 GB of memory."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", choices=["traces"])
    parser.add_argument("--against", metavar="PYTHON")
    arguments = parser.parse_args()
    generator = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for name, (header, row) in TRACES.items():
            write_trace(Path(folder, name), header, row, generator)
            measure(Path(folder, name), "requests", arguments.against)
        too_long = Path(folder, "too_long.csv")
        too_long.write_bytes(b"time,file\n" + b"1400000000,4711\n" * _TOO_MANY_REQUESTS)
        measure(too_long, "requests", arguments.against)
        if arguments.only:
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
