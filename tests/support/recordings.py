"""What a release does, as plain arrays. Only public names are used, so any release can run it."""

import gymnasium as gym
import numpy as np

import d2denv
from d2denv import baselines

SCENARIOS = {
    "default": {},
    "fading": {"num_users": 150, "fading": "rayleigh"},
    "shadowing": {"num_users": 150, "shadowing_db": 8, "path_loss_exponent": 3.2},
    "error": {"num_users": 150, "csi_error_db": 6, "path_loss": "itu_1411"},
    "caches": {"num_users": 80, "cache_size": 4, "objective": "links"},
    "clusters": {"num_users": 150, "helper_rule": "cluster", "on_infeasible": "zero"},
    "phases": {
        "num_users": 120,
        "phases_per_episode": 3,
        "fading": "rayleigh",
        "shadowing_db": 6,
        "csi_error_db": 3,
        "cache_size": 2,
    },
}
SCHEDULERS = {
    "admit_all": {},
    "cpc_removal": {"cs_db": 6},
    "dcpc_removal": {"cs_db": 6},
    "exhaustive": {},
    "flashlinq": {},
    "fplinq": {},
    "greedy": {},
    "itis": {"priority": "random", "seed": 1},
    "itlinq": {"margin_db": 5},
    "local_search": {},
    "max_links": {},
    "multi_channel": {"scheduler": baselines.greedy, "channels": 2},
    "random_links": {"seed": 1},
    "strongest_link": {},
    "throughput_frontier": {},
}
AGENTS = ("ppo", "ppo-sequential", "ppo-noisy")
_STEPS = 4


def columns(calls):
    """Nested results as one flat array for each path. Vector masks and dtypes are kept."""
    found = {}

    def visit(path, value):
        if isinstance(value, dict):
            for name, part in value.items():
                visit(f"{path}/{name}", part)
        elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
            for part in value:
                visit(path, part)
        else:
            found.setdefault(path, []).append(np.ravel(value))

    for call in calls:
        names = ("observation", "reward", "terminated", "truncated", "info")
        kind, names = ("reset", names[::4]) if len(call) == 2 else ("step", names)
        visit(kind, dict(zip(names, call, strict=True)))
    return {path: np.concatenate(parts) for path, parts in found.items()}


def _bits(step, *shape):
    """Actions that depend on no library's generator."""
    return ((np.arange(np.prod(shape)) * 7 + step) % 5 < 2 + step % 3).reshape(shape)


def single(keywords):
    env = gym.make("D2DCache-v0", **keywords)
    calls = [env.reset(seed=11)]
    for step in range(_STEPS):
        calls.append(env.step(_bits(step, env.action_space.n)))
        if calls[-1][2]:
            calls.append(env.reset())
    return columns(calls)


def sequential(keywords):
    env = gym.make("D2DCacheSequential-v0", **keywords)
    calls = [env.reset(seed=12)]
    for step in range(2 * _STEPS):
        legal = np.flatnonzero(env.unwrapped.action_masks())
        calls.append(env.step(legal[-1 if step % 3 == 2 else step % len(legal)]))
        if calls[-1][2]:
            calls.append(env.reset())
    return columns(calls)


def _batched(mode):
    def record(keywords):
        envs = gym.make_vec("D2DCache-v0", 2, autoreset_mode=mode, **keywords)
        calls = [envs.reset(seed=13)]
        calls += [envs.step(_bits(step, *envs.action_space.shape)) for step in range(_STEPS)]
        return columns(calls)

    return record


def pettingzoo(keywords):
    from d2denv.multiagent import parallel_env

    calls, names = [], []
    for reward in ("team", "own", "marginal"):
        env = parallel_env(neighbours=3, reward=reward, **keywords)
        calls.append(env.reset(seed=14))
        while env.agents:
            names += env.agents
            actions = _bits(len(calls), len(env.agents)).astype(int)
            calls.append(env.step(dict(zip(env.agents, actions, strict=True))))
    by_position = [[list(part.values()) for part in call] for call in calls]
    return columns(by_position) | {"agents": np.array(names)}


def phases(keywords, count=4):
    env = gym.make("D2DCache-v0", **keywords).unwrapped
    for seed in range(count):
        env.reset(seed=seed)
        yield env


def networks(keywords):
    found = [
        {name: getattr(env.network, name) for name in ("position_m", "cached", "requested")}
        | {"gain": env.problem.gain, "true_gain": env.true_problem.gain, "tx": env.problem.tx}
        for env in phases(keywords, 1)
    ]
    return {name: np.concatenate([one[name].ravel() for one in found]) for name in found[0]}


def decisions(scheduler, keywords):
    return np.concatenate([scheduler(env.problem) for env in phases(keywords)])


def schedulers(keywords):
    found = {
        name: decisions(
            lambda p, name=name: getattr(baselines, name)(p, **SCHEDULERS[name]), keywords
        )
        for name in SCHEDULERS
    }
    found["repair"] = decisions(lambda p: d2denv.repair(p, baselines.admit_all(p)), keywords)
    found["one_per_cluster"] = np.concatenate(
        [baselines.one_per_cluster(env.problem, env.network, 250) for env in phases(keywords)]
    )
    return found


def agents(keywords):
    from d2denv.agents import load_agent

    return {name: decisions(load_agent(name), keywords) for name in AGENTS}


RECORDERS = {
    "single": single,
    "sequential": sequential,
    "next_step": _batched("next_step"),
    "same_step": _batched("same_step"),
    "pettingzoo": pettingzoo,
    "networks": networks,
    "schedulers": schedulers,
    "agents": agents,
}
