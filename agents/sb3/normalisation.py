"""The statistics of SB3's `VecNormalize`, which a model's zip does not hold."""

import pickle
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecNormalize

from ..wrapped_env import count_seen

MISSING = (
    "it was trained with VecNormalize, and is scored without that normalisation. Put the file of "
    "VecNormalize.save beside the zip, or name it with --vec-normalize (vec_normalize= in Python)"
)

_STEPS_MAY_DIFFER = 0.1


class Statistics(NamedTuple):
    """A saved `VecNormalize`."""

    path: Path
    normaliser: VecNormalize


def shows_normalisation(data: dict[str, Any]) -> bool:
    """Whether a zip's `data` shows that `VecNormalize` was used, if only on rewards."""
    original, last = data.get("_last_original_obs"), data.get("_last_obs")
    if original is None or "buffer_size" not in data:
        return original is not None
    # SAC, TD3 and DQN always set it: without VecNormalize, to the observation before the last.
    if not is_within(data["observation_space"], last):
        return True
    before, after = (max(_parts(one), key=np.size) for one in (original, last))
    return bool(np.array_equal(before, after) and np.any(after))


def is_within(space: Any, observations: Any) -> bool:
    """Whether a batch of observations keeps to the bounds of its space, as ours do."""
    if isinstance(space, spaces.Dict):
        return all(is_within(part, observations[name]) for name, part in space.items())
    if not isinstance(space, spaces.Box):
        return True
    return bool(((space.low <= observations) & (observations <= space.high)).all())


def find_statistics(zip_path: Path) -> Path | None:
    """The statistics beside a zip, or one folder down as rl_zoo3 keeps them."""
    folder = zip_path.parent
    found = [path for path in sorted(folder.glob("*.pkl")) if _holds_statistics(path)]
    own = [path for path in found if _model_name(path) == _model_name(zip_path)]
    of_others = {_model_name(path) for path in folder.glob("*.zip")} - {""}
    general = [path for path in found if _model_name(path) not in of_others]
    zoo = [
        path
        for path in sorted(folder.glob("*/vecnormalize.pkl"))
        if path.with_name("config.yml").exists() and _holds_statistics(path)
    ]
    candidates = own or general or zoo
    if len(candidates) > 1:
        raise ValueError(
            f"{zip_path} was trained with VecNormalize, and its statistics may be any of "
            f"{', '.join(map(str, candidates))}; name them with --vec-normalize"
        )
    return candidates[0] if candidates else None


def load_statistics(path: Path, observation_space: Any) -> Statistics:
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


def doubts_about(found: Statistics, data: dict[str, Any]) -> tuple[str, ...]:
    """Why statistics that nobody named may be those of another model."""
    if not found.normaliser.norm_obs:
        return ()
    seen, steps = count_seen(found.normaliser), data["num_timesteps"]
    if abs(seen - steps) <= _STEPS_MAY_DIFFER * steps + 4 * data.get("n_envs", 1):
        return ()
    return (
        f"it has {steps:,} steps, but the normalisation in {found.path.name} has {seen:,.0f}. "
        "If that file is the right one, name it with --vec-normalize",
    )


def _holds_statistics(path: Path) -> bool:
    """Read from the pickle's first bytes, so that no other pickle is run."""
    try:
        with path.open("rb") as file:
            return b"VecNormalize" in file.read(200)
    except OSError:
        return False


def _model_name(path: Path) -> str:
    """`ppo_vecnormalize_500_steps.pkl` and `ppo_500_steps.zip` have the same."""
    return re.sub(r"vec_?norm(ali[sz]e)?|stat(istic)?s|[\W_]", "", path.stem.lower())


def _parts(observations: Any) -> list[Any]:
    return list(observations.values()) if isinstance(observations, dict) else [observations]
