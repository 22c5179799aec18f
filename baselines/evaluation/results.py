"""The result of an evaluation or a sweep, and its saved forms."""

import dataclasses
import json
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict, cast

from d2denv.agents import ScoreWarning
from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.model.traces import TraceRecord
from d2denv.support import checks
from d2denv.support.files import write_csv, write_json

from . import versions as environment
from .rows import Row
from .statistics import Comparison, paired

if TYPE_CHECKING:
    from .report import Report

FORMAT_VERSION = 2
"""Version 2 added fields to `Row`, from `percent_ci_doubt` on. Version 1 gets their defaults."""


class ProblemsRecord(TypedDict):
    """Says which stored problems were scored."""

    path: str | None
    sha256: str
    options: dict[str, object]
    """The options with which the file was read."""
    indices: list[int]
    """The start, stop and step of the problems' numbers in the file."""
    weighted: NotRequired[bool]
    evaluation_seeds: NotRequired[list[int]]
    """If the file is an export of phases that evaluations draw, its lowest and highest seed."""


class BetterSolution(TypedDict):
    """Actions that earn more than the stored best value of a benchmark's instance."""

    instance: int
    method: str
    value: float
    actions: list[Any]


class BenchmarkRecord(TypedDict):
    """Says which benchmark was scored."""

    name: str
    checksum: str
    better_solutions: NotRequired[list[BetterSolution]]
    """A CSV file does not keep them."""


@dataclass(frozen=True)
class Reference:
    """The reward per phase that counts as 100%."""

    name: str
    """"optimum" if it is proven on every phase, and otherwise "best known"."""
    reward: float
    percent_proven: float


@dataclass(frozen=True)
class Bound:
    """A proven upper bound on every method's reward. It is no optimum, and no method's score.

    Args:
        reward: The mean of the episodes' bounds.
        reward_ci: Half the width of its 95% interval, or None for one episode.
        percent_finished: The percentage of episodes whose exact search finished. In the others
            the bound is valid, but less tight.
    """

    reward: float
    reward_ci: float | None
    percent_finished: float


@dataclass(frozen=True)
class Failure:
    """The first error that a method raised. A method that fails gets no row.

    Args:
        name: The method's name.
        seed: The seed of the episode's `reset`.
        phase: The number of earlier phases in that episode.
        traceback: The error's traceback, from the user's own code on.
    """

    name: str
    seed: int
    phase: int
    traceback: str

    @property
    def place(self) -> str:
        """Where the error happened, in words."""
        return f"at reset(seed={self.seed})" + (
            f", in phase {self.phase + 1}" if self.phase else ""
        )


class Result(ABC):
    """What an `Evaluation` and a `SweepResult` share. `print(result)` shows the table."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the content of the JSON file."""

    @abstractmethod
    def csv_lines(self) -> list[dict[str, object]]:
        """Return one line per method, by column name. Each line also describes the run."""

    def __str__(self) -> str:
        return str(self.report())

    def report(self, rows: Collection[str] | None = None, against: str | None = None) -> "Report":
        """Choose what to show as text, Markdown, LaTeX or a plot.

        Args:
            rows: The names of the methods to show. By default, all rows and columns are shown.
            against: The method over which each other method's paired lead is given.

        Returns:
            The tables and plots of evaluate.py.

        Raises:
            ValueError: The result has no row of such a name.
        """
        from .report import Report  # it builds on the classes of this module

        result = cast(Evaluation | SweepResult, self)
        if isinstance(rows, str):
            raise checks.bad_value("rows", rows, "a list")
        names = {row.name: None for one in evaluations_of(result) for row in one.rows}
        checks.known_names("row", [*(rows or ()), *filter(None, [against])], names)
        return Report(result, None if rows is None else set(rows), against)

    def save_json(self, path: str | os.PathLike[str]) -> None:
        """Save everything as JSON, atomically.

        Args:
            path: The file to write.

        Raises:
            OSError: The file could not be written. An older file at `path` is unchanged.
        """
        write_json(Path(path), self.to_dict())

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        """Save `csv_lines`, atomically.

        Args:
            path: The file to write.

        Raises:
            OSError: The file could not be written. An older file at `path` is unchanged.
        """
        lines = self.csv_lines()
        write_csv(Path(path), lines, list({name: None for line in lines for name in line}))


@dataclass(frozen=True)
class Evaluation(Result):
    """The result of `evaluate`. `evaluation["greedy"]` gives one method's `Row`.

    Args:
        scenario: The environment's keywords, such as a `Scenario`.
        seed: The `seed` that picked the episodes.
        seeds: The `reset` seed of each scored episode. It is a range unless the result is partial.
        tuning_seeds: The seeds of the episodes on which the baselines were tuned.
        channels: The number of channels.
        time_limit_s: The longest that a search could take per phase, in seconds.
        reference: The reward that counts as 100%, with its `name`, `reward` and `percent_proven`.
        rows: One row per method, with the best first.
        failures: The methods that raised an error.
        planned_episodes: If the run was cut short, the number of episodes that was asked for.
        env_id: The environment's id.
        versions: The versions of the libraries that gave the result.
        problems: If stored problems were scored, their `path`, `sha256`, `options` and `indices`.
        traces: If `requests` or `positions` were replayed, for each its `path`, `sha256` and
            `stretch`, and the `span` and `times` that were scored.
        tuning_traces: The same for the episodes on which the baselines were tuned.
        bound: If one was proven, the upper bound on every method's reward.
        benchmark: If one was scored, its `name` and `checksum`, and any `better_solutions`.
    """

    scenario: BaseScenario
    seed: int
    seeds: Sequence[int]
    tuning_seeds: range
    channels: int
    time_limit_s: float | None
    reference: Reference
    rows: list[Row]
    failures: tuple[Failure, ...] = ()
    planned_episodes: int | None = None
    env_id: str = Scenario.env_id
    versions: dict[str, str] | None = None
    problems: ProblemsRecord | None = None
    traces: dict[str, TraceRecord] | None = None
    tuning_traces: dict[str, TraceRecord] | None = None
    bound: Bound | None = None
    benchmark: BenchmarkRecord | None = None

    def __getitem__(self, name: str) -> Row:
        return {row.name: row for row in self.rows}[str(name)]

    @property
    def partial(self) -> bool:
        """Whether the run was cut short, so that the rows cover fewer episodes than asked for."""
        return self.planned_episodes is not None

    @property
    def is_weighted(self) -> bool:
        """Whether the links had weights, so that the reward is the weighted sum rate."""
        return bool(self.problems and self.problems.get("weighted"))

    def compare(self, a: str | Row, b: str | Row, other: "Evaluation | None" = None) -> Comparison:
        """Compare two methods' rewards, paired by episode.

        The interval and the p-value cover the training seeds of a row that has several. For a
        single saved model they cannot, and there is a `ScoreWarning`.

        Args:
            a: A method of this evaluation, as its name or its row.
            b: The method whose reward is subtracted.
            other: The evaluation that holds `b`, if it is not this one.

        Returns:
            The mean of `a`'s reward minus `b`'s, its 95% interval, and the p-value.

        Raises:
            ValueError: A method is unknown, the evaluations differ in their episodes, or one was
                read from a CSV file.
        """
        other = self if other is None else other
        mine = self._episodes()
        for name, theirs in other._episodes().items():
            if mine.get(name) != theirs:
                raise checks.bad_value(f"{name} of the other evaluation", theirs, "the same")
        rows = self._row(a), other._row(b)
        comparison = paired(*(row.rewards_by_seed() for row in rows))
        if trained_once := [row.name for row in rows if row.training_steps is not None]:
            warnings.warn(single_model_note(trained_once), ScoreWarning, stacklevel=2)
        return comparison

    def _episodes(self) -> dict[str, object]:
        """Return everything that determines the episodes."""
        run = {"channels": self.channels, "seeds": list(self.seeds)}
        problems = self.problems and {k: v for k, v in self.problems.items() if k != "path"}
        contents = {name: one["content_sha256"] for name, one in (self.traces or {}).items()}
        keywords = self.scenario.record() | contents  # a trace may have moved, but not changed
        keywords["node_gains"] = self.scenario.delivery.nodes  # these too are equal by checksum
        return {"env_id": self.env_id, **keywords, **run, "problems": problems}

    def _row(self, row: str | Row) -> Row:
        if isinstance(row, Row) and row not in self.rows:
            raise ValueError(f"the row {row.name} is from another evaluation; pass that as other=")
        name = row.name if isinstance(row, Row) else str(row)
        checks.known_names("row", [name], [one.name for one in self.rows])
        return self[name]

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the JSON file."""
        return {
            "format_version": FORMAT_VERSION,
            "env_id": self.env_id,
            **({"benchmark": dict(self.benchmark)} if self.benchmark else {}),
            "scenario": self.scenario.record(),
            "problems": self.problems,
            "traces": self.traces,
            "tuning_traces": self.tuning_traces,
            "seed": self.seed,
            "episodes": len(self.seeds),
            "first_seed": self.seeds[0],
            "tuning_episodes": len(self.tuning_seeds),
            "first_tuning_seed": self.tuning_seeds.start,
            "channels": self.channels,
            "time_limit_s": self.time_limit_s,
            "versions": self.versions or environment.versions(),
            "reference": dataclasses.asdict(self.reference),
            **({"bound": dataclasses.asdict(self.bound)} if self.bound else {}),
            "partial": self.partial,
            "planned_episodes": self.planned_episodes,
            "finished_seeds": list(self.seeds) if self.partial else None,
            "failures": [dataclasses.asdict(failure) for failure in self.failures],
            "rows": [row.to_dict() for row in self.rows],
        }

    def csv_lines(self) -> list[dict[str, object]]:
        """Return one line per method, by column name. Each line also describes the run."""
        document = self.to_dict()
        rows = document.pop("rows")
        document.get("benchmark", {}).pop("better_solutions", None)
        run: dict[str, object] = {}
        for name, value in document.items():
            parts = value if isinstance(value, dict) else {"": value}
            run |= {f"{name}.{part}".rstrip("."): entry for part, entry in parts.items()}
        run["failures"] = json.dumps(run["failures"])
        for row in rows:
            for one in (row, *row["seed_rows"]):
                del one["rewards"], one["reward_by_phase"]
                one.pop("link_rates", None)
            row |= {f"measures.{name}": value for name, value in row.pop("measures").items()}
            row["settings"] = json.dumps(row["settings"])
            row |= run | {name: json.dumps(row.pop(name)) for name in ("caveats", "seed_rows")}
            row["percent_ci_doubt"] = row.pop("percent_ci_doubt", None)
        return rows or [run]


def single_model_note(names: Sequence[str]) -> str:
    """Say that these rows' intervals cover only the episodes."""
    subject = "is a single model" if len(names) == 1 else "are single models"
    return (
        f"{', '.join(names)} {subject}, so the intervals and p-values leave out any variance "
        "between training seeds."
    )


def swept_value(scenario: BaseScenario, keyword: str) -> object:
    """Return a keyword's value as a sweep shows it. A file's record appears as its path."""
    value = scenario.record()[keyword]
    if isinstance(value, dict):
        return value["path"] or f"array {value['sha256'][:8]}"
    return value


@dataclass(frozen=True)
class SweepResult(Result):
    """The result of `sweep`.

    Args:
        keyword: The scenario's keyword that was varied.
        evaluations: One evaluation per value.
        partial: Whether the run was cut short before all values were done.
    """

    keyword: str
    evaluations: list[Evaluation]
    partial: bool = False

    @property
    def values(self) -> list[object]:
        """The keyword's value in each evaluation."""
        return [swept_value(one.scenario, self.keyword) for one in self.evaluations]

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the JSON file."""
        return {
            "format_version": FORMAT_VERSION,
            "keyword": self.keyword,
            "values": self.values,
            "partial": self.partial,
            "evaluations": [one.to_dict() for one in self.evaluations],
        }

    def csv_lines(self) -> list[dict[str, object]]:
        """Return the `csv_lines` of every evaluation."""
        swept = {"sweep.keyword": self.keyword, "sweep.partial": self.partial}
        return [line | swept for one in self.evaluations for line in one.csv_lines()]


def evaluations_of(result: Evaluation | SweepResult) -> list[Evaluation]:
    """Return a sweep's evaluations, or a list of the one evaluation."""
    return result.evaluations if isinstance(result, SweepResult) else [result]
