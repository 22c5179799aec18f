# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Tutorial
#
# From a first phase to a table for a paper, in a few minutes. In a clone, install with
# `pip install -e ".[agents]"`, and run `python examples/tutorial.py`. For a notebook,
# `pip install jupytext` and `jupytext --to notebook examples/tutorial.py`.
#
# ## The paper's task
#
# In a *phase*, each of 300 users caches one file and requests one file. If a neighbour has the
# requested file, there is a *candidate link* from that neighbour. All links share one channel.

# %%
from typing import Any

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import d2denv
from d2denv import D2DCacheEnv, baselines

env = gym.make("D2DCache-v0", render_mode="rgb_array").unwrapped
assert isinstance(env, D2DCacheEnv)  # `unwrapped` has our own methods, such as `preview`
observation, info = env.reset(seed=0)
print(info)
print({name: array.shape for name, array in observation.items()})

# %% [markdown]
# A policy sees those arrays. A scheduler gets the same links as a `LinkProblem`, in physical units.
#
# Admit every link. They cannot all reach the minimum SINR, so the environment
# *repairs* the action: it removes links until all remaining links reach it.


# %%
def show(*frames: object) -> None:
    picture = np.hstack([np.asarray(frame) for frame in frames])
    plt.figure(figsize=(5.5 * len(frames), 6.2)).add_axes((0, 0, 1, 1)).imshow(picture)
    plt.axis("off")
    plt.show()


problem = env.problem
before = env.render()
observation, reward, terminated, truncated, info = env.step(env.to_action(np.ones(len(problem))))
print(f"{reward:.1f} bit/s/Hz: {info['links_served']} served, {info['links_removed']} removed")
show(before, env.render())

# %% [markdown]
# The reward is the sum of $\log_2(1 + \mathrm{SINR})$. Power control gives all served links the
# same SINR, as high as it can, so each further link lowers the rate of all the others. `preview`
# scores an action without ending the phase.

# %%
env.reset(seed=0)
for name in ("strongest_link", "cpc_removal", "greedy", "exhaustive"):
    reward, info = env.preview(env.to_action(getattr(baselines, name)(problem)))
    print(f"{name:15} {reward:5.1f} bit/s/Hz on {info['links_served']:2} links")

# %% [markdown]
# `cpc_removal` is the scheduler of [the paper](../docs/paper.md) that this model comes from. It
# tries to serve many links. `exhaustive` finds the proven optimum.
#
# ## Train PPO
#
# These are the README's lines, with fewer steps. The policy is a graph network whose nodes are the
# links. `training_seed` keeps it away from the phases on which it will be scored.

# %%
from stable_baselines3 import PPO

from d2denv.agents import D2DCacheVecEnv, LinkGraphPolicy, MuonWithAdam

envs = D2DCacheVecEnv(64)
envs.seed(d2denv.training_seed(0))
policy = {"features_extractor_kwargs": {"width": 32, "depth": 4}, "optimizer_class": MuonWithAdam}
settings: dict[str, Any] = {"n_steps": 8, "batch_size": 128, "n_epochs": 1, "policy_kwargs": policy}
model = PPO(LinkGraphPolicy, envs, lambda left: 6e-3 * left, **settings)
model.learn(50_000).save("runs/tutorial.zip")

# %% [markdown]
# ## Score it
#
# One phase says little, so `evaluate` plays every method on the same 200 phases. It takes a saved
# model, or any function from a problem to one bool for each link. The function below tries the $k$
# strongest links for every $k$.

# %%
from d2denv.baselines.evaluation import evaluate


def strongest_few(problem: d2denv.LinkProblem) -> NDArray[np.bool_]:
    rank = np.argsort(np.argsort(-problem.snr))
    sets = [d2denv.repair(problem, rank < count) for count in range(len(problem) + 1)]
    return max(sets, key=lambda admitted: d2denv.allocate_power(problem, admitted).throughput)


result = evaluate(
    schedulers=["greedy"], agents={"mine": "runs/tutorial.zip", "strongest_few": strongest_few}
)
print(result.report(against="greedy"))

# %% [markdown]
# Phases differ far more than good schedulers do, so the intervals of two throughputs overlap even
# when one scheduler is always ahead. The lead compares them phase by phase. For a paper, train with
# [several seeds](../docs/evaluation.md#training-seeds), and give their zips as a list.
#
# ## Choose an environment
#
# Here `greedy` is close to the optimum, so an agent has little to gain. It has more to gain with
# fading, which is one of [the keywords](../docs/model.md#keywords), or in another environment.

# %%
for scenario in (d2denv.Scenario(fading="rayleigh", shadowing_db=8), d2denv.UnderlayScenario()):
    row = evaluate(scenario, episodes=50, schedulers=["greedy"])["greedy"]
    print(f"{scenario.env_id}: greedy has {row.percent_of_reference:.0f}% of the optimum")

# %% [markdown]
# ## Report on a benchmark
#
# A [benchmark](../docs/benchmarks.md) has fixed instances with stored optima, so your number can
# stand beside those of [the leaderboard](../docs/leaderboard.md).

# %%
result = evaluate(
    benchmark="cache-300", schedulers=["greedy"], agents={"mine": "runs/tutorial.zip"}
)
print(result.report().to_latex())

# %% [markdown]
# Next, see [the other ways to train](../docs/training.md), or bring
# [your own data](../docs/data-sets.md).
