"""The flags for training a link scheduler."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

import tyro

from d2denv.console.problem_flags import ProblemFlags
from d2denv.model.registry import env_record
from d2denv.support import checks

from ...training.data_set_settings import DataSetSettings

_GRAPH_POLICY_ONLY = (
    *("train_users", "mix", "features", "start_from", "warm_start_phases", "tries"),
    *("phases_per_update", "learning_rate", "entropy", "width", "depth"),
)


@dataclass(frozen=True)
class SchedulingSettings(DataSetSettings):
    """Train a link scheduler with PPO, and save it where `evaluate.py --agent` can score it."""

    sequential: bool = False
    """Train MaskablePPO on the environment's sequential form, such as D2DCacheSequential-v0."""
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
