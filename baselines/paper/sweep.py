"""Measuring points in parallel, and keeping each one so that a killed run can resume."""

import hashlib
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from d2denv.support.files import atomic_file

from ..evaluation.versions import code_digest
from ..evaluation.workers import Workers
from .points import Point, Samples

FORMAT_VERSION = 1


class Sweep:
    """Measures the points of figures, and keeps each result in a file.

    Args:
        folder: Where the results are kept.
        workers: The processes that measure.
        seed: Fixes the phases.
        phases_share: The fraction of a full run's phases to use.
    """

    def __init__(
        self, folder: Path, workers: Workers, seed: int = 0, phases_share: float = 1.0
    ) -> None:
        self._folder = folder
        self._workers = workers
        self.seed = seed
        self._phases_share = phases_share

    def phases(self, full_count: int) -> int:
        """Return the number of phases to use where a full run uses `full_count`."""
        return max(2, round(full_count * self._phases_share))

    def measure(self, points: Sequence[Point], title: str) -> list[Samples]:
        """Return each point's samples. Only points that are not yet in the folder are measured."""
        paths = [self._path(point) for point in points]
        results = {path: _load(path) for path in paths}
        missing = {
            path: point for path, point in zip(paths, points, strict=True) if not results[path]
        }
        for index, samples in self._workers.finish(list(missing.values()), title):
            path = list(missing)[index]
            results[path] = samples
            with atomic_file(path) as file:
                np.savez_compressed(
                    file, allow_pickle=False, format_version=FORMAT_VERSION, **samples
                )
        return [results[path] for path in paths]

    def _path(self, point: Point) -> Path:
        digest = hashlib.sha256((code_digest() + point.identity()).encode())
        return self._folder / f"{digest.hexdigest()[:32]}.npz"


def _load(path: Path) -> Samples:
    try:
        with path.open("rb") as file:
            samples = dict(np.load(file, allow_pickle=False))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return {}  # never measured, or damaged: either way it is measured now
    return samples if samples.pop("format_version", None) == FORMAT_VERSION else {}
