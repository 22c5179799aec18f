"""The schedulers that the commands know by name, and the settings that tuning may choose."""

import dataclasses
import importlib
import inspect
import itertools
import os
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from d2denv import baselines
from d2denv.agents.shipped import SHIPPED_AGENTS
from d2denv.problem import LinkProblem
from d2denv.scenario import Scenario
from d2denv.simulator.spaces import Observation
from d2denv.support import checks
from d2denv.support.extras import has_extra, require_extra
from d2denv.support.units import MAX_DB

from ..cpc_removal import paper_cs_db

Options = Mapping[str, Any]


@dataclass(frozen=True)
class Contestant:
    """A scheduler with its settings. A non-empty `grid` lists settings still to be chosen from."""

    name: str
    function: Callable[..., Any]
    options: Options = field(default_factory=dict)
    grid: tuple[Options, ...] = ()
    seeded: bool = False

    @property
    def settings(self) -> dict[str, Any]:
        """The options that results show. The time limit belongs to the run, not the scheduler."""
        return {name: value for name, value in self.options.items() if name != "time_limit_s"}

    def with_options(self, options: Options) -> "Contestant":
        """The same scheduler with its settings fixed."""
        return dataclasses.replace(self, options={**self.options, **options}, grid=())

    def with_checked_options(self, options: Options) -> "Contestant":
        """`with_options`, for names that a user typed."""
        known = list(inspect.signature(self.function).parameters)[1:]
        checks.known_names(
            f"setting of {self.name}", options, [name for name in known if name != "seed"]
        )
        return self.with_options(options)

    def decide(
        self, problem: LinkProblem, seed: list[int], observation: Observation | None = None
    ) -> Any:
        """The admitted links, or a `SearchResult`."""
        if observation is not None and hasattr(self.function, "schedule_observed"):
            return self.function.schedule_observed(problem, observation)
        return self.function(problem, **self.options, **({"seed": seed} if self.seeded else {}))


def _grid(**axes: Any) -> tuple[Options, ...]:
    return tuple(
        dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())
    )


def built_in(scenario: Scenario, time_limit_s: float | None) -> dict[str, Contestant]:
    """Every baseline: with its published settings, and as `NAME_tuned` where it has any."""
    limit = {"time_limit_s": time_limit_s}
    cs_db = [
        scenario.min_sinr_db + step for step in (*range(0, 21, 2), 24, 28, 32, 36, 40, 50, 60, 80)
    ]
    cs_grid = _grid(cs_db=[min(value, MAX_DB) for value in cs_db])
    itlinq_grid = _grid(eta=(0.3, 0.5, 0.7, 1.0, 1.5, 2.0), margin_db=range(-15, 41, 5))
    # A steeper allowance needs a lower margin to cross the same SNRs.
    itlinq_grid = tuple(
        {**o, "margin_db": o["margin_db"] - 50 * max(0, o["eta"] - 1)} for o in itlinq_grid
    )
    plain = [
        Contestant("exhaustive", baselines.exhaustive_search, limit),
        Contestant("max_links", baselines.max_links_search, limit),
        Contestant("local_search", baselines.local_search, limit),
        Contestant("greedy", baselines.greedy),
        Contestant("strongest_link", baselines.strongest_link),
        Contestant("cpc_removal", baselines.cpc_removal, {"cs_db": scenario.min_sinr_db}, cs_grid),
        Contestant(
            "cpc_removal_fig10", baselines.cpc_removal, {"cs_db": paper_cs_db(scenario.num_users)}
        ),
        Contestant(
            "dcpc_removal", baselines.dcpc_removal, {"cs_db": scenario.min_sinr_db}, cs_grid
        ),
        Contestant(
            "flashlinq",
            baselines.flashlinq,
            {"threshold_db": 9},
            _grid(threshold_db=[*range(-9, 31, 2), 35, 40, 50, 60]),
            True,
        ),
        Contestant(
            "fplinq",
            baselines.fplinq,
            {"threshold": 0.5},
            _grid(threshold=(0.1, 0.5, 0.9, 0.99), rounds=(10, 30, 100)),
        ),
        Contestant("itlinq", baselines.itlinq, {"eta": 0.7, "margin_db": 25}, itlinq_grid, True),
        Contestant("itis", baselines.itis, {}, _grid(priority=("strongest", "random")), True),
        Contestant("admit_all", baselines.admit_all),
        Contestant("random", baselines.random_links, seeded=True),
    ]
    table = {contestant.name: contestant.with_options({}) for contestant in plain}
    for contestant in plain:
        if contestant.grid:
            name = f"{contestant.name}_tuned"
            table[name] = dataclasses.replace(contestant, name=name)
    return table


def default_agents(scenario: Scenario) -> list[str]:
    """The shipped agents that suit a scenario; none without the `agents` extra."""
    if not has_extra("agents"):
        return []
    return [name for name in SHIPPED_AGENTS if name != "ppo-noisy" or scenario.csi_error_db > 0]


def load_contestant(source: str) -> Contestant:
    """A shipped agent, a saved model, or a user's scheduler as `module:function`."""
    exists = Path(source).exists() or Path(f"{source}.zip").exists()
    if not exists and re.fullmatch(r"\w[\w.]*:[\w.]+", source):
        return Contestant(source, _import_function(source))
    if not exists and source not in SHIPPED_AGENTS:
        allowed = f"one of {', '.join(SHIPPED_AGENTS)}, a saved model's path, or module:function"
        raise ValueError(f"agent must be {allowed}, got {source!r}")
    require_extra("agents", f"the agent {source}")
    from d2denv.agents.agent import load_agent

    return Contestant(source, load_agent(source))


def _import_function(source: str) -> Callable[..., Any]:
    module_name, attribute = source.split(":")
    if os.getcwd() not in sys.path:  # console scripts do not look in the working folder
        sys.path.append(os.getcwd())
    try:
        found: Any = importlib.import_module(module_name)
        for part in attribute.split("."):
            found = getattr(found, part)
    except (ImportError, AttributeError, SyntaxError) as error:
        raise ValueError(f"agent {source!r} cannot be imported: {error}") from error
    try:
        inspect.signature(found).bind("problem")
    except (TypeError, ValueError):
        raise checks.bad_value(f"agent {source}", found, "a function of one LinkProblem") from None
    function: Callable[..., Any] = found
    return function
