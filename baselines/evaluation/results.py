"""The result of an evaluation, and its saved forms."""

import dataclasses
import importlib.metadata
import json
import os
import platform
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from d2denv import __version__
from d2denv.scenario import Scenario
from d2denv.support.files import write_csv, write_json

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Row:
    """One scheduler's means over phases. Each `_ci` is half of a 95% interval."""

    name: str
    settings: dict[str, Any]
    throughput: float
    throughput_ci: float | None
    percent_of_reference: float | None
    """Of the reward: throughput, or links served if that is the objective."""
    percent_of_reference_ci: float | None
    links_served: float
    links_served_ci: float | None
    percent_repaired: float
    download_time_s: float
    decision_time_s: float
    """The median."""
    percent_proven: float | None
    """For an exact search, the share of phases that it finished in time."""
    rewards: list[float] = field(repr=False)
    """Each episode's mean reward, for paired comparisons."""


@dataclass(frozen=True)
class Reference:
    """What the rows are a percentage of."""

    name: str
    """"optimum" if it is proven on every phase, else "best known"."""
    reward: float
    percent_proven: float


@dataclass(frozen=True)
class Evaluation:
    """Every row, best first. `evaluation["greedy"]` picks one."""

    scenario: Scenario
    seed: int
    seeds: range
    tuning_seeds: range
    channels: int
    time_limit_s: float | None
    reference: Reference
    rows: list[Row]

    def __getitem__(self, name: str) -> Row:
        return {row.name: row for row in self.rows}[name]

    def to_dict(self) -> dict[str, Any]:
        """The content of the JSON file."""
        return {
            "format_version": FORMAT_VERSION,
            "env_id": "D2DCache-v0",
            "scenario": self.scenario.record(),
            "seed": self.seed,
            "episodes": len(self.seeds),
            "first_seed": self.seeds.start,
            "tuning_episodes": len(self.tuning_seeds),
            "first_tuning_seed": self.tuning_seeds.start,
            "channels": self.channels,
            "time_limit_s": self.time_limit_s,
            "versions": versions(),
            "reference": dataclasses.asdict(self.reference),
            "rows": [dataclasses.asdict(row) for row in self.rows],
        }

    def save_json(self, path: str | os.PathLike[str]) -> None:
        """Write everything, atomically."""
        write_json(Path(path), self.to_dict())

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one line for each scheduler, atomically; each line also describes the run."""
        document = self.to_dict()
        rows = document.pop("rows")
        run: dict[str, Any] = {}
        for name, value in document.items():
            parts = value if isinstance(value, dict) else {"": value}
            run |= {f"{name}.{part}".rstrip("."): cell for part, cell in parts.items()}
        for row in rows:
            del row["rewards"]
            row["settings"] = json.dumps(row["settings"])
        write_csv(Path(path), [row | run for row in rows])


def versions() -> dict[str, str]:
    """The versions of all that a result can depend on."""
    found = {"d2denv": __version__, "python": platform.python_version()}
    for package in ("gymnasium", "numba", "numpy", "scipy", "torch", "stable-baselines3"):
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    return found
