"""The result of an evaluation or a sweep, and its saved forms."""

import dataclasses
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np

from d2denv.registration import ONE_STEP_ID
from d2denv.scenario import BaseScenario
from d2denv.support import checks
from d2denv.support.files import write_csv, write_json

from . import versions as environment
from .statistics import Comparison, paired

FORMAT_VERSION = 1
SWEEP_FORMAT_VERSION = 1


class ProblemsRecord(TypedDict):
    """Says which stored problems were scored."""

    path: str | None
    sha256: str
    options: dict[str, object]
    """The options with which the file was read."""
    indices: list[int]
    """The start, stop and step of the problems' numbers in the file."""
    weighted: NotRequired[bool]


@dataclass(frozen=True)
class Row:
    """One scheduler's means over phases. Each `_ci` is half of a 95% interval."""

    name: str
    settings: dict[str, Any]
    throughput: float
    """Never weighted. With weights, `measures["weighted_sum_rate"]` is the mean reward."""
    throughput_ci: float | None
    percent_of_reference: float | None
    """Of the reward: the throughput, the weighted sum rate, or the links served."""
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
    """Each episode's mean reward, for paired comparisons. A CSV file does not keep them."""
    caveats: tuple[str, ...] = ()
    """Reasons to doubt that this is the agent's own score."""
    outside_training: str | None = None
    """How the scenario differs from those that the agent was trained on, if it does."""
    sets_powers: bool = False
    """It chose its own powers. Such a row plays by another rule, and may pass the reference."""
    measures: dict[str, float | None] = field(default_factory=dict)
    """The environment's own measures, each with its `_ci`."""
    reward_by_phase: list[float] = field(default_factory=list, repr=False)
    """Where actions have a future: the mean reward of each phase. A CSV file does not keep them."""
    is_percent_ci_reliable: bool | None = None
    """False if a few episodes make up most of the gap to the reference, or none shows a gap. The
    interval of the percentage is then too narrow. None in the results of releases that did not
    check this."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"measures": {}, "reward_by_phase": []} | state)  # an older pickle

    def to_dict(self) -> dict[str, Any]:
        """Return the row as it is saved. A check that was never made is left out."""
        fields = dataclasses.asdict(self)
        if self.is_percent_ci_reliable is None:
            del fields["is_percent_ci_reliable"]
        return fields

    def measure(self, key: str) -> tuple[float | None, float | None]:
        """A field or one of `measures`, and half of its interval if it has one."""
        known = vars(self) | self.measures
        return known[key], known.get(f"{key}_ci")


@dataclass(frozen=True)
class Reference:
    """What the rows are a percentage of."""

    name: str
    """"optimum" if it is proven on every phase, else "best known"."""
    reward: float
    percent_proven: float


@dataclass(frozen=True)
class Failure:
    """The first error of a scheduler, which therefore has no row."""

    name: str
    seed: int
    """Of `reset`."""
    phase: int
    """The number of phases that went before in that episode."""
    traceback: str

    @property
    def place(self) -> str:
        """Where to find the phase."""
        return f"at reset(seed={self.seed})" + (
            f", in phase {self.phase + 1}" if self.phase else ""
        )


@dataclass(frozen=True)
class Evaluation:
    """Every row, best first. `evaluation["greedy"]` picks one."""

    scenario: BaseScenario
    """Of the environment's own type, such as `Scenario`."""
    seed: int
    seeds: Sequence[int]
    """Of the episodes played: a range, unless the result is partial."""
    tuning_seeds: range
    channels: int
    time_limit_s: float | None
    reference: Reference
    rows: list[Row]
    failures: tuple[Failure, ...] = ()
    planned_episodes: int | None = None
    """If the run was cut short, the number that was asked for."""
    env_id: str = ONE_STEP_ID
    versions: dict[str, str] | None = None
    """Of the libraries that gave the result."""
    problems: ProblemsRecord | None = None
    """If stored problems were played: their `path`, `sha256`, `options` and `indices`."""

    def __getitem__(self, name: str) -> Row:
        return {row.name: row for row in self.rows}[name]

    @property
    def partial(self) -> bool:
        """Whether the run was cut short, so that the rows cover fewer episodes than asked for."""
        return self.planned_episodes is not None

    @property
    def is_weighted(self) -> bool:
        """Whether the links had weights, so that the reward is the weighted sum rate."""
        return bool(self.problems and self.problems.get("weighted"))

    def compare(self, a: str | Row, b: str | Row, other: "Evaluation | None" = None) -> Comparison:
        """The reward of `a` less that of `b`, paired by episode.

        `b` may be a row of `other`, an evaluation of the same episodes.
        """
        other = self if other is None else other
        mine = self._episodes()
        for name, theirs in other._episodes().items():
            if mine.get(name) != theirs:
                raise checks.bad_value(f"{name} of the other evaluation", theirs, "the same")
        return paired(np.array(self._rewards_of(a)), np.array(other._rewards_of(b)))

    def _episodes(self) -> dict[str, Any]:
        """All that fixes what was played."""
        run = {"channels": self.channels, "seeds": list(self.seeds)}
        played = self.problems and {k: v for k, v in self.problems.items() if k != "path"}
        keywords: dict[str, Any] = self.scenario.record()
        return {"env_id": self.env_id} | keywords | run | {"problems": played}

    def _rewards_of(self, row: str | Row) -> list[float]:
        if isinstance(row, Row) and row not in self.rows:
            raise ValueError(f"the row {row.name} is from another evaluation; pass that as other=")
        name = row.name if isinstance(row, Row) else row
        checks.known_names("row", [name], [one.name for one in self.rows])
        if not self[name].rewards:
            raise ValueError("a paired test needs each episode's reward, which only the JSON keeps")
        return self[name].rewards

    def to_dict(self) -> dict[str, Any]:
        """The content of the JSON file."""
        return {
            "format_version": FORMAT_VERSION,
            "env_id": self.env_id,
            "scenario": self.scenario.record(),
            "problems": self.problems,
            "seed": self.seed,
            "episodes": len(self.seeds),
            "first_seed": self.seeds[0],
            "tuning_episodes": len(self.tuning_seeds),
            "first_tuning_seed": self.tuning_seeds.start,
            "channels": self.channels,
            "time_limit_s": self.time_limit_s,
            "versions": self.versions or environment.versions(),
            "reference": dataclasses.asdict(self.reference),
            "partial": self.partial,
            "planned_episodes": self.planned_episodes,
            "finished_seeds": list(self.seeds) if self.partial else None,
            "failures": [dataclasses.asdict(failure) for failure in self.failures],
            "rows": [row.to_dict() for row in self.rows],
        }

    def csv_lines(self) -> list[dict[str, Any]]:
        """One line for each scheduler; each line also describes the run."""
        document = self.to_dict()
        rows = document.pop("rows")
        run: dict[str, Any] = {}
        for name, value in document.items():
            parts = value if isinstance(value, dict) else {"": value}
            run |= {f"{name}.{part}".rstrip("."): cell for part, cell in parts.items()}
        run["failures"] = json.dumps(run["failures"])
        for row in rows:
            del row["rewards"], row["reward_by_phase"]
            row |= {f"measures.{name}": value for name, value in row.pop("measures").items()}
            row["settings"] = json.dumps(row["settings"])
            row |= run | {"caveats": json.dumps(row.pop("caveats"))}
        return rows or [run]

    def save_json(self, path: str | os.PathLike[str]) -> None:
        """Write everything, atomically."""
        write_json(Path(path), self.to_dict())

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `csv_lines`, atomically."""
        write_csv(Path(path), self.csv_lines())


@dataclass(frozen=True)
class SweepResult:
    """One evaluation for each value of a scenario's keyword."""

    keyword: str
    evaluations: list[Evaluation]
    partial: bool = False
    """Whether the run was cut short before all values were done."""

    @property
    def values(self) -> list[Any]:
        """The keyword's value in each evaluation."""
        return [one.scenario.record()[self.keyword] for one in self.evaluations]

    def to_dict(self) -> dict[str, Any]:
        """The content of the JSON file."""
        return {
            "format_version": SWEEP_FORMAT_VERSION,
            "keyword": self.keyword,
            "values": self.values,
            "partial": self.partial,
            "evaluations": [one.to_dict() for one in self.evaluations],
        }

    def save_json(self, path: str | os.PathLike[str]) -> None:
        """Write everything, atomically."""
        write_json(Path(path), self.to_dict())

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the lines of every evaluation, atomically."""
        swept = {"sweep.keyword": self.keyword, "sweep.partial": self.partial}
        lines = [line | swept for one in self.evaluations for line in one.csv_lines()]
        write_csv(Path(path), lines, list({name: None for line in lines for name in line}))
