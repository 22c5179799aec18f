"""What can be evaluated. A new environment enters the evaluation as one more `Task`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from d2denv.scenario import BaseScenario, Scenario
from d2denv.simulator.stored import StoredGenerator
from d2denv.support.arrays import Floats

from .data_sets import DataSetSlice
from .methods import Method
from .rollout import Score

ByEpisode = Mapping[str, Floats]
"""Each field of `Score`, as (episodes,) means."""


class Evaluator(Protocol):
    """Plays methods through a task's environment."""

    def admit(self, method: Method) -> tuple[str, ...]:
        """Raise a ValueError if the method cannot play; else give the caveats of its score."""

    def play(self, seed: int, method: Method, knows_truth: bool = False) -> Iterator[Score]:
        """The score of each phase of one episode."""


class Column(NamedTuple):
    """A measure of a `Row`, as tables and pictures show it."""

    key: str
    header: str
    style: str = "±"
    """A format for the mean, or ± for two decimals with the interval. ±g suits any scale."""

    @property
    def label(self) -> str:
        """The header on one line."""
        return self.header.replace("\n", " ")


THROUGHPUT = Column("throughput", "Throughput\n(bit/s/Hz)")
WEIGHTED_SUM_RATE = Column("weighted_sum_rate", "Weighted\nsum rate", "±g")
LINKS_SERVED = Column("links_served", "Links\nserved", ".2f")
REPAIRED = Column("percent_repaired", "%\nrepaired", ".1f")
DOWNLOAD_TIME = Column("download_time_s", "Download\ntime (s)", ",.0f")


@dataclass(frozen=True)
class Task:
    """An environment with its methods. The functions take a scenario of `scenario_type`."""

    env_id: str
    evaluator: Callable[[Any, int, DataSetSlice | None], Evaluator]
    """From the scenario, the number of channels, and stored problems to play if there are any."""
    baselines: Callable[[Any, float | None], dict[str, Method]]
    """From the scenario and the time limit of a search."""
    default_agents: Callable[[Any], list[str]]
    reference: Callable[[Any], str]
    """The baseline that, knowing the truth, gives the 100% of the table. It always plays."""
    baselines_for_stored: Callable[[StoredGenerator], dict[str, Method]] = lambda _: {}
    """The baselines that take a setting from the stored problems, when those are played."""
    headline: tuple[str, ...] = ()
    """The baselines of the short table, besides the reference and the best two `rivals`."""
    rivals: tuple[str, ...] = ()
    scenario_type: type[BaseScenario] = Scenario
    episodes: int = 200
    tuning_episodes: tuple[int, int] = (30, 100)
    """By default as many as are scored, but within this range."""
    play_trials: Callable[[Any, Sequence[Method], Sequence[int]], Floats] | None = None
    """For baselines with a `search_space`: the (trials, seeds) returns in the scenario."""
    has_dynamics: bool = False
    """Whether actions affect later phases, so that only whole episodes can be compared."""
    required_baselines: tuple[str, ...] = ()
    """Baselines that always play, because `measures` needs them."""
    measures: Callable[[Any, ByEpisode, Mapping[str, ByEpisode]], ByEpisode] = lambda *_: {}
    """More measures of a row, from its scores and from those of all rows by name."""
    columns: tuple[Column, ...] = (THROUGHPUT, LINKS_SERVED, REPAIRED)
    """The first is the main one."""
    more_columns: tuple[Column, ...] = (DOWNLOAD_TIME,)
    """For the table of all rows."""
    notes: tuple[str, ...] = ()
