"""The flags of train.py: those of every run, and those of a run that trains a link scheduler."""

import dataclasses
import shlex
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tyro

from d2denv.console.cli import ScenarioFlags
from d2denv.console.problem_flags import ProblemFlags, with_node_gains
from d2denv.model.registry import env_record
from d2denv.model.scenario import Scenario
from d2denv.model.seeds import MAX_SEED
from d2denv.readers.options import GainOptions
from d2denv.support import checks
from d2denv.support.checks import flag_of

# These flags change how a run is carried out, but not what it learns.
_OPERATIONAL = ("out", "resume", "threads", "seeds", "jobs", "dask")
_GRAPH_POLICY_ONLY = (
    *("train_users", "mix", "features", "start_from", "warm_start_phases", "tries"),
    *("phases_per_update", "learning_rate", "entropy", "width", "depth"),
)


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
    seeds: tuple[int, ...] = field(default=(), kw_only=True)
    """Train once with each of these seeds, into the folders seed-N of --out. With --resume, the
    default is all seeds of that folder, and a new seed gets the settings of the others."""
    jobs: int = field(default=1, kw_only=True)
    """The number of processes that train seeds at the same time; -1 uses every core."""
    dask: str | None = field(default=None, kw_only=True)
    """Train the seeds on the dask.distributed cluster with this scheduler address. Its workers
    must see --out and the input files, and each of its processes trains one seed at a time."""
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
        for seed in (self.seed, *self.seeds):
            checks.whole_number("seed", seed, 0, MAX_SEED)
        if len(set(self.seeds)) < len(self.seeds):
            raise checks.bad_value("seeds", self.seeds, "all different")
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


class DataSetSettings(Settings):
    """Settings with --problems. A subclass declares the two fields, among its other flags."""

    held_out: float
    stored: ProblemFlags

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("held_out", self.held_out, 0.001, 0.9)

    @property
    def node_options(self) -> GainOptions:
        return self.stored.node_options

    def recipe(self) -> dict[str, Any]:
        recipe = super().recipe() | vars(self.stored) | vars(self.stored.gains)
        del recipe["stored"], recipe["gains"]
        return recipe

    def with_recipe(self, recipe: dict[str, Any], **more_fields: Any) -> Self:
        gains = GainOptions(**{name: recipe[name] for name in vars(self.stored.gains)})
        stored = ProblemFlags(recipe["problems"], recipe["slice"], gains)
        return super().with_recipe(recipe, stored=stored, **more_fields)


@dataclass(frozen=True)
class SchedulingSettings(DataSetSettings):
    """Train a link scheduler with PPO, and save it where `evaluate.py --agent` can score it."""

    sequential: bool = False
    """Train PPO with action masks on the sequential form, such as D2DCacheSequential-v0."""
    policy: Literal["graph", "stock"] = "graph"
    """The graph neural network, or SB3's MultiInputPolicy with its default loss and optimiser."""
    train_users: tuple[int, ...] = ()
    """Train on cells with each of these numbers of users. Validation keeps --num-users."""
    features: Literal["original", "general", "on_off"] | None = None
    """The neural network's input features. The default is on_off at full power, general with --mix,
    --problems or --node-gains, and otherwise original, which suits only the default scenario and
    those near it."""
    warm_start_phases: int = 0
    """The number of phases on which the policy imitates the searches before PPO starts."""
    tries: int = 16
    """The number of actions sampled per phase. Their mean reward is the baseline."""
    phases_per_update: int = 32
    """The number of phases per gradient step."""
    held_out: float = 0.1
    """The fraction of --problems, taken from their end, that is used only for validation."""
    stored: Annotated[ProblemFlags, tyro.conf.OmitArgPrefixes] = field(default_factory=ProblemFlags)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole_number("phases_per_update", self.phases_per_update, 1)
        checks.whole_number("tries", self.tries, 2, 4096)
        checks.whole_number("warm_start_phases", self.warm_start_phases, 0)
        for users in self.train_users:
            checks.whole_number("train_users", users, 1, checks.MAX_USERS)
        if sum(map(bool, (self.train_users, self.mix, self.stored.problems))) > 1:
            raise ValueError("only one of --train-users, --mix and --problems can be given")
        if self.train_users and self.scenario.generator is not None:
            raise ValueError("--train-users cannot vary the users that --generator draws")
        if self.train_users and self.scenario.delivery.node_gains is not None:
            raise ValueError("--train-users cannot vary the nodes of --node-gains")
        if self.train_users and "num_users" not in self.scenario.keywords():
            raise ValueError(f"--train-users varies --num-users, which {self.env} does not have")
        if self.sequential and env_record(self.scenario).sequential_id is None:
            raise ValueError(f"--sequential needs a sequential form, and {self.env} has none")
        for name in _GRAPH_POLICY_ONLY:
            if self.policy == "stock" and getattr(self, name) != getattr(type(self), name):
                raise checks.bad_value(name, getattr(self, name), "left out with --policy stock")

    @property
    def feature_set(self) -> str:
        """The value of `features`, or its default for this run."""
        is_varied = (
            self.mix or self.stored.problems or self.scenario.delivery.node_gains is not None
        )
        usual = "general" if is_varied else "original"
        at_full_power = self.scenario.delivery.power_control == "full"
        return self.features or ("on_off" if at_full_power else usual)

    @property
    def action_env_id(self) -> str:
        """The id of the environment whose actions the policy takes."""
        record = env_record(self.scenario)
        return (self.sequential and record.sequential_id) or record.id
