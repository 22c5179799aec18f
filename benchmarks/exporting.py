"""Peak memory of export.py against the number of phases: `python benchmarks/exporting.py`.

It needs Linux or macOS, and 1 GB of disk space.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

_CHILD = """
import resource, sys
from d2denv.baselines import export
export.main(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


def main() -> None:
    """Export more and more phases of the default scenario to HDF5, each time in a new process."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "phases.h5")
        for phases in (1_000, 10_000, 100_000):
            command = [sys.executable, "-c", _CHILD, str(path), "--phases", str(phases)]
            output = subprocess.run(command, capture_output=True, check=True).stdout
            peak_mb = int(output.split()[-1]) * _MAXRSS_BYTES / 1e6
            file_mb = path.stat().st_size / 1e6
            print(f"{phases:>7,} phases: {peak_mb:.0f} MB of memory, {file_mb:.0f} MB file")


if __name__ == "__main__":
    main()
