"""What can be evaluated. A new environment enters the evaluation as one more `Task`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from d2denv.registration import ONE_STEP_ID
from d2denv.scenario import Scenario

from .contestants import Contestant, built_in, default_agents
from .data_sets import Deck
from .play import DeliveryReferee, Score


class Referee(Protocol):
    """Plays contestants through a task's environment."""

    def admit(self, contestant: Contestant) -> tuple[str, ...]:
        """Raise a ValueError if the contestant cannot play; else give the caveats of its score."""

    def play(self, seed: int, contestant: Contestant, knows_truth: bool = False) -> Iterator[Score]:
        """The score of each phase of one episode."""


@dataclass(frozen=True)
class Task:
    """An environment with its contestants."""

    env_id: str
    referee: Callable[[Scenario, int, Deck | None], Referee]
    """From the scenario, the number of channels, and stored problems to play if there are any."""
    baselines: Callable[[Scenario, float | None], dict[str, Contestant]]
    """From the scenario and the time limit of a search."""
    default_agents: Callable[[Scenario], list[str]]
    reference: Callable[[Scenario], str]
    """The baseline that, knowing the truth, gives the 100% of the table."""
    headline: tuple[str, ...] = ()
    """The baselines of the short table, besides the reference and the best two `rivals`."""
    rivals: tuple[str, ...] = ()


def _exact_search(scenario: Scenario) -> str:
    return "max_links" if scenario.objective == "links" else "exhaustive"


TASKS = {
    ONE_STEP_ID: Task(
        ONE_STEP_ID,
        DeliveryReferee,
        built_in,
        default_agents,
        _exact_search,
        headline=(
            "posterior_search",
            "greedy",
            "cpc_removal",
            "cpc_removal_tuned",
            "strongest_link",
            "random",
        ),
        rivals=tuple(
            f"{name}_tuned" for name in ("dcpc_removal", "flashlinq", "fplinq", "itis", "itlinq")
        ),
    )
}
