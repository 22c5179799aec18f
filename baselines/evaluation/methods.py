"""The schedulers that the commands know by name, and the settings that tuning may choose."""

import dataclasses
import importlib
import inspect
import itertools
import os
import re
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from d2denv import baselines
from d2denv.agents import memory
from d2denv.agents.agent import Agent
from d2denv.agents.loading import find_agent, load_agent
from d2denv.agents.policy_agent import PolicyAgent
from d2denv.agents.shipped import CELL_AGENTS, NOISY_CSI_AGENTS, SHIPPED_AGENTS
from d2denv.estimation import ChannelLaw
from d2denv.problem import LinkProblem
from d2denv.scenario import BaseScenario, Scenario
from d2denv.support import checks
from d2denv.support.units import MAX_DB

from ..cpc_removal import paper_cs_db
from ..posterior_search import search_on_posterior

_FOR_MAX_MIN = ("cpc_removal", "cpc_removal_fig10", "dcpc_removal")

Options = Mapping[str, Any]
SearchSpace = Mapping[str, Sequence[float]]
AgentLocation = str | os.PathLike[str]
Agents = Sequence[AgentLocation] | Mapping[str, AgentLocation | Callable[..., Any]]


@dataclass(frozen=True)
class Method:
    """A scheduler with its settings. A non-empty `grid` lists settings still to be chosen from."""

    name: str
    function: Callable[..., Any]
    options: Options = field(default_factory=dict)
    grid: tuple[Options, ...] = ()
    seeded: bool = False
    is_exact: bool = False
    """An exact search: it takes `time_limit_s` and `starts`, and gives a `SearchResult`."""
    by_default: bool = True
    """Whether it plays when no rows are named."""
    sets_powers: bool = False
    """It gives an `Allocation`, and so plays by another rule than the other rows."""
    assigns_channels: bool = False
    """It gives each link's channel at once, where the other rows fill one channel at a time."""
    sees: Callable[[LinkProblem], LinkProblem] | None = None
    """What it makes of the problem first."""
    reads: tuple[str, ...] = ()
    """For a rule of placement: attributes of the environment that it is given as keywords."""
    search_space: SearchSpace = field(default_factory=dict)
    """Each setting's values in order, with the grid's. If given, tuning may leave the grid."""

    @property
    def settings(self) -> dict[str, Any]:
        """The options that results show. The time limit belongs to the run, not the scheduler."""
        return {name: value for name, value in self.options.items() if name != "time_limit_s"}

    def with_options(self, options: Options) -> "Method":
        """The same scheduler with its settings fixed."""
        return dataclasses.replace(self, options={**self.options, **options}, grid=())

    def with_checked_options(self, options: Options) -> "Method":
        """`with_options`, for names that a user typed."""
        parameters = list(inspect.signature(self.function).parameters.values())[1:]
        if not any(one.kind is one.VAR_KEYWORD for one in parameters):
            ours = ("seed", "starts") if self.is_exact else ("seed",)
            known = [one.name for one in parameters if one.name not in ours]
            checks.known_names(f"setting of {self.name}", options, known)
        return self.with_options(options)

    def told_of(self, scenario: BaseScenario) -> "Method":
        """With the settings by which an agent learns what it may know of the scenario."""
        if not isinstance(self.function, Agent):
            return self
        if scenario.decides not in self.function.decides:
            kinds = f"it chooses {self.function.decides[0]}, and {scenario.env_id} asks for"
            raise ValueError(f"agent {self.name}: {kinds} {scenario.decides}")
        return self.with_options(self.function.settings_for(scenario.delivery))

    def outside_training(self, scenario: BaseScenario, is_matrix: bool = False) -> str | None:
        """If it is an agent that was not trained on such a scenario, the difference in words."""
        if not isinstance(self.function, Agent):
            return None
        return ", ".join(self.function.outside_training(scenario, is_matrix)) or None

    def for_episode(self, seed: int) -> "Method":
        """The same scheduler, without what it remembers of earlier episodes."""
        if isinstance(self.function, PolicyAgent):  # its player does the same for its policy
            return self
        function = memory.start_episode(self.function, seed)
        return self if function is self.function else dataclasses.replace(self, function=function)

    def state_digest(self) -> bytes | None:
        """A hash of the state that `for_episode` cannot clear; None if there is no such state."""
        agent = self.function
        return memory.state_digest(agent.policy if isinstance(agent, PolicyAgent) else agent)

    def decide(self, problem: LinkProblem, seed: list[int]) -> Any:
        """The admitted links, a `SearchResult` or an `Allocation`."""
        seen = problem if self.sees is None else self.sees(problem)
        return self.function(seen, **self.options, **({"seed": seed} if self.seeded else {}))


def grid_of(**axes: Any) -> tuple[Options, ...]:
    """Every combination of these settings."""
    return tuple(
        dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())
    )


def built_in(scenario: Scenario, time_limit_s: float | None) -> dict[str, Method]:
    """Every baseline: with its published settings, and as `NAME_tuned` where it has any."""
    limit = {"time_limit_s": time_limit_s}
    cs_db = [
        scenario.min_sinr_db + step for step in (*range(0, 21, 2), 24, 28, 32, 36, 40, 50, 60, 80)
    ]
    cs_grid = grid_of(cs_db=[min(value, MAX_DB) for value in cs_db])
    itlinq_grid = grid_of(eta=(0.3, 0.5, 0.7, 1.0, 1.5, 2.0), margin_db=range(-15, 41, 5))
    # A steeper allowance needs a lower margin to cross the same SNRs.
    itlinq_grid = tuple(
        {**o, "margin_db": o["margin_db"] - 50 * max(0, o["eta"] - 1)} for o in itlinq_grid
    )
    goal = {"objective": "links"} if scenario.objective == "links" else {}
    law = {name: value for name, value in vars(ChannelLaw.of(scenario)).items() if value}
    without_repair = {} if scenario.on_infeasible == "repair" else {"on_infeasible": "zero"}
    plain = [
        Method("exhaustive", baselines.exhaustive_search, limit, is_exact=True),
        Method("max_links", baselines.max_links_search, limit, is_exact=True),
        Method(
            "posterior_search",
            search_on_posterior,
            {**limit, **goal, **law},
            is_exact=True,
            by_default=scenario.csi_error_db > 0,
        ),
        Method(
            "posterior_sampling",
            baselines.posterior_sampling,
            {**limit, **goal, **law, **without_repair},
            by_default=scenario.csi_error_db > 0,
        ),
        Method("local_search", baselines.local_search, {**limit, **goal}),
        Method("greedy", baselines.greedy, goal),
        Method("strongest_link", baselines.strongest_link),
        Method("cpc_removal", baselines.cpc_removal, {"cs_db": scenario.min_sinr_db}, cs_grid),
        Method(
            "cpc_removal_fig10", baselines.cpc_removal, {"cs_db": paper_cs_db(scenario.num_users)}
        ),
        Method("dcpc_removal", baselines.dcpc_removal, {"cs_db": scenario.min_sinr_db}, cs_grid),
        Method(
            "flashlinq",
            baselines.flashlinq,
            {"threshold_db": 9},
            grid_of(threshold_db=[*range(-9, 31, 2), 35, 40, 50, 60]),
            True,
        ),
        Method(
            "fplinq",
            baselines.fplinq,
            {"threshold": 0.5},
            grid_of(threshold=(0.1, 0.5, 0.9, 0.99), rounds=(10, 30, 100)),
        ),
        Method("itlinq", baselines.itlinq, {"eta": 0.7, "margin_db": 25}, itlinq_grid, True),
        Method("itis", baselines.itis, {}, grid_of(priority=("strongest", "random")), True),
        Method("admit_all", baselines.admit_all),
        Method("random", baselines.random_links, seeded=True),
        Method("free_power", baselines.free_power, limit, by_default=False, sets_powers=True),
        Method(
            "wmmse",
            baselines.wmmse,
            {"rounds": 100},
            grid_of(rounds=(30, 100, 300, 1000)),
            by_default=False,
            sets_powers=True,
        ),
    ]
    if scenario.power_control != "max_min":
        plain = [one for one in plain if one.name not in _FOR_MAX_MIN]
    return with_tuned_rows(plain)


def across_channels(scenario: Scenario, channels: int, time_limit_s: float | None) -> Method:
    """The search that moves links between channels. It is the reference for more than one."""
    options = {"channels": channels, "objective": scenario.objective, "time_limit_s": time_limit_s}
    return Method("channel_search", baselines.channel_search, options, assigns_channels=True)


def with_tuned_rows(plain: Sequence[Method]) -> dict[str, Method]:
    """Each by name with the settings that it has, and those with a grid as `NAME_tuned` too."""
    table = {method.name: method.with_options({}) for method in plain}
    for method in plain:
        if method.grid:
            name = f"{method.name}_tuned"
            table[name] = dataclasses.replace(method, name=name)
    return table


def default_agents(scenario: Scenario) -> list[str]:
    """The shipped agents that suit a scenario."""
    at_full_power = ["ppo-pairs"] * (scenario.power_control == "full")
    return [*CELL_AGENTS, *NOISY_CSI_AGENTS * (scenario.csi_error_db > 0), *at_full_power]


def check_names(names: Sequence[str], known: Mapping[str, Method]) -> None:
    """Refuse the first name that is neither a known baseline nor a shipped agent."""
    for name in names:
        baseline = str(name).removesuffix("_tuned")
        if baseline in _FOR_MAX_MIN and baseline not in known:
            raise ValueError(
                f"{name} schedules links under max-min powers, and does not apply here"
            )
    checks.known_names("scheduler", names, [*known, *SHIPPED_AGENTS])


def choose_methods(
    known: Mapping[str, Method], names: Sequence[str], agents: Agents
) -> list[Method]:
    """The baselines and shipped agents of these `names`, then the user's own."""
    check_names(names, known)
    chosen = {name: known.get(name) or Method(name, load_function(name)) for name in names}
    for label, function in load_agents(agents).items():
        is_itself = label in SHIPPED_AGENTS and find_agent(label) in getattr(
            function, "made_from", ()
        )
        if label in chosen and not is_itself:
            allowed = "a function with a name of its own"
            raise checks.bad_value(f"agents[{label!r}]", function, allowed)
        chosen[label] = Method(label, function)
    if not chosen:
        raise checks.bad_value("schedulers", names, "at least one name, unless there is an agent")
    return list(chosen.values())


def load_agents(agents: Agents) -> dict[str, Callable[..., Any]]:
    """A user's agents by label, with those loaded that were given by name or path."""
    if isinstance(agents, str | os.PathLike):
        raise checks.bad_value("agents", agents, "a list")
    labelled = agents if isinstance(agents, Mapping) else {_label_of(one): one for one in agents}
    loaded = {}
    for label, given in labelled.items():
        if not (callable(given) or isinstance(given, str | os.PathLike)):
            raise checks.bad_value(f"agents[{label!r}]", given, "a function, a name or a path")
        loaded[label] = given if callable(given) else load_function(os.fspath(given))
    return loaded


def _label_of(source: Any) -> str:
    if not isinstance(source, str | os.PathLike):
        raise checks.bad_value("agents", source, "names and paths, or a dict from labels to agents")
    return str(os.fspath(source))


def _is_function_name(source: str) -> bool:
    """Whether `source` is `module:function`, and not a file."""
    return not _is_file(source) and re.fullmatch(r"\w[\w.]*:[\w.]+", source) is not None


def load_function(source: str) -> Callable[..., Any]:
    """A shipped agent, a saved model, or a user's scheduler as `module:function`."""
    if _is_function_name(source):
        return import_function(source, "agent", "LinkProblem")
    if not _is_file(source) and source not in SHIPPED_AGENTS:
        allowed = f"one of {', '.join(SHIPPED_AGENTS)}, a saved model's path, or module:function"
        raise ValueError(f"agent must be {allowed}, got {source!r}")
    return load_agent(source)


def import_function(source: str, role: str, argument: str) -> Callable[..., Any]:
    """The function of one argument that `module:function` names."""
    if not re.fullmatch(r"\w[\w.]*:[\w.]+", source):
        raise checks.bad_value(role, source, "module:function")
    module_name, attribute = source.split(":")
    if os.getcwd() not in sys.path:  # console scripts do not look in the working folder
        sys.path.append(os.getcwd())
    try:
        found: Any = importlib.import_module(module_name)
        for part in attribute.split("."):
            found = getattr(found, part)
    except Exception as error:  # a module may raise anything
        frame = traceback.extract_tb(error.__traceback__)[-1]
        is_users = frame.filename != __file__ and not frame.filename.startswith("<")
        where = f" ({frame.filename}, line {frame.lineno})" if is_users else ""
        cause = f"{type(error).__name__}: {error}{where}"
        raise ValueError(f"{role} {source!r} cannot be imported: {cause}") from error
    try:
        inspect.signature(found).bind(argument)
    except (TypeError, ValueError):
        raise checks.bad_value(f"{role} {source}", found, f"a function of one {argument}") from None
    function: Callable[..., Any] = found
    return function


def _is_file(source: str) -> bool:
    return os.path.exists(source) or os.path.exists(f"{source}.zip")
