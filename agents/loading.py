"""Loading an agent by its name or from a file."""

import os
import warnings
from pathlib import Path

from d2denv.support.extras import require_extra

from .agent import Agent, ScoreWarning, Wrapper
from .gnn.agent import GraphAgent
from .placement.agent import PlacementAgent
from .placement.network import PlacementNetwork
from .shipped import SHIPPED_AGENTS, WEIGHTS_FOLDER
from .weights import load_weights

RUN_WEIGHTS = "agent.safetensors"
RUN_MODEL = "model.zip"

PathLike = str | os.PathLike[str]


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
    from .sb3.loading import load_zip

    agent = load_zip(path, wrapper, None if vec_normalize is None else Path(vec_normalize))
    for caveat in agent.caveats:
        warnings.warn(f"{path}: {caveat}", ScoreWarning, stacklevel=2)
    return agent


def _from_weights(path: Path) -> Agent:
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
