"""How well the three ways of docs/training.md learn, from scratch and on one core.

python benchmarks/learning.py [--ways ppo dqn] [--seeds 0 1] [--figure docs/images/learning.png]

Each finished run is kept in --out, so a second call trains only what is missing; after a change to
the code, give a new folder. A run's final model is scored on the 1,000 phases of a benchmark. Its
curve is from 100 validation phases, whose scoring does not count towards its CPU time.
"""

import argparse
import functools
import json
import runpy
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector.utils import concatenate, create_empty_array
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm

import d2denv
from d2denv.agents import D2DCacheVecEnv, LinkGraphPolicy, MuonWithAdam
from d2denv.agents.curves import plot_curves
from d2denv.agents.training.curve_files import write_curve
from d2denv.baselines import exhaustive
from d2denv.model.seeds import validation_seeds
from d2denv.support.arrays import Bools, Floats32
from d2denv.support.atomic import write_bytes
from d2denv.support.plotting import save_figure
from d2denv.wrappers import LinkByLink, PaddedGraphObservation
from d2denv.wrappers.link_by_link import OnOffLinkView

EXAMPLE = Path(__file__).parents[1] / "examples" / "own_network.py"
CELL = "cache-300"
PAIRS = "pairs-50"
_CURVE_POINTS = 10
_SIDE_BY_SIDE = 100

Env = gym.Env[Any, Any]
Policy = Callable[[Any], Any]
"""From a batch of observations to a batch of actions."""
Report = Callable[[int, Policy], None]
"""Training calls it now and then, with its steps so far and its present policy."""


class Way(NamedTuple):
    """One way to train. `train` takes an environment's id, a seed, the steps and a `Report`."""

    title: str
    benchmark: str
    wrapper: Callable[[Env], Env]
    train: Callable[[str, int, int, Report], Policy]
    steps: int


def learn(model: BaseAlgorithm, seed: int, steps: int, report: Report) -> Policy:
    """Train an SB3 model on the phases of a training seed."""

    def policy(observations: Any) -> Any:
        return model.predict(observations, deterministic=True)[0]

    def after_step(*_: object) -> bool:
        report(model.num_timesteps, policy)
        return True

    assert model.env is not None
    model.env.seed(d2denv.training_seed(seed))
    model.learn(steps, after_step)
    return policy


def stock(algorithm: type[PPO | DQN], env_id: str, seed: int, steps: int, report: Report) -> Policy:
    """The first way: an algorithm with its default settings."""
    model = algorithm("MlpPolicy", LinkByLink(gym.make(env_id)), seed=seed)
    return learn(model, seed, steps, report)


def graph_policy(env_id: str, seed: int, steps: int, report: Report) -> Policy:
    """The second way, with the settings of the README's snippet."""
    policy = {
        "features_extractor_kwargs": {"width": 32, "depth": 4},
        "optimizer_class": MuonWithAdam,
    }
    settings: Any = {"n_steps": 8, "batch_size": 128, "n_epochs": 1, "policy_kwargs": policy}
    envs = D2DCacheVecEnv(64, env_id=env_id)
    model = PPO(LinkGraphPolicy, envs, lambda left: 6e-3 * left, seed=seed, **settings)
    return learn(model, seed, steps, report)


def own_network(env_id: str, seed: int, steps: int, report: Report) -> Policy:
    """The third way: the example's own loop."""
    example = runpy.run_path(str(EXAMPLE))
    settings = example["Settings"](env_id=env_id, seed=seed, phases=steps)
    network = example["train"](settings, lambda done, network: report(done, network.act))
    policy: Policy = network.act
    return policy


_ppo = functools.partial(stock, PPO)
_dqn = functools.partial(stock, DQN)
WAYS = {
    "ppo": Way("LinkByLink, PPO", CELL, LinkByLink, _ppo, 60_000),
    "dqn": Way("LinkByLink, DQN", CELL, LinkByLink, _dqn, 60_000),
    "graph": Way("LinkGraphPolicy, PPO", CELL, lambda env: env, graph_policy, 140_000),
    "own": Way("own_network.py", CELL, PaddedGraphObservation, own_network, 40_000),
    "pairs_ppo": Way("LinkByLink, PPO", PAIRS, LinkByLink, _ppo, 60_000),
    "pairs_dqn": Way("LinkByLink, DQN", PAIRS, LinkByLink, _dqn, 60_000),
}


def total_reward(envs: Sequence[Env], policy: Policy, seeds: Sequence[int]) -> float:
    """Play one episode for each seed, as many side by side as there are environments."""
    space = envs[0].observation_space
    total = 0.0
    for first in range(0, len(seeds), len(envs)):
        starts = zip(envs, seeds[first:], strict=False)
        running = [(env, env.reset(seed=seed)[0]) for env, seed in starts]
        while running:
            playing, seen = zip(*running, strict=True)
            empty: Any = create_empty_array(space, len(seen))
            batch = concatenate(space, seen, empty)
            running = []
            for env, action in zip(playing, policy(batch), strict=True):
                observation, reward, terminated, _, _ = env.step(action)
                total += float(reward)
                if not terminated:
                    running.append((env, observation))
    return total


@functools.cache
def scoring_envs(way: Way) -> list[Env]:
    """The wrapped environments on which a way's policies are scored."""
    benchmark = d2denv.load_benchmark(way.benchmark)
    return [way.wrapper(benchmark.make_env()) for _ in range(_SIDE_BY_SIDE)]


def percent_of_optimum(way: Way, policy: Policy) -> float:
    """Score a policy on the way's benchmark."""
    benchmark = d2denv.load_benchmark(way.benchmark)
    assert benchmark.proven.all()
    total = total_reward(scoring_envs(way), policy, benchmark.seeds)
    return float(100.0 * total / benchmark.best_values.sum())


@functools.cache
def validation_optimum() -> float:
    """The sum of the optima of the cell's validation phases."""
    env: Any = d2denv.load_benchmark(CELL).make_env()
    total = 0.0
    for seed in validation_seeds(_SIDE_BY_SIDE):
        env.reset(seed=seed)
        total += env.step(env.to_action(exhaustive(env.problem)))[1]
    return total


def run(way: Way, seed: int, folder: Path) -> dict[str, float]:
    """Train and score one seed, or read its result if `folder` has it."""
    path = folder / "result.json"
    if path.exists():
        saved: dict[str, float] = json.loads(path.read_text("utf-8"))
        return saved
    torch.set_num_threads(1)
    points: list[dict[str, object]] = []
    start_s = time.process_time()

    def report(steps: int, policy: Policy) -> None:
        nonlocal start_s
        if way.benchmark == CELL and steps >= len(points) * way.steps / _CURVE_POINTS:
            paused_s = time.process_time()
            total = total_reward(scoring_envs(way), policy, validation_seeds(_SIDE_BY_SIDE))
            percent = 100.0 * total / validation_optimum()
            points.append({"steps": steps, "seconds": paused_s - start_s, "reward": percent})
            start_s += time.process_time() - paused_s

    policy = way.train(d2denv.load_benchmark(way.benchmark).env_id, seed, way.steps, report)
    cpu_s = time.process_time() - start_s
    result = {"format_version": 1, "cpu_s": cpu_s, "percent": percent_of_optimum(way, policy)}
    folder.mkdir(parents=True, exist_ok=True)
    if points:
        write_curve(folder / "learning_curve.csv", points, seed=seed, unit="% of the optimum")
    write_bytes(path, json.dumps(result).encode())
    return result


def step_costs_us(bursts: int = 15) -> list[float]:
    """The CPU time of a step of `LinkByLink` and of the sequential id, with resets, in turns.

    Both admit the strongest link that fits, for as long as there is one.
    """
    link_by_link = LinkByLink(gym.make("D2DCache-v0"))
    sequential = gym.make("D2DCacheSequential-v0")
    masks = sequential.get_wrapper_attr("action_masks")
    choices = (link_by_link, lambda: 1), (sequential, lambda: masks().argmax())
    times_us = np.zeros((bursts, 2))
    for burst, side in np.ndindex(times_us.shape):
        env, choose = choices[side]
        env.reset(seed=burst)
        start_s = time.process_time()
        for _ in range(500):
            if env.step(choose())[2]:
                env.reset()
        times_us[burst, side] = 1e6 * (time.process_time() - start_s) / 500
    return list(np.median(times_us, 0))


def column(seen: Floats32, name: str) -> Floats32:
    """One feature of a batch of `LinkByLink`'s observations."""
    return seen[:, OnOffLinkView.features.index(name)]


def threshold_rule(least_sinr_db: float, seen: Floats32) -> Bools:
    """Admit a link if it raises the phase's reward, or if its SINR would be high enough."""
    sinr_db = 10.0 * (column(seen, "sinr") + 1.5)
    return (column(seen, "reward_change") > 0.0) | (sinr_db > least_sinr_db)


def print_simple_rules(way: Way) -> None:
    """Score the rule without a threshold, and with the best one of the validation phases."""
    rules = {db: functools.partial(threshold_rule, db) for db in (np.inf, *range(4, 29, 2))}
    seeds = validation_seeds(_SIDE_BY_SIDE)
    best_db = max(rules, key=lambda db: total_reward(scoring_envs(way), rules[db], seeds))
    for db in (np.inf, best_db):
        percent = percent_of_optimum(way, rules[db])
        print(f"The rule with a threshold of {db} dB on {way.benchmark}: {percent:.1f} %")


def main() -> None:
    """Print each way's scores, then those of the simple rules, and the cost of a step."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ways", nargs="*", choices=WAYS, default=list(WAYS))
    parser.add_argument("--seeds", nargs="+", type=int, default=list(range(5)))
    parser.add_argument("--out", type=Path, default=Path("runs/learning"))
    parser.add_argument("--figure", type=Path, help="draw the curves of the cell into this file")
    arguments = parser.parse_args()
    d2denv.compile_kernels()
    for name in arguments.ways:
        way = WAYS[name]
        results = [run(way, n, arguments.out / name / f"seed-{n}") for n in arguments.seeds]
        scores = " ".join(f"{result['percent']:.1f}" for result in results)
        times_s = " ".join(f"{result['cpu_s']:.0f}" for result in results)
        print(f"{way.title} on {way.benchmark}: {scores} % in {times_s} s of CPU", flush=True)
    if arguments.figure:
        drawn = [name for name in arguments.ways if WAYS[name].benchmark == CELL]
        figure = plot_curves({WAYS[one].title: arguments.out / one for one in drawn})
        figure.axes[0].set(
            ylim=(90.0, 100.0), xlabel="Steps (links for LinkByLink, phases otherwise)"
        )
        save_figure(figure, arguments.figure)
    print_simple_rules(WAYS["ppo"])
    print_simple_rules(WAYS["pairs_ppo"])
    ours_us, sequential_us = step_costs_us()
    print(f"A step takes {ours_us:.0f} microseconds, and a sequential one {sequential_us:.0f}")


if __name__ == "__main__":
    main()
