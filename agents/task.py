"""The record in which a task says how its agents are loaded and trained."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

from gymnasium import Space

from d2denv.model.registry import EntryPoint
from d2denv.model.scenario import BaseScenario
from d2denv.support.arrays import Floats32

from .agent import Agent, Description

Sizes = dict[str, int]
"""The keywords of a scenario that a model's spaces show, such as `num_users`."""
Caveats = tuple[str, ...]

NAME_THE_WRAPPER = "name the wrapper of its training: --wrapper module:function, or wrapper="


class HasSpaces(Protocol):
    """An SB3 policy, or an environment."""

    @property
    def observation_space(self) -> Space[object]: ...

    @property
    def action_space(self) -> Space[object]: ...


class AgentTask(NamedTuple):
    """How the agents of one kind of action are loaded and trained.

    Environments with the same kind of action share a record, so a new environment that schedules
    links needs none. A field that needs torch or tyro is given as "module:name", so that running a
    shipped agent imports neither.

    An SB3 zip does not name its environment. So `central_sizes` and `shared_sizes` take the model's
    observation space and action space, and return None unless they recognise them.

    Attributes:
        scenario_type: Its `decides` names the kind of action. An SB3 model is taken to be for this
            scenario until it is evaluated.
        shipped: The names of the task's agents in the folder `weights/`.
        from_weights: Builds an agent from stored arrays and their description.
        settings_type: The `Settings` with the flags of train.py.
        trainer: Makes the `Trainer`, as in `TrainingTask`.
        central_sizes: Recognises the spaces of a central policy.
        shared_sizes: Recognises the spaces of a policy that all PettingZoo agents share.
        parallel_keywords: Returns the keywords, besides the scenario's, that make the PettingZoo
            form fit a shared policy with this observation space, in this scenario.
        from_policy: Returns an agent that runs an SB3 policy's network without an environment, on
            problems of any size. It returns None for a policy that cannot be run in that way.
        as_trained: Takes any scenario, an SB3 policy and the `trained_scale` of `load_agent`.
            Returns the scenario in which the policy's actions mean what they meant in training,
            and any reasons to doubt that they do.
        check_actions: Takes any environment, an SB3 policy and the environment's id. Raises a
            ValueError if their action spaces look alike, but have different meanings.
        scenario_of_problem: Takes any object. If it is a problem of the task's own class, rather
            than a `LinkProblem`, returns a scenario that can play it, and otherwise None.
    """

    scenario_type: type[BaseScenario]
    shipped: tuple[str, ...]
    from_weights: Callable[[Mapping[str, Floats32], Description], Agent]
    settings_type: str
    trainer: EntryPoint
    central_sizes: Callable[[Space[object], Space[object]], Sizes | None]
    shared_sizes: Callable[[Space[object], Space[object]], Sizes | None]
    parallel_keywords: Callable[[Space[object], BaseScenario], Mapping[str, object]] = lambda *_: {}
    from_policy: EntryPoint = lambda _: None
    as_trained: Callable[[BaseScenario, HasSpaces, str | None], tuple[BaseScenario, Caveats]] = (
        lambda scenario, *_: (scenario, ())
    )
    check_actions: Callable[[HasSpaces, HasSpaces, str], None] = lambda *_: None
    scenario_of_problem: Callable[[object], BaseScenario | None] = lambda _: None
