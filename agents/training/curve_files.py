"""Learning curves on disk: the CSV that each run writes, and the files of other trainers."""

import csv
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from d2denv import __version__
from d2denv.support import checks
from d2denv.support.files import write_csv
from d2denv.support.importing import require_extra

from ..loading import PathLike

FORMAT_VERSION = 1
RUN_CURVE = "learning_curve.csv"
# A run of an earlier release has its curve only in its checkpoint.
_FILES_BY_PREFERENCE = (RUN_CURVE, "evaluations.npz", "checkpoint.pt")


@dataclass(frozen=True, eq=False)
class Curve:
    """The scores of one training run, with one seed, in the order in which they were measured.

    Args:
        steps: (points,) the environment steps before each score. Several scores at step 0 mean
            that the run began with a warm start.
        rewards: (points,) the scores.
        seconds: (points,) the training time before each score, if it is known.
        unit: The unit of the scores, such as "bit/s/Hz" or "% of the optimum", if it is known.
        validation: A text that differs between runs that may have been scored on other phases.

    Raises:
        ValueError: The lengths differ, a value is not finite, or the steps or seconds fall.
    """

    steps: ArrayLike
    rewards: ArrayLike
    seconds: ArrayLike | None = None
    unit: str | None = None
    validation: str | None = None

    def __post_init__(self) -> None:
        for name in ("steps", "rewards", *["seconds"] * (self.seconds is not None)):
            values = np.asarray(getattr(self, name), float)
            if values.ndim != 1 or not 0 < len(values) == np.size(self.steps):
                raise ValueError(f"a curve's {name} must be one number for each of its points")
            if not np.isfinite(values).all():
                raise ValueError(f"a curve's {name} must be finite numbers")
            if name != "rewards" and (np.diff(values) < 0).any():
                raise ValueError(f"a curve's {name} must never fall; is it more than one run?")


def write_curve(path: Path, points: Sequence[Mapping[str, object]], **about_run: object) -> None:
    """Write one row for each point. Each row repeats the values of `about_run`."""
    versions = {"format_version": FORMAT_VERSION, "d2denv_version": __version__}
    write_csv(path, [{**point, **about_run, **versions} for point in points])


def read_curves(path: PathLike) -> list[Curve]:
    """Read the learning curve of one run, or those of all the runs in a folder.

    Args:
        path: A run's folder, a folder of such folders, the `evaluations.npz` of SB3's
            `EvalCallback`, or a CSV with the columns `steps` and `reward`. The CSV may also have
            `seconds` and `unit`. A score of SB3 is the mean return of its evaluation episodes.

    Returns:
        One curve for each run.

    Raises:
        ValueError: There is no curve, or a file is damaged or has a later format.
    """
    path = Path(path)
    if path.is_file():
        return [_read_file(path)]
    if not path.is_dir():
        raise ValueError(f"{path} does not exist")
    if file := _curve_file(path):
        return [_read_file(file)]
    files = {one: _curve_file(one) for one in sorted(path.glob("[!.]*")) if one.is_dir()}
    if not any(files.values()):
        raise ValueError(f"{path} and its folders hold neither {RUN_CURVE} nor evaluations.npz")
    for folder, file in files.items():
        if file is None:  # it may be a seed that crashed, without which the others look better
            warnings.warn(f"{folder} holds no curve, and is left out", stacklevel=2)
    return [_read_file(file) for file in files.values() if file]


def _curve_file(folder: Path) -> Path | None:
    return next((folder / name for name in _FILES_BY_PREFERENCE if (folder / name).is_file()), None)


def _read_file(path: Path) -> Curve:
    try:
        return {".npz": _read_sb3, ".pt": _read_checkpoint}.get(path.suffix, _read_csv)(path)
    except (ValueError, TypeError, EOFError, csv.Error, zipfile.BadZipFile) as error:
        raise ValueError(f"{path} cannot be read as a learning curve: {error}") from error


def _read_sb3(path: Path) -> Curve:
    with path.open("rb") as file, np.load(file) as arrays:
        if not {"timesteps", "results"} <= set(arrays):
            raise ValueError("it lacks the arrays timesteps and results of SB3's EvalCallback")
        return Curve(arrays["timesteps"], arrays["results"].mean(axis=1))


def _read_checkpoint(path: Path) -> Curve:
    require_extra("agents", f"reading {path}")
    from .checkpoints import Checkpoints

    points = Checkpoints(path.parent).load()["history"]
    return Curve(*np.transpose([(one["steps"], one["reward"], one["seconds"]) for one in points]))


def _read_csv(path: Path) -> Curve:
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file, restval="", skipinitialspace=True))
    if not rows or not {"steps", "reward"} <= rows[0].keys():
        raise ValueError("it needs the columns steps and reward, and at least one row")
    first = rows[0]
    if (version := first.get("format_version", "1")) != str(FORMAT_VERSION):
        raise checks.bad_value("format_version", version, "1 (a later one needs a later d2denv)")
    for name in ("seed", "unit"):
        if len({row.get(name) for row in rows}) > 1:
            raise ValueError(f"its rows differ in {name}; give each run a file of its own")
    steps, rewards, *seconds = (
        [float(row[name]) for row in rows]
        for name in ("steps", "reward", "seconds")
        if name in first
    )
    unit = first.get("unit") or None
    return Curve(steps, rewards, seconds[0] if seconds else None, unit, first.get("validation"))
