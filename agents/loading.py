"""Loading an agent by its name or from a file."""

import os
import warnings
import zipfile
from pathlib import Path

from d2denv.support.importing import require_extra

from .agent import Agent, ScoreWarning, Wrapper
from .tasks import SHIPPED_AGENTS, WEIGHTS_FOLDER
from .weights import load_weights

RUN_WEIGHTS = "agent.safetensors"
RUN_MODEL = "model.zip"

_ZIPPED_TABLES = (".npz", ".xlsx")
_PLAIN_TABLES = (".npy", ".mat", ".h5", ".hdf5", ".csv", ".tsv", ".txt")

PathLike = str | os.PathLike[str]


def load_agent(
    name: PathLike,
    *,
    wrapper: Wrapper | None = None,
    vec_normalize: PathLike | None = None,
    trained_scale: str | None = None,
) -> Agent:
    """Load a shipped agent, or an agent from a training run's folder, weights file or SB3 zip.

    Loading a zip or its statistics runs the pickled code inside, so load only zips that you trust.
    The other forms run no code.

    Args:
        name: The name of a shipped agent, such as "ppo", or a path.
        wrapper: For a zip only: turns an environment into the environment that the model was
            trained on. It may return an SB3 `VecEnv`. Flattened or filtered observations, and
            our own wrappers other than `BoxAction`, are recognised without it.
        vec_normalize: For a zip only: the file that `VecNormalize.save` wrote, if that file is not
            beside the zip.
        trained_scale: For a zip of powers only: "linear", "db", or "db:RANGE" with the range in
            dB. It is needed if the wrappers of its training kept the zip from recording the scale.

    Returns:
        The agent. A `ScoreWarning` is given if it may not see what it saw in training.

    Raises:
        ValueError: If there is no such agent, or its files are damaged or do not fit together.
        ImportError: If it is a zip, and the extra `agents` is not installed.
    """
    path = find_agent(name)
    if is_weights_file(path):
        if (wrapper, vec_normalize, trained_scale) != (None, None, None):
            raise ValueError(
                f"a wrapper, scale or VecNormalize is for an SB3 zip, and {name} is not a zip"
            )
        return load_weights(path)
    suffix = path.suffix.lower()
    if suffix in _ZIPPED_TABLES or (suffix in _PLAIN_TABLES and not zipfile.is_zipfile(path)):
        raise ValueError(
            f"{path} is no saved agent. If it holds an answer for each instance, score it with "
            "evaluate.py --answers (in Python, answers=)"
        )
    require_extra("agents", f"the Stable-Baselines3 model {name}")
    from .adapters.loading import load_zip

    agent = load_zip(
        path, wrapper, None if vec_normalize is None else Path(vec_normalize), trained_scale
    )
    for caveat in agent.caveats:
        warnings.warn(f"{path}: {caveat}", ScoreWarning, stacklevel=2)
    return agent


def find_agent(name: PathLike) -> Path:
    """Return the file that `load_agent` reads for `name`, or raise a ValueError."""
    path = WEIGHTS_FOLDER / f"{name}.safetensors" if name in SHIPPED_AGENTS else Path(name)
    saved = [path / file for file in (RUN_WEIGHTS, RUN_MODEL)] if path.is_dir() else [path]
    for candidate in (*saved, Path(f"{path}.zip")):  # SB3 adds the suffix when it saves
        if candidate.is_file():
            return candidate
    if path.is_dir():
        raise ValueError(f"the folder {path} holds neither {RUN_WEIGHTS} nor {RUN_MODEL}")
    if is_weights_file(path):
        return path  # `load_weights` will say which of the two files is missing
    raise ValueError(
        f"agent must be one of {', '.join(SHIPPED_AGENTS)}, or an existing path; got {str(name)!r}"
    )


def is_weights_file(path: Path) -> bool:
    """Whether `path` names either file of a stored network."""
    return path.suffix in (".safetensors", ".json")
