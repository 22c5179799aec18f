"""Seeded cases that a release plays once, and that every later one has to play alike.

A case is a JSON object: the name of a function here under "play", and its arguments. Only public
names are used, so any release can run it.
"""

import pkgutil

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from recordings import columns

import d2denv.agents

_STEPS = 5


def resolve(name):
    """What `from a.b import c` gives for "a.b.c". Many a function hides a module of its name."""
    parent, _, last = name.rpartition(".")
    return getattr(pkgutil.resolve_name(parent), last, None) or pkgutil.resolve_name(name)


def action_in(space, step):
    """An action that depends on no library's generator."""
    pattern = (np.arange(np.prod(space.shape, dtype=int)) * 7 + step).reshape(space.shape)
    if isinstance(space, spaces.Discrete):
        return int(pattern % space.n)
    if isinstance(space, spaces.MultiDiscrete):
        return pattern % 5 % space.nvec
    if isinstance(space, spaces.MultiBinary) or space.dtype.kind != "f":
        return (pattern % 5 < 2 + step % 3).astype(space.dtype)
    return (space.low + (space.high - space.low) * (pattern % 5) / 4).astype(space.dtype)


def single(env_id, keywords, wrapper=None):
    env = gym.make(env_id, disable_env_checker=True, **keywords)
    env = env if wrapper is None else resolve(wrapper)(env)
    calls = [env.reset(seed=21)]
    for step in range(_STEPS):
        action = action_in(env.action_space, step)
        if hasattr(env.unwrapped, "action_masks"):
            legal = np.flatnonzero(env.unwrapped.action_masks())
            action = legal[action % len(legal)]
        calls.append(env.step(action))
        if any(calls[-1][2:4]):
            calls.append(env.reset())
    return columns(calls)


def batch(env_id, keywords, mode, wrapper=None):
    envs = gym.make_vec(env_id, 2, autoreset_mode=mode, **keywords)
    envs = envs if wrapper is None else resolve(wrapper)(envs)
    calls = [envs.reset(seed=22)]
    calls += [envs.step(action_in(envs.action_space, step)) for step in range(_STEPS)]
    return columns(calls)


def pettingzoo(factory, keywords):
    env = resolve(factory)(**keywords)
    calls = [env.reset(seed=23)]
    names = list(env.agents)
    while env.agents:
        steps = enumerate(env.agents, len(calls))
        calls.append(env.step({one: action_in(env.action_space(one), k) for k, one in steps}))
    by_position = [[list(part.values()) for part in call] for call in calls]
    return columns(by_position) | {"agents": np.array(names), "state": env.state()}


def decisions(env_id, keywords, name, takes, options):
    """What a baseline or shipped agent answers. `takes` is "problem" or "observation"."""
    method = resolve(name) if "." in name else d2denv.agents.load_agent(name)
    env = gym.make(env_id, disable_env_checker=True, **keywords)
    if "scenario" in options:
        options = options | {"scenario": env.unwrapped.scenario}
    answers = []
    for seed in range(3):
        env.reset(seed=seed)
        observation = env.step(action_in(env.action_space, seed))[0]
        answer = method(env.unwrapped.problem if takes == "problem" else observation, **options)
        for attribute in ("admitted", "power_w", "gain"):
            answer = getattr(answer, attribute, answer)
        answers.append(np.ravel(answer))
    if answers[0].dtype == object:
        raise TypeError(f"{name} gives no array")
    return {"answers": np.concatenate(answers)}


def play(case):
    """Each array that the case gives, by its path."""
    arguments = {name: value for name, value in case.items() if name not in ("play", "gave")}
    return globals()[case["play"]](**arguments)


def summary(array):
    """[dtype, size, sum of magnitudes, weighted sum], which keeps the fixtures small.

    A hash would not do, as the last bits of exp and log differ between C libraries. Each entry has
    a weight of its own, so entries that change places are noticed.
    """
    if array.dtype.kind == "U":
        return summary(np.frombuffer(" ".join(array).encode(), np.uint8))
    values = np.nan_to_num(array.astype(float), nan=-1.5, posinf=1e9, neginf=-1e9)
    weights = 2.0 + np.cos(np.arange(values.size))
    return [array.dtype.str, values.size, float(np.abs(values).sum()), float(values @ weights)]


def run_script(line):
    """Run a command such as "baselines/evaluate.py --episodes 3" in this process."""
    script, *flags = line.split()
    module = "d2denv." + script.removesuffix(".py").replace("/", ".")
    pkgutil.resolve_name(f"{module}:main")(flags)
