"""The statistics of SB3's `VecNormalize`, which a model's zip does not hold."""

import pickle
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space, spaces
from stable_baselines3.common.vec_env import VecNormalize

from d2denv.core.spaces import Observation
from d2denv.support.arrays import Floats32

from ..wrapped_env import count_seen

ZipData = dict[str, Any]
"""The attributes of the algorithm that saved a zip."""

MISSING = (
    "it was trained with VecNormalize, and is scored without that normalisation. Put the file of "
    "VecNormalize.save beside the zip, or name it with --vec-normalize (vec_normalize= in Python)"
)

# The statistics may count this fraction more or fewer observations than the model has steps.
_STEP_TOLERANCE = 0.1


class Statistics(NamedTuple):
    """A saved `VecNormalize`."""

    path: Path
    normaliser: VecNormalize


def shows_normalisation(data: ZipData) -> bool:
    """Whether a zip's `data` shows that `VecNormalize` was used, if only on rewards."""
    original = data.get("_last_original_obs")
    if original is None or "buffer_size" not in data:
        return original is not None
    # SAC, TD3 and DQN always store an original observation. With `VecNormalize` it is the last
    # observation before normalising, and without it is the observation of the step before.
    if not ended_within_bounds(data):
        return True
    before = _largest_part(original)
    after = _largest_part(data["_last_obs"])
    return bool(np.array_equal(before, after) and np.any(after))


def ended_within_bounds(data: ZipData) -> bool:
    """Whether the last observation of the training lies within its space, as ours always do."""
    last = data.get("_last_obs")
    if last is None:
        return True
    space = data["observation_space"]
    parts = (
        [(space[name], last[name]) for name in space]
        if isinstance(space, spaces.Dict)
        else [(space, last)]
    )
    return all(
        ((part.low <= values) & (values <= part.high)).all()
        for part, values in parts
        if isinstance(part, spaces.Box)
    )


def find_statistics(zip_path: Path) -> Path | None:
    """Look for a model's statistics beside its zip, or one folder down as rl_zoo3 keeps them.

    A file that is named after this model is preferred. A file named after another zip is ignored.

    Raises:
        ValueError: If several files fit equally well.
    """
    folder = zip_path.parent
    found = [path for path in sorted(folder.glob("*.pkl")) if _holds_statistics(path)]
    own = [path for path in found if _model_name(path) == _model_name(zip_path)]
    other_models = {_model_name(path) for path in folder.glob("*.zip")} - {""}
    unclaimed = [path for path in found if _model_name(path) not in other_models]
    zoo = [
        path
        for path in sorted(folder.glob("*/vecnormalize.pkl"))
        if path.with_name("config.yml").exists() and _holds_statistics(path)
    ]
    candidates = own or unclaimed or zoo
    if len(candidates) > 1:
        raise ValueError(
            f"{zip_path} was trained with VecNormalize, and its statistics may be any of "
            f"{', '.join(map(str, candidates))}; name them with --vec-normalize"
        )
    return candidates[0] if candidates else None


def load_statistics(path: Path, observation_space: Space[object]) -> Statistics:
    """Read the file of `VecNormalize.save`, and check it against a model's observation space."""
    try:
        normaliser = pickle.loads(path.read_bytes())
    except Exception as error:  # unpickling can fail in any way
        raise ValueError(f"{path} cannot be read as VecNormalize's statistics: {error}") from error
    if not isinstance(normaliser, VecNormalize):
        raise ValueError(f"{path} holds a {type(normaliser).__name__}, not a VecNormalize")
    if normaliser.norm_obs and normaliser.observation_space != observation_space:
        raise ValueError(
            f"{path} normalises other observations than the model's. If it is the model's own, "
            "and had a wrapper around it, load it inside the function that --wrapper names"
        )
    return Statistics(path, normaliser)


def doubts_about(found: Statistics, data: ZipData) -> tuple[str, ...]:
    """Return the reasons to suspect that the statistics found belong to another model."""
    if not found.normaliser.norm_obs:
        return ()
    seen = count_seen(found.normaliser)
    steps = data["num_timesteps"]
    if abs(seen - steps) <= _STEP_TOLERANCE * steps + 4 * data.get("n_envs", 1):
        return ()
    return (
        f"it has {steps:,} steps, but the normalisation in {found.path.name} has {seen:,.0f}. "
        "If that file is the right one, name it with --vec-normalize",
    )


def _holds_statistics(path: Path) -> bool:
    """Check only the file's first bytes, because loading an unrelated pickle would run its code."""
    try:
        with path.open("rb") as file:
            return b"VecNormalize" in file.read(200)
    except OSError:
        return False


def _model_name(path: Path) -> str:
    """Return the same name for `ppo_vecnormalize_500_steps.pkl` and `ppo_500_steps.zip`."""
    return re.sub(r"vec_?norm(ali[sz]e)?|stat(istic)?s|[\W_]", "", path.stem.lower())


def _largest_part(observations: Observation | Floats32) -> Floats32:
    return (
        max(observations.values(), key=np.size) if isinstance(observations, dict) else observations
    )
