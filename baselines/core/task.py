"""The record that tells the evaluation and the commands all they need about an environment."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar, cast

from numpy.typing import ArrayLike

from d2denv.agents.tasks import SHIPPED_AGENTS
from d2denv.core.env import D2DCacheEnv
from d2denv.core.stored import StoredGenerator
from d2denv.model.layout import Layout
from d2denv.model.network import Network
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import BaseScenario
from d2denv.model.traces import TraceRecord
from d2denv.readers.options import GainOptions
from d2denv.support import checks
from d2denv.support.arrays import Floats

from .answers import AnswerFormat
from .methods import Method, with_tuned_variants
from .rollout import DataSetSlice, Evaluator, ScenarioT, SchedulingEvaluator

OtherT = TypeVar("OtherT", bound=BaseScenario)
ByEpisode = Mapping[str, Floats]
"""For each measure, its mean in each episode, (episodes,). If the evaluator reports "link_rates",
they are (episodes, links), with NaN where an episode has fewer links."""
Variables = dict[str, ArrayLike]
"""Arrays of one phase, by their names in an export."""


class Column(NamedTuple):
    """A measure of a `Row`, as tables and plots show it."""

    key: str
    header: str
    style: str = "±"
    """A format for the mean. ± adds the interval, with two decimals. ±3 has three, and ±g suits
    any scale."""

    @property
    def label(self) -> str:
        """The header on one line."""
        return self.header.replace("\n", " ")


THROUGHPUT = Column("throughput", "Throughput\n(bit/s/Hz)")
WEIGHTED_SUM_RATE = Column("weighted_sum_rate", "Weighted\nsum rate", "±g")
LINKS_SERVED = Column("links_served", "Links\nserved", ".2f")
REPAIRED = Column("percent_repaired", "%\nrepaired", ".1f")
DOWNLOAD_TIME = Column("download_time_s", "Download\ntime (s)", ",.0f")


class NetworkFile(NamedTuple):
    """What schedule.py read from a user's file."""

    content: Network | LinkProblem | Layout
    scenario: BaseScenario
    """The user's scenario, resized so that its environment can hold `content`."""
    stored: StoredGenerator | None = None
    """All problems of the file, if baselines take settings from them."""


class Prepared(NamedTuple):
    """A scenario whose files have been read."""

    scenario: BaseScenario
    """The scenario of the scored episodes."""
    tuning_scenario: BaseScenario
    traces: dict[str, TraceRecord] | None = None
    """By keyword, what the scored episodes replay."""
    tuning_traces: dict[str, TraceRecord] | None = None


@dataclass(frozen=True, kw_only=True)
class Task(Generic[ScenarioT]):
    """How one environment is evaluated. `register_task` makes it known.

    Only `scenario_type`, `baselines` and `reference` are required. To give a new scheduling
    environment the usual baselines, use `SCHEDULING.adapted_to`.

    Args:
        scenario_type: The class of the environment's keywords. Its `env_id` names the task.
        evaluator: Makes the `Evaluator` from the scenario, the number of channels, and the
            stored problems if there are any. The default suits actions that affect no later phase.
        baselines: Gives the baselines by name, from the scenario and a search's time limit in s.
        reference: Names the baseline whose reward is the 100% of the table. It always runs, and
            it gets the true gains.
        bound: Names the baseline whose reward is a proven upper bound, if there is one. Its result
            becomes the evaluation's `bound`, and not a row.
        default_agents: Names the shipped agents that run when the user names no methods.
        multi_channel_reference: Gives the reference for several channels, from the scenario, the
            number of channels and the time limit. Without it, the task has only one channel.
        baselines_for_stored: Gives the baselines that take a setting from stored problems.
        required_baselines: The baselines that always run, because `measures` needs them.
        unavailable: Maps the name of a baseline that some scenarios lack to the reason.
        prepare: Reads a scenario's files. It also gets the scored seeds and the tuning seeds.
        episodes: The default number of episodes.
        tuning_episodes: By default, tuning uses as many episodes as are scored, but at least the
            first number and at most the second.
        trial_returns: Gives the (trials, seeds) returns of several settings in a scenario, faster
            than the evaluator would. It is for baselines with a `search_space`.
        has_dynamics: Whether actions affect later phases. Methods then meet different phases, and
            only whole episodes can be compared.
        measures: Gives a method's further measures, from the scenario, the method's own scores,
            and the scores of all methods by name.
        columns: The columns of the table, with the main one first.
        scenario_columns: Gives the columns that come before those, in scenarios that have another
            main measure.
        weighted_column: The main column if the links have weights. It shows the mean reward.
        more_columns: The columns that `--all` adds.
        short_table: The baselines that the default table shows, besides the reference.
        short_table_candidates: The default table also shows the best two of these baselines.
        notes: The sentences that are printed below the table.
        scenario_notes: Gives further such sentences, which depend on the scenario.
        row_notes: By a baseline's name, a sentence that is printed only if the table has its row,
            or its tuned row.
        read_network: For schedule.py, reads a file from the scenario, the path, the reader's
            options and the index in a stack.
        has_caches: Whether schedule.py also reports self hits and the base station's users.
        reported_keywords: The scenario's keywords that schedule.py reports beside the links.
        answer_format: What a row of `--answers` means. By default it has a bit for each link.
        exported_variables: For export.py, gives the arrays that describe a problem's links. The
            name of each array that an estimation error changes must end in "gain".
        exported_constants: Gives the numbers that a solver needs besides those arrays.
        exported_labels: From the scenario and a time limit in s, gives the function that solves an
            environment's present phase. By default, the label is the exact search's set of links.
    """

    scenario_type: type[ScenarioT]
    evaluator: Callable[[ScenarioT, int, DataSetSlice | None], Evaluator[Any, Any]] = (
        SchedulingEvaluator
    )
    baselines: Callable[[ScenarioT, float | None], dict[str, Method]]
    reference: Callable[[ScenarioT], str]
    bound: str | None = None
    default_agents: Callable[[ScenarioT], list[str]] = lambda _: []
    multi_channel_reference: Callable[[ScenarioT, int, float | None], Method] | None = None
    baselines_for_stored: Callable[[StoredGenerator], dict[str, Method]] = lambda _: {}
    required_baselines: tuple[str, ...] = ()
    unavailable: Mapping[str, str] = field(default_factory=dict)

    prepare: Callable[[ScenarioT, range, range], Prepared] = lambda one, *_: Prepared(one, one)
    episodes: int = 200
    tuning_episodes: tuple[int, int] = (30, 100)
    trial_returns: Callable[[ScenarioT, Sequence[Method], Sequence[int]], Floats] | None = None
    has_dynamics: bool = False

    measures: Callable[[ScenarioT, ByEpisode, Mapping[str, ByEpisode]], ByEpisode] = lambda *_: {}
    columns: tuple[Column, ...] = (THROUGHPUT, LINKS_SERVED, REPAIRED)
    scenario_columns: Callable[[ScenarioT], tuple[Column, ...]] = lambda _: ()
    weighted_column: Column = WEIGHTED_SUM_RATE
    more_columns: tuple[Column, ...] = (DOWNLOAD_TIME,)
    short_table: tuple[str, ...] = ()
    short_table_candidates: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    scenario_notes: Callable[[ScenarioT], list[str]] = lambda _: []
    row_notes: Mapping[str, str] = field(default_factory=dict)

    read_network: Callable[[ScenarioT, Path, GainOptions, int | None], NetworkFile] | None = None
    has_caches: bool = True
    reported_keywords: tuple[str, ...] = ()
    answer_format: AnswerFormat = field(default_factory=AnswerFormat)
    exported_variables: Callable[[LinkProblem, D2DCacheEnv], Variables] | None = None
    exported_constants: Callable[[ScenarioT], dict[str, float]] = lambda _: {}
    exported_labels: Callable[[ScenarioT, float], Callable[[D2DCacheEnv], Variables]] | None = None

    @property
    def env_id(self) -> str:
        """The id of the environment."""
        return self.scenario_type.env_id

    def adapted_to(
        self, scenario_type: type[OtherT], own_baselines: Sequence[Method] = ()
    ) -> "Task[OtherT]":
        """Return a task that evaluates another environment in the same way.

        Args:
            scenario_type: The class of that environment's keywords, with its `env_id`.
            own_baselines: Further baselines, which the default table shows. One with a `grid`
                also runs as `NAME_tuned`. One with the name of a usual baseline replaces it.

        Returns:
            The new task, for `register_task`.
        """
        own = with_tuned_variants(own_baselines)
        usual = cast(Task[OtherT], self)
        return dataclasses.replace(
            usual,
            scenario_type=scenario_type,
            baselines=lambda scenario, time_limit_s: usual.baselines(scenario, time_limit_s) | own,
            short_table=(*usual.short_table, *own),
            # A file's network does not depend on how an environment draws its own networks.
            read_network=usual.read_network if scenario_type is usual.scenario_type else None,
        )

    def check_names(self, names: Sequence[str], baselines: Mapping[str, Method]) -> None:
        """Raise a ValueError if a name is neither one of `baselines` nor a shipped agent."""
        for name in names:
            untuned = str(name).removesuffix("_tuned")
            if untuned in self.unavailable and not {untuned, f"{untuned}_tuned"} & baselines.keys():
                raise ValueError(f"{name} {self.unavailable[untuned]}, and does not apply here")
        checks.known_names("scheduler", names, [*baselines, *SHIPPED_AGENTS])
