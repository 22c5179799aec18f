"""What every agent is, and how to get one from a name or a file."""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

from d2denv.problem import LinkProblem
from d2denv.scenario import BaseScenario, Scenario
from d2denv.support.arrays import Bools
from d2denv.support.extras import require_extra

from .mix import mix_in
from .placement.network import PlacementNetwork
from .shipped import SHIPPED_AGENTS, WEIGHTS_FOLDER
from .weights import load_weights

RUN_WEIGHTS = "agent.safetensors"
RUN_MODEL = "model.zip"

Wrapper = Callable[[Any], Any]
PathLike = str | os.PathLike[str]


class ScoreWarning(UserWarning):
    """There is a reason to doubt that a score is the one that the agent would earn by itself."""


class Agent(ABC):
    """A scheduler: `agent(problem)` gives the admitted links, (n,) bools. Deterministic.

    One for `D2DCachePlacement-v0` goes from an observation to an action instead.
    """

    description: dict[str, Any]
    caveats: tuple[str, ...] = ()
    """Reasons to doubt its score. The evaluation marks its row with them."""
    made_from: tuple[Any, ...] = ()
    """The files and functions that fix its decisions, if they are known."""
    decides: tuple[str, ...] = (Scenario.decides,)
    """The kinds of action that it can give."""

    @abstractmethod
    def __call__(self, problem: LinkProblem) -> Bools: ...

    def settings_for(self, scenario: Scenario) -> dict[str, Any]:
        """The keywords by which a call tells the agent what it may know of this scenario."""
        return {}

    def outside_training(self, scenario: BaseScenario, is_matrix: bool = False) -> list[str]:
        """The keywords that are unlike its training's, as far as its description says."""
        description = getattr(self, "description", {})
        return (
            mix_in(description).outside(scenario, is_matrix) if "trained_on" in description else []
        )


def load_agent(
    name: PathLike, *, wrapper: Wrapper | None = None, vec_normalize: PathLike | None = None
) -> Agent:
    """A shipped agent by name, or one from a run's folder, a weights file or an SB3 zip.

    Loading a zip, or its statistics, runs the pickled code inside. The other forms run none.

    Args:
        name: The name or the path.
        wrapper: For a zip: turns an environment into the one that the model was trained on. It may
            return an SB3 `VecEnv`. Flat and filtered observations and MultiDiscrete need none.
        vec_normalize: For a zip: the file of `VecNormalize.save`, if it is not beside the zip.
    """
    path = find_agent(name)
    if is_weights_file(path):
        if wrapper is not None or vec_normalize is not None:
            raise ValueError(f"a wrapper or VecNormalize is for an SB3 zip, and {name} is none")
        return _from_weights(path)
    require_extra("agents", f"the Stable-Baselines3 model {name}")
    from .sb3.zip_agent import load_zip

    agent = load_zip(path, wrapper, None if vec_normalize is None else Path(vec_normalize))
    for caveat in agent.caveats:
        warnings.warn(f"{path}: {caveat}", ScoreWarning, stacklevel=2)
    return agent


def _from_weights(path: Path) -> Agent:
    from .gnn.agent import GraphAgent  # they build on this module
    from .placement.agent import PlacementAgent

    network, description = load_weights(path)
    agent: Agent = (
        PlacementAgent(network, description)
        if isinstance(network, PlacementNetwork)
        else GraphAgent(network, description)
    )
    agent.made_from = (path.with_suffix(".safetensors"), path.with_suffix(".json"))
    return agent


def find_agent(name: PathLike) -> Path:
    """The file that `load_agent` reads for `name`."""
    path = WEIGHTS_FOLDER / f"{name}.safetensors" if name in SHIPPED_AGENTS else Path(name)
    saved = [path / file for file in (RUN_WEIGHTS, RUN_MODEL)] if path.is_dir() else [path]
    for candidate in (*saved, Path(f"{path}.zip")):  # SB3 adds the suffix when it saves
        if candidate.is_file():
            return candidate
    if path.is_dir():
        raise ValueError(f"the folder {path} holds neither {RUN_WEIGHTS} nor {RUN_MODEL}")
    if is_weights_file(path):
        return path  # its reader says which of the pair is missing
    raise ValueError(
        f"agent must be one of {', '.join(SHIPPED_AGENTS)}, or an existing path; got {str(name)!r}"
    )


def is_weights_file(path: Path) -> bool:
    """Whether `path` names either file of a stored network."""
    return path.suffix in (".safetensors", ".json")
