"""A run's latest checkpoint, and the previous checkpoint as a backup."""

import io
import pickle
import sys
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypedDict

import torch

from d2denv import __version__
from d2denv.support.atomic import write_together

from .trainer import Provenance

FORMAT_VERSION = 1
LATEST = "checkpoint.pt"
PREVIOUS = "checkpoint.previous.pt"

# What reading a damaged or foreign file can raise.
_READ_ERRORS = (
    *(RuntimeError, EOFError, OSError, LookupError, TypeError, ValueError),
    *(pickle.UnpicklingError, zipfile.BadZipFile, zlib.error),
)


class CurvePoint(TypedDict):
    """The validation score, `reward`, after so many PPO steps and seconds of training."""

    steps: int
    seconds: float
    reward: float


class Checkpoint(TypedDict, total=False):
    """The state of a run. The keys are a stored format, and older checkpoints lack some of them."""

    format_version: int
    recipe: dict[str, Any]
    env_module: str | None
    steps: int
    imitated_phases: int
    earlier_timesteps: list[int]
    """The earlier values of --timesteps. Each had its own learning-rate schedule."""
    material: Provenance
    started_from: Mapping[str, object] | None
    """The description of the agent in --start-from."""
    history: list[CurvePoint]
    policy: dict[str, torch.Tensor]
    optimizer: dict[str, object]
    torch_rng: torch.Tensor
    phase_generator: Mapping[str, Any]
    """The state of the random number generator that draws the training phases."""


class Checkpoints:
    """The two checkpoint files in a run's folder."""

    def __init__(self, folder: Path) -> None:
        self._latest = folder / LATEST
        self._previous = folder / PREVIOUS
        self._last_good: bytes | None = None

    def save(self, state: Checkpoint) -> None:
        """Write `state` as the latest checkpoint, and keep the last intact one as the backup."""
        file = io.BytesIO()
        torch.save({"format_version": FORMAT_VERSION, "d2denv_version": __version__, **state}, file)
        files = {self._previous: self._last_good, self._latest: file.getvalue()}
        write_together({path: data for path, data in files.items() if data is not None})
        self._last_good = file.getvalue()

    def exist(self) -> bool:
        """Whether the folder holds either checkpoint."""
        return self._latest.is_file() or self._previous.is_file()

    def load(self) -> Checkpoint:
        """Return the latest checkpoint, or the backup if the latest is damaged.

        Raises:
            ValueError: Neither file is an intact checkpoint in a known format.
        """
        if not self.exist():
            raise ValueError(f"--resume needs {self._latest}, which does not exist")
        if saved := self._read(self._latest):
            return saved
        if saved := self._read(self._previous):
            message = f"{self._latest} is damaged; continuing from {PREVIOUS}"
            print(f"{message}, at step {saved['steps']:,}", file=sys.stderr)
            return saved
        raise ValueError(f"{self._latest} is cut off, or is not a checkpoint of d2denv")

    def _read(self, path: Path) -> Checkpoint | None:
        try:
            data = path.read_bytes()
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if archive.testzip() is not None:  # torch writes checksums, but never checks them
                    return None
            saved: Checkpoint = torch.load(io.BytesIO(data), weights_only=True)
            version = saved["format_version"]
        except _READ_ERRORS:
            return None
        if version != FORMAT_VERSION:
            raise ValueError(
                f"{path} has format_version {version}; this d2denv reads {FORMAT_VERSION}"
            )
        self._last_good = data
        return saved
