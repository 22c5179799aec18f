"""The flags that every training run has."""

import dataclasses
import shlex
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from d2denv.console.cli import ScenarioFlags
from d2denv.console.problem_flags import with_node_gains
from d2denv.model.scenario import Scenario
from d2denv.model.seeds import MAX_SEED
from d2denv.readers.options import GainOptions
from d2denv.support import checks
from d2denv.support.checks import flag_of

# These flags change how a run is carried out, but not what it learns.
_OPERATIONAL = ("out", "resume", "threads")


@dataclass(frozen=True)
class Settings:
    """The flags of every training task. A task's subclass adds flags and changes defaults.

    Raises:
        ValueError: A value is out of range.
    """

    env: str = Scenario.env_id
    """An id, such as D2DCache-v0, D2DPairsContinuous-v0 or D2DPairsFair-v0, or MODULE:ID for your
    own environment. Add --help to see its flags."""
    out: Path = Path("runs/ppo")
    """The run's folder. An earlier run in it is never overwritten."""
    resume: bool = False
    """Continue from the last checkpoint in --out, with that run's settings."""
    timesteps: int = 1_500_000
    """Environment steps of reinforcement learning."""
    seed: int = 0
    """The seed of the initial weights and of the training phases."""
    mix: str | None = None
    """Train and validate on the scenarios of this TOML file; see examples/general_mix.toml."""
    start_from: str | None = None
    """Begin with the weights of this agent, given by name or path."""
    learning_rate: float = 2e-3
    """The peak learning rate of PPO. The rate falls to 0 by the end of the run."""
    entropy: float = 0.1
    """The initial weight of the entropy bonus, in units of reward. It falls to 0."""
    width: int = 48
    """The size of the neural network's hidden state for each link."""
    depth: int = 8
    """The number of message-passing layers."""
    validation_phases: int = 500
    """The number of phases, on validation seeds, for each point of the learning curve."""
    checkpoints: int = 20
    """How often each stage of the run (warm start, PPO) validates and saves a checkpoint."""
    threads: int = 1
    """The number of threads for torch."""
    scenario: ScenarioFlags = field(default_factory=Scenario)

    def __post_init__(self) -> None:
        for name in ("timesteps", "validation_phases", "checkpoints"):
            checks.whole_number(name, getattr(self, name), 1)
        for name, least in (("width", 16), ("depth", 1), ("threads", 1)):
            checks.whole_number(name, getattr(self, name), least, 4096)
        checks.whole_number("seed", self.seed, 0, MAX_SEED)
        checks.number("learning_rate", self.learning_rate, 1e-9, 1.0)
        checks.number("entropy", self.entropy, 0.0, 100.0)

    @property
    def env_module(self) -> str | None:
        """The module that defines a user's environment, or None for a built-in environment."""
        module = type(self.scenario).__module__
        return None if module.startswith("d2denv.") else module

    @property
    def node_options(self) -> GainOptions:
        """How to read --node-gains."""
        return GainOptions()

    def with_files_read(self) -> Self:
        """Return a copy whose scenario holds the gains of --node-gains, and not just their path."""
        return dataclasses.replace(self, scenario=with_node_gains(self.scenario, self.node_options))

    def recipe(self) -> dict[str, Any]:
        """Return the value of every flag that affects what is learned. Checkpoints store this."""
        left_out = (*_OPERATIONAL, "scenario")
        own = {name: value for name, value in vars(self).items() if name not in left_out}
        keywords = self.scenario.keywords()
        if keywords.get("node_gains") is not None:  # a checkpoint holds only plain values
            keywords["node_gains"] = self.scenario.record()["node_gains"]
        return own | keywords

    def with_recipe(self, recipe: dict[str, Any], **more_fields: Any) -> Self:
        """Return a copy with the values of `recipe`, and with `more_fields` replaced too."""
        keywords = {name: recipe[name] for name in self.scenario.keywords()}
        own = {name: recipe[name] for name in vars(self) if name in recipe}
        scenario = self.scenario.with_keywords(**keywords)
        return dataclasses.replace(self, scenario=scenario, **own, **more_fields)

    def changes(self) -> dict[str, object]:
        """Return the part of the recipe that differs from the defaults."""
        defaults = type(self)(env=self.env).recipe() | {"env": Scenario.env_id}
        return {name: value for name, value in self.recipe().items() if value != defaults[name]}

    def resuming(
        self, defaults: "Settings", saved: dict[str, object], typed: Collection[str]
    ) -> "Settings":
        """Return the settings with which a saved run continues.

        Args:
            defaults: The default settings for the saved run's environment.
            saved: The saved run's recipe. A flag that its version lacked takes the default.
            typed: The flags on the command line. A typed flag counts even at its default value.

        Raises:
            ValueError: A flag other than --timesteps differs from the saved run's.
        """
        saved = defaults.recipe() | saved
        asked = {name: value for name, value in self.recipe().items() if name in typed}
        for name, value in (self.changes() | asked).items():
            if name not in saved:
                raise ValueError(f"{flag_of(name)} is not for {self.out}, a run on {defaults.env}")
            if name != "timesteps" and value != saved[name]:
                raise checks.bad_value(name, value, f"{saved[name]!r} to resume {self.out}")
            saved[name] = value
        return defaults.with_recipe(saved | {name: getattr(self, name) for name in _OPERATIONAL})

    def command(self) -> str:
        """Return the command line that repeats this run."""
        words = ["python", "agents/train.py"]
        own_env = {"env": f"{self.env_module}:{self.env}"} if self.env_module else {}
        for name, value in (self.changes() | own_env).items():
            words.append(flag_of(name))
            if isinstance(value, dict):  # the record of a file
                words.append(value["path"] or "ARRAY")
            elif value is not True:
                words += map(str, value if isinstance(value, tuple) else [value])
        return shlex.join(words)
