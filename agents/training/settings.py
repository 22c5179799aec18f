"""The flags of a training run."""

import dataclasses
import shlex
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import tyro

from d2denv.console.cli import ScenarioFlags, with_scenario_flags
from d2denv.console.problem_flags import ProblemFlags
from d2denv.readers.options import GainOptions
from d2denv.registration import ONE_STEP_ID, PLACEMENT_ID, SEQUENTIAL_ID
from d2denv.scenario import BaseScenario, Scenario
from d2denv.seeds import MAX_SEED
from d2denv.simulator.drawn import SCENARIO_TYPES
from d2denv.support import checks
from d2denv.support.text import flag_of

# These change how a run is carried out, not what it learns.
_OPERATIONAL = ("out", "resume", "threads")
_GRAPH_ONLY = (
    "train_users",
    "mix",
    "features",
    "start_from",
    "warm_start_phases",
    "tries",
    "phases_per_update",
    "learning_rate",
    "entropy",
    "width",
    "depth",
)


@dataclass(frozen=True)
class Settings:
    """Train an agent with PPO, and save it where `evaluate.py --agent` can score it."""

    env: str = ONE_STEP_ID
    """D2DCache-v0, D2DPairs-v0 or D2DCachePlacement-v0. Each has its own flags: add --help."""
    out: Path = Path("runs/ppo")
    """The run's folder. An earlier run in it is never overwritten."""
    resume: bool = False
    """Go on from the last checkpoint in --out, with that run's settings."""
    timesteps: int = 1_500_000
    """Environment steps of reinforcement learning."""
    seed: int = 0
    """Seeds the weights and the training phases."""
    sequential: bool = False
    """Train MaskablePPO on D2DCacheSequential-v0."""
    policy: Literal["graph", "stock"] = "graph"
    """The graph network, or SB3's MultiInputPolicy with its default loss and optimiser."""
    train_users: tuple[int, ...] = ()
    """Train on a mix of these numbers of users. Validation keeps --num-users."""
    mix: str | None = None
    """Train and validate on the scenarios of this TOML file; see examples/general_mix.toml."""
    features: Literal["original", "general", "on_off"] | None = None
    """What the network is shown. By default on_off at full power, general with --mix or
    --problems, and else original, which suit only scenarios near the default one."""
    start_from: str | None = None
    """Begin with the weights of this agent, by name or path."""
    warm_start_phases: int = 0
    """Phases on which the network first imitates the exact solver."""
    tries: int = 16
    """Sampled tries on each phase; their mean reward is the baseline."""
    phases_per_update: int = 32
    """Phases in one gradient step."""
    learning_rate: float = 2e-3
    """The highest learning rate of PPO; it falls to 0."""
    entropy: float = 0.1
    """The first weight of the entropy bonus, in units of reward; it falls to 0."""
    width: int = 48
    """Numbers that the network keeps for each link."""
    depth: int = 8
    """Rounds of messages between links."""
    validation_phases: int = 500
    """Phases, on seeds of their own, behind each point of the learning curve."""
    checkpoints: int = 20
    """Validations and checkpoints over each stage of the run."""
    threads: int = 1
    """Threads for torch."""
    held_out: float = 0.1
    """The share of --problems, from their end, that is kept out of training for validation."""
    stored: Annotated[ProblemFlags, tyro.conf.OmitArgPrefixes] = field(default_factory=ProblemFlags)
    scenario: ScenarioFlags = field(default_factory=Scenario)

    def __post_init__(self) -> None:
        for name in ("timesteps", "phases_per_update", "validation_phases", "checkpoints"):
            checks.whole_number(name, getattr(self, name), 1)
        for name in ("width", "depth", "threads"):
            checks.whole_number(name, getattr(self, name), 16 if name == "width" else 1, 4096)
        checks.whole_number("seed", self.seed, 0, MAX_SEED)
        checks.whole_number("tries", self.tries, 2, 4096)
        checks.whole_number("warm_start_phases", self.warm_start_phases, 0)
        checks.number("learning_rate", self.learning_rate, 1e-9, 1.0)
        checks.number("entropy", self.entropy, 0.0, 100.0)
        for users in self.train_users:
            checks.whole_number("train_users", users, 1, checks.MAX_USERS)
        checks.number("held_out", self.held_out, 0.001, 0.9)
        if sum(map(bool, (self.train_users, self.mix, self.stored.problems))) > 1:
            raise ValueError("only one of --train-users, --mix and --problems can be given")
        for name in ("sequential", "train_users") * (self.env != ONE_STEP_ID):
            if self.recipe()[name]:
                raise ValueError(f"{flag_of(name)} is for {ONE_STEP_ID}, not {self.env}")
        if self.policy == "stock":
            for name in _GRAPH_ONLY:
                if getattr(self, name) != getattr(Settings, name):
                    raise checks.bad_value(
                        name, getattr(self, name), "left out with --policy stock"
                    )

    @property
    def feature_set(self) -> str:
        """`features`, or its default."""
        usual = "general" if self.mix or self.stored.problems else "original"
        is_on_off = self.scenario.delivery.power_control == "full"
        return self.features or ("on_off" if is_on_off else usual)

    @property
    def played_env_id(self) -> str:
        """The environment whose actions the policy takes."""
        return SEQUENTIAL_ID if self.sequential else self.env

    def training_scenarios(self) -> list[BaseScenario]:
        """One scenario for each entry of `train_users`."""
        sized = [dataclasses.replace(self.scenario, num_users=users) for users in self.train_users]
        return list(sized or [self.scenario])

    def recipe(self) -> dict[str, Any]:
        """All that decides what is learned, as one flat dict of flags."""
        own = {name: value for name, value in vars(self).items() if name not in _OPERATIONAL}
        del own["scenario"], own["stored"]
        stored = {"problems": self.stored.problems, "slice": self.stored.slice}
        return own | stored | vars(self.stored.gains) | self.scenario.keywords()

    def changes(self) -> dict[str, Any]:
        """The part of the recipe that differs from the defaults."""
        defaults = _defaults(self.env).recipe() | {"env": ONE_STEP_ID}
        return {name: value for name, value in self.recipe().items() if value != defaults[name]}

    def continuing(self, saved: dict[str, Any], typed: Collection[str]) -> "Settings":
        """The settings of a saved recipe. Only --timesteps may be given another value.

        `typed` names the flags on the command line, where a default value is a choice too.
        """
        defaults = _defaults(saved.get("env", ONE_STEP_ID))
        saved = defaults.recipe() | saved  # a flag that its version lacked was at its default
        changes = self.changes() | {k: v for k, v in self.recipe().items() if k in typed}
        for name, value in changes.items():
            if name not in saved:
                raise ValueError(f"{flag_of(name)} is not for {self.out}, a run on {defaults.env}")
            if name != "timesteps" and value != saved[name]:
                raise checks.bad_value(name, value, f"{saved[name]!r} to resume {self.out}")
        recipe = saved | changes
        scenario = type(defaults.scenario)(
            **{name: recipe.pop(name) for name in defaults.scenario.keywords()}
        )
        gains = GainOptions(**{name: recipe.pop(name) for name in vars(self.stored.gains)})
        stored = ProblemFlags(recipe.pop("problems"), recipe.pop("slice"), gains)
        recipe |= {name: getattr(self, name) for name in _OPERATIONAL}
        return dataclasses.replace(defaults, scenario=scenario, stored=stored, **recipe)

    def command(self) -> str:
        """The command line that repeats this run."""
        words = ["python", "agents/train.py"]
        for name, value in self.changes().items():
            values = value if isinstance(value, tuple) else () if value is True else (value,)
            words += [flag_of(name), *map(str, values)]
        return shlex.join(words)


@dataclass(frozen=True)
class PlacementSettings(Settings):
    """Train one policy for all users with PPO, and save it where `evaluate.py` can score it."""

    timesteps: int = 400_000
    """Environment steps, each with a choice of every user."""
    mix: str | None = None
    """Train on the scenarios of this TOML file; see examples/placement_mix.toml. Validation keeps
    the scenario of the flags."""
    learning_rate: float = 1e-3
    """The highest learning rate of PPO; it falls to 0."""
    entropy: float = 0.02
    """The first weight of the entropy bonus, in units of reward; it falls to 0."""
    width: int = 48
    """Units in a hidden layer."""
    depth: int = 2
    """Hidden layers."""
    validation_phases: int = 2000
    """Phases, in episodes of their own, behind each point of the learning curve."""
    sequential: tyro.conf.Suppress[bool] = False
    policy: tyro.conf.Suppress[Literal["graph", "stock"]] = "graph"
    train_users: tyro.conf.Suppress[tuple[int, ...]] = ()
    features: tyro.conf.Suppress[None] = None
    warm_start_phases: tyro.conf.Suppress[int] = 0
    tries: tyro.conf.Suppress[int] = Settings.tries
    phases_per_update: tyro.conf.Suppress[int] = Settings.phases_per_update
    held_out: tyro.conf.Suppress[float] = Settings.held_out
    stored: tyro.conf.Suppress[ProblemFlags] = field(default_factory=ProblemFlags)


SETTINGS = {
    env_id: with_scenario_flags(PlacementSettings if env_id == PLACEMENT_ID else Settings, kind)
    for env_id, kind in SCENARIO_TYPES.items()
}
"""The flags of each value of --env."""


def _defaults(env_id: str) -> Settings:
    return SETTINGS[env_id](env=env_id)
