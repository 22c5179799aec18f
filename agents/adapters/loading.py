"""Loading a zip that Stable-Baselines3 saved."""

import inspect
import zipfile
from pathlib import Path

import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from d2denv.support import checks
from d2denv.tasks.power.actions import PowerActions, scale_keywords
from d2denv.tasks.power.scenario import ContinuousScenario

from ..agent import Agent, Wrapper
from ..fair import spaces as fairness_spaces
from ..policies import LinkGraphPolicy, MaskableLinkGraphPolicy, network_of
from ..scheduling.agent import GraphAgent
from . import normalisation
from .agent import NAME_THE_WRAPPER, SB3Agent, SharedPolicyAgent, recorded_scale
from .graph_power_agent import GraphPolicyPowerAgent
from .shared_policy import scenario_of_shared_policy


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
    scale = None if trained_scale is None else _named_scale(trained_scale, policy)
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
    agent: Agent
    is_graph = isinstance(policy, LinkGraphPolicy | MaskableLinkGraphPolicy)
    # A bare graph agent sees one problem at a time, and could not be scored over whole episodes.
    is_over_time = fairness_spaces.central_sizes(policy.observation_space, policy.action_space)
    if is_graph and not is_over_time and wrapper is None and normaliser is None:
        agent = _graph_agent(policy)
    else:
        is_shared = scenario_of_shared_policy(policy.observation_space, policy.action_space)
        agent = (SharedPolicyAgent if is_shared else SB3Agent)(policy, wrapper, normaliser)
        agent.power_scale = scale
    agent.description = {"steps": data["num_timesteps"]}
    if data.get("d2denv_problems"):
        agent.description["problems"] = data["d2denv_problems"]
    if statistics is not None:
        agent.description["vec_normalize"] = statistics.path.name
    agent.caveats = caveats
    agent.made_from = (path, wrapper, statistics and statistics.path, trained_scale)
    return agent


def _named_scale(name: str, policy: BasePolicy) -> dict[str, object]:
    """Turn "linear", "db" or "db:RANGE" into keywords, and refuse what the zip contradicts."""
    kind, _, range_db = str(name).partition(":")
    try:
        given = {"power_range_db": float(range_db)} if range_db else {}
        named = ContinuousScenario.from_keywords(power_scale=kind, **given)
    except ValueError:
        allowed = "linear, db, or db with its range, such as db:40"
        raise checks.bad_value("trained_scale", name, allowed) from None
    scale = dict(vars(PowerActions.of(named)))
    if (recorded := recorded_scale(policy)) not in ({}, scale):
        raise checks.bad_value("trained_scale", name, f"left out, as the zip records {recorded}")
    return scale


def _graph_agent(policy: BasePolicy) -> Agent:
    """Take the network out of a graph policy, so that it runs on problems of any size."""
    network = network_of(policy).to_numpy()
    if scale := scale_keywords(policy.action_space):
        return GraphPolicyPowerAgent(network, PowerActions(**scale))
    return GraphAgent(network, {})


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
