"""Loading a zip that Stable-Baselines3 saved, and the `VecNormalize` statistics that it lacks."""

import inspect
import pickle
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import Space, spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from d2denv.core.spaces import Observation
from d2denv.model.registry import load
from d2denv.support.arrays import Floats32

from ..agent import Agent, Wrapper
from ..task import NAME_THE_WRAPPER
from ..tasks import TASKS
from ..wrapped_env import count_seen
from .agent import (
    SB3Agent,
    SharedPolicyAgent,
    scenario_of_shared_policy,
    task_of_central_policy,
)

ZipData = dict[str, Any]
"""The attributes of the algorithm that saved a zip."""

_NO_STATISTICS = (
    "it was trained with VecNormalize, and is scored without that normalisation. Put the file of "
    "VecNormalize.save beside the zip, or name it with --vec-normalize (vec_normalize= in Python)"
)

# The statistics may count this fraction more or fewer observations than the model has steps.
_STEP_TOLERANCE = 0.1


class Statistics(NamedTuple):
    """A saved `VecNormalize`."""

    path: Path
    normaliser: VecNormalize


def load_zip(
    path: Path,
    wrapper: Wrapper | None,
    statistics_path: Path | None,
    trained_scale: str | None = None,
) -> Agent:
    """Load the agent in an SB3 zip.

    Args:
        path: The zip.
        wrapper: Turns an environment into the environment that the model was trained on.
        statistics_path: The file of `VecNormalize.save`. Without it, the file is looked for beside
            the zip, if the zip shows that training used `VecNormalize`.
        trained_scale: As for `load_agent`.

    Returns:
        The agent. Its `caveats` say if it may not see what it saw in training.

    Raises:
        ValueError: If a file cannot be read, or the statistics do not belong to this model.
    """
    policy, data = _read_policy(path)
    for task in TASKS:  # this refuses a wrong `trained_scale` now, and not in the evaluation
        task.as_trained(task.scenario_type(), policy, trained_scale)
    caveats: tuple[str, ...] = ()
    statistics = None
    wrapper_normalises = wrapper is not None and SB3Agent(policy, wrapper).wraps_in_vec_normalize()
    if statistics_path is not None:
        if wrapper_normalises:
            raise ValueError(f"the wrapper normalises already; leave {statistics_path} out")
        statistics = _load_statistics(statistics_path, policy.observation_space)
    elif _shows_normalisation(data) and not wrapper_normalises:
        found = _find_statistics(path)
        if found is None:
            caveats = (_NO_STATISTICS,)
        else:
            statistics = _load_statistics(found, policy.observation_space)
            caveats = _doubts_about(statistics, data)
    elif wrapper is None and not _ended_within_bounds(data):
        caveats = (f"its last observation in training was not one of ours; {NAME_THE_WRAPPER}",)
    normaliser = statistics.normaliser if statistics and statistics.normaliser.norm_obs else None
    agent: Agent | None = None
    if wrapper is None and normaliser is None:
        agent = load(task_of_central_policy(policy)[0].from_policy)(policy)
    if agent is None:
        agent_type = SharedPolicyAgent if scenario_of_shared_policy(policy) else SB3Agent
        agent = agent_type(policy, wrapper, normaliser)
        agent.trained_scale = trained_scale
    agent.description = {"steps": data["num_timesteps"]}
    if data.get("seed") is not None:
        agent.description["seed"] = data["seed"]
    if data.get("d2denv_problems"):
        agent.description["problems"] = data["d2denv_problems"]
    if statistics is not None:
        agent.description["vec_normalize"] = statistics.path.name
    agent.caveats = caveats
    agent.made_from = (path, wrapper, statistics and statistics.path, trained_scale)
    return agent


def _read_policy(path: Path) -> tuple[BasePolicy, ZipData]:
    """Rebuild only the policy, because loading the algorithm would reset the global seeds."""
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is cut off, or is not a Stable-Baselines3 zip")
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        if not data or "policy_class" not in data:
            raise ValueError("it holds no policy, or the policy's class cannot be imported")
        options = dict(data["policy_kwargs"])
        takes = inspect.signature(data["policy_class"]).parameters
        if data.get("use_sde"):
            options["use_sde"] = True
        if "lr_schedule" in takes or any(one.kind is one.VAR_POSITIONAL for one in takes.values()):
            options["lr_schedule"] = lambda _: 0.0
        with torch.random.fork_rng(devices=[]):
            policy = data["policy_class"](
                data["observation_space"], data["action_space"], **options
            )
        policy.load_state_dict(parameters["policy"])
    except Exception as error:  # unpickling can fail in any way
        raise ValueError(f"{path} cannot be loaded: {error!r}") from error
    return policy, data


def _shows_normalisation(data: ZipData) -> bool:
    """Whether a zip's `data` shows that `VecNormalize` was used, if only on rewards."""
    original = data.get("_last_original_obs")
    if original is None or "buffer_size" not in data:
        return original is not None
    # SAC, TD3 and DQN always store an original observation. With `VecNormalize` it is the last
    # observation before normalising, and without it is the observation of the step before.
    if not _ended_within_bounds(data):
        return True
    before = _largest_part(original)
    after = _largest_part(data["_last_obs"])
    return bool(np.array_equal(before, after) and np.any(after))


def _ended_within_bounds(data: ZipData) -> bool:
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


def _find_statistics(zip_path: Path) -> Path | None:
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


def _load_statistics(path: Path, observation_space: Space[object]) -> Statistics:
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


def _doubts_about(found: Statistics, data: ZipData) -> tuple[str, ...]:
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
