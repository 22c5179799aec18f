"""The flags for training a cache placement policy."""

from dataclasses import dataclass, field
from typing import Any, Self

from d2denv.console.problem_flags import GainFlags
from d2denv.readers.options import GainOptions
from d2denv.support import checks

from ..training.settings import SchedulingSettings, Settings


@dataclass(frozen=True)
class PlacementSettings(Settings):
    """Train one policy for all users with PPO, and save it where `evaluate.py` can score it."""

    timesteps: int = 400_000
    """Environment steps. In each step every user makes one choice."""
    mix: str | None = None
    """Train on the scenarios of this TOML file; see examples/placement_mix.toml. Validation keeps
    the scenario of the flags."""
    learning_rate: float = 1e-3
    """The peak learning rate of PPO. The rate falls to 0 by the end of the run."""
    entropy: float = 0.02
    """The initial weight of the entropy bonus, in units of reward. It falls to 0."""
    width: int = 48
    """The number of units per hidden layer."""
    depth: int = 2
    """The number of hidden layers."""
    validation_phases: int = 2000
    """The number of phases, in validation episodes, for each point of the learning curve."""
    memory: bool = False
    """Train an agent that remembers requests and forecasts popularity, as ppo-placement-v2 does."""
    forecast_phases: int = 1_000_000
    """With --memory, the phases of requests on which the forecast is trained before PPO starts."""
    gains: GainFlags = field(default_factory=GainOptions)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole_number("forecast_phases", self.forecast_phases, 0)
        if not self.memory and self.forecast_phases != PlacementSettings.forecast_phases:
            raise ValueError("--forecast-phases is for --memory")
        if self.memory and not self.scenario.has_positions:
            raise ValueError("--memory needs the users' positions, and --node-gains gives none")

    @property
    def node_options(self) -> GainOptions:
        return self.gains

    def recipe(self) -> dict[str, object]:
        # The checkpoint format also has the scheduling flags, which stay at their defaults here.
        recipe = SchedulingSettings(scenario=self.scenario).recipe() | super().recipe()
        del recipe["gains"]
        return recipe | vars(self.gains)

    def with_recipe(self, recipe: dict[str, Any], **more_fields: Any) -> Self:
        gains = GainOptions(**{name: recipe[name] for name in vars(self.gains)})
        return super().with_recipe(recipe, gains=gains, **more_fields)
