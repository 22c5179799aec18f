"""One record for each kind of action, with all that loading an agent needs to know about it.

Environments with the same kind of action share a record. So a new environment that schedules links
needs nothing here, and one with a new kind of action adds one entry to `AGENT_TASKS`.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from gymnasium import Space

from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.support import checks
from d2denv.support.arrays import Floats32
from d2denv.tasks.fair.scenario import FairScenario
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.power.scenario import ContinuousScenario

from .agent import Agent, Description
from .fair import spaces as fairness_spaces
from .placement import spaces as placement_spaces
from .placement.agent import agent_from_weights
from .power import spaces as power_spaces
from .power.agent import FairAgent, PowerAgent
from .scheduling import spaces as scheduling_spaces
from .scheduling.agent import GraphAgent

_ReadSpaces = Callable[[Space[object], Space[object]], dict[str, int] | None]


class AgentTask(NamedTuple):
    """How to rebuild the agents of one kind of action.

    An SB3 zip does not name its environment. So two functions here take the model's observation
    space and action space, and return None unless they recognise them.

    Attributes:
        scenario_type: The scenario that an SB3 model is taken to be for, until it is evaluated.
        from_weights: Builds an agent from stored arrays and their description.
        central_sizes: Returns the scenario's keywords that the spaces of a central policy show.
        shared_sizes: The same, for a policy that all PettingZoo agents share.
        parallel_keywords: Returns the keywords, besides the scenario's, that make the PettingZoo
            form fit a shared policy with this observation space.
    """

    scenario_type: type[BaseScenario]
    from_weights: Callable[[Mapping[str, Floats32], Description], Agent]
    central_sizes: _ReadSpaces
    shared_sizes: _ReadSpaces
    parallel_keywords: Callable[[Space[object]], Mapping[str, object]] = lambda _: {}


AGENT_TASKS = {
    Scenario.decides: AgentTask(
        Scenario,
        GraphAgent.from_weights,
        scheduling_spaces.central_sizes,
        scheduling_spaces.shared_sizes,
        scheduling_spaces.parallel_keywords,
    ),
    PlacementScenario.decides: AgentTask(
        PlacementScenario,
        agent_from_weights,
        placement_spaces.central_sizes,
        placement_spaces.shared_sizes,
    ),
    FairScenario.decides: AgentTask(
        FairScenario,
        FairAgent.from_weights,
        fairness_spaces.central_sizes,
        fairness_spaces.shared_sizes,
        fairness_spaces.parallel_keywords,
    ),
    ContinuousScenario.decides: AgentTask(
        ContinuousScenario,
        PowerAgent.from_weights,
        power_spaces.central_sizes,
        power_spaces.shared_sizes,
        scheduling_spaces.parallel_keywords,
    ),
}
"""The records, by a scenario's `decides`."""


def agent_task(decides: str) -> AgentTask:
    """Return the record of a kind of action, or raise a ValueError if it has none."""
    checks.known_names("kind of action", [decides], AGENT_TASKS)
    return AGENT_TASKS[decides]
