"""The result of an evaluation or a sweep, and its saved forms."""

import dataclasses
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np

from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.model.traces import TraceRecord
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
    """One method's results, as means per phase. Each `_ci` is half the width of a 95% interval.

    An interval is None if there was only one episode.

    Args:
        name: The method's name.
        settings: Its settings, which for a `_tuned` baseline are those that tuning chose.
        throughput: The sum rate in bit/s/Hz, never weighted. If the links have weights,
            `measures["weighted_sum_rate"]` is the mean reward.
        throughput_ci: Its interval.
        percent_of_reference: 100 times the mean reward divided by the reference's. It is None if
            the reference earns nothing, or cannot be trusted to be the best known.
        percent_of_reference_ci: Its interval.
        links_served: The number of links that were served.
        links_served_ci: Its interval.
        percent_repaired: The percentage of phases in which the environment removed a link.
        download_time_s: The download time in seconds, summed over the users.
        decision_time_s: The median time of a decision, in seconds.
        percent_proven: For an exact search, the percentage of phases that it finished in time.
        rewards: Each episode's mean reward, for paired comparisons. In `D2DPairsFair-v0` it is the
            episode's `fair_rate`. A CSV file does not keep them.
        caveats: Reasons to doubt that this is the method's own score.
        outside_training: For an agent, how the scenario differs from those it was trained on.
        sets_powers: Whether the method chose its own powers, and so may exceed the reference.
        measures: The environment's own measures by name, each with its `_ci`.
        reward_by_phase: If actions affect later phases, the mean reward of each phase of an
            episode. A CSV file does not keep them.
        is_percent_ci_reliable: False if a few episodes make up most of the gap to the reference,
            or if no episode shows a gap. The interval of the percentage is then too narrow. It
            is None in the results of releases that did not check this.
        link_rates: In `D2DPairsFair-v0`, the mean rate of each link of each episode, in one list.
            A CSV file does not keep them.
    """

    name: str
    settings: dict[str, object]
    throughput: float
    throughput_ci: float | None
    percent_of_reference: float | None
    percent_of_reference_ci: float | None
    links_served: float
    links_served_ci: float | None
    percent_repaired: float
    download_time_s: float
    decision_time_s: float
    percent_proven: float | None
    rewards: list[float] = field(repr=False)
    caveats: tuple[str, ...] = ()
    outside_training: str | None = None
    sets_powers: bool = False
    measures: dict[str, float | None] = field(default_factory=dict)
    reward_by_phase: list[float] = field(default_factory=list, repr=False)
    is_percent_ci_reliable: bool | None = None
    link_rates: list[float] = field(default_factory=list, repr=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        # An older pickle lacks these fields.
        self.__dict__.update({"measures": {}, "reward_by_phase": [], "link_rates": []} | state)

    def to_dict(self) -> dict[str, Any]:
        """Return the row as it is saved. What was never checked or measured is left out."""
        fields = dataclasses.asdict(self)
        if self.is_percent_ci_reliable is None:
            del fields["is_percent_ci_reliable"]
        if not self.link_rates:
            del fields["link_rates"]
        return fields

    def measure(self, key: str) -> tuple[float | None, float | None]:
        """Look up a measure.

        Args:
            key: The name of a field, or a key of `measures`.

        Returns:
            Its value, and half the width of its interval. Either may be None.

        Raises:
            KeyError: The row has no such measure.
        """
        known = vars(self) | self.measures
        return known[key], known.get(f"{key}_ci")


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


@dataclass(frozen=True)
class Evaluation:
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
        """Compare two methods' rewards with a t-test that is paired by episode.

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
        return paired(np.array(self._rewards_of(a)), np.array(other._rewards_of(b)))

    def _episodes(self) -> dict[str, object]:
        """Return everything that determines the episodes."""
        run = {"channels": self.channels, "seeds": list(self.seeds)}
        problems = self.problems and {k: v for k, v in self.problems.items() if k != "path"}
        contents = {name: one["content_sha256"] for name, one in (self.traces or {}).items()}
        keywords = self.scenario.record() | contents  # a trace may have moved, but not changed
        keywords["node_gains"] = self.scenario.delivery.nodes  # these too are equal by checksum
        return {"env_id": self.env_id, **keywords, **run, "problems": problems}

    def _rewards_of(self, row: str | Row) -> list[float]:
        if isinstance(row, Row) and row not in self.rows:
            raise ValueError(f"the row {row.name} is from another evaluation; pass that as other=")
        name = row.name if isinstance(row, Row) else row
        checks.known_names("row", [name], [one.name for one in self.rows])
        if not self[name].rewards:
            raise ValueError("a paired test needs each episode's reward, which only the JSON keeps")
        return self[name].rewards

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the JSON file."""
        return {
            "format_version": FORMAT_VERSION,
            "env_id": self.env_id,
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
        run: dict[str, object] = {}
        for name, value in document.items():
            parts = value if isinstance(value, dict) else {"": value}
            run |= {f"{name}.{part}".rstrip("."): entry for part, entry in parts.items()}
        run["failures"] = json.dumps(run["failures"])
        for row in rows:
            del row["rewards"], row["reward_by_phase"]
            row.pop("link_rates", None)
            row |= {f"measures.{name}": value for name, value in row.pop("measures").items()}
            row["settings"] = json.dumps(row["settings"])
            row |= run | {"caveats": json.dumps(row.pop("caveats"))}
        return rows or [run]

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
        write_csv(Path(path), self.csv_lines())


def swept_value(scenario: BaseScenario, keyword: str) -> object:
    """Return a keyword's value as a sweep shows it. A file's record appears as its path."""
    value = scenario.record()[keyword]
    if isinstance(value, dict):
        return value["path"] or f"array {value['sha256'][:8]}"
    return value


@dataclass(frozen=True)
class SweepResult:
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
            "format_version": SWEEP_FORMAT_VERSION,
            "keyword": self.keyword,
            "values": self.values,
            "partial": self.partial,
            "evaluations": [one.to_dict() for one in self.evaluations],
        }

    def save_json(self, path: str | os.PathLike[str]) -> None:
        """Save everything as JSON, atomically.

        Args:
            path: The file to write.

        Raises:
            OSError: The file could not be written. An older file at `path` is unchanged.
        """
        write_json(Path(path), self.to_dict())

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        """Save the `csv_lines` of every evaluation in one file, atomically.

        Args:
            path: The file to write.

        Raises:
            OSError: The file could not be written. An older file at `path` is unchanged.
        """
        swept = {"sweep.keyword": self.keyword, "sweep.partial": self.partial}
        lines = [line | swept for one in self.evaluations for line in one.csv_lines()]
        write_csv(Path(path), lines, list({name: None for line in lines for name in line}))
