"""Loading a zip that Stable-Baselines3 saved."""

import inspect
import zipfile
from pathlib import Path

import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from d2denv.model.registry import load

from ..agent import Agent, Wrapper
from ..task import NAME_THE_WRAPPER
from ..tasks import TASKS
from . import normalisation
from .agent import (
    SB3Agent,
    SharedPolicyAgent,
    scenario_of_shared_policy,
    task_of_central_policy,
)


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
        statistics = normalisation.load_statistics(statistics_path, policy.observation_space)
    elif normalisation.shows_normalisation(data) and not wrapper_normalises:
        found = normalisation.find_statistics(path)
        if found is None:
            caveats = (normalisation.MISSING,)
        else:
            statistics = normalisation.load_statistics(found, policy.observation_space)
            caveats = normalisation.doubts_about(statistics, data)
    elif wrapper is None and not normalisation.ended_within_bounds(data):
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
    if data.get("d2denv_problems"):
        agent.description["problems"] = data["d2denv_problems"]
    if statistics is not None:
        agent.description["vec_normalize"] = statistics.path.name
    agent.caveats = caveats
    agent.made_from = (path, wrapper, statistics and statistics.path, trained_scale)
    return agent


def _read_policy(path: Path) -> tuple[BasePolicy, normalisation.ZipData]:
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
