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
# ## Draw a phase
#
# In a *phase*, each of 300 users caches one file and requests one file. If a neighbour has the
# requested file, there is a *candidate link* from that neighbour. All links share one channel.

# %%
from pathlib import Path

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
# ## Look at it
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
# ## Compare schedulers
#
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
# ## Write a scheduler
#
# A scheduler is a function from a problem to one bool for each link. The function below tries
# the $k$ strongest links for every $k$. One phase says little, so `evaluate` runs every scheduler
# on the same 200 phases.

# %%
from d2denv.baselines.evaluation import evaluate


def strongest_few(problem: d2denv.LinkProblem) -> NDArray[np.bool_]:
    rank = np.argsort(np.argsort(-problem.snr))
    sets = [d2denv.repair(problem, rank < count) for count in range(len(problem) + 1)]
    return max(sets, key=lambda admitted: d2denv.allocate_power(problem, admitted).throughput)


result = evaluate(episodes=200, schedulers=["greedy"], agents={"strongest_few": strongest_few})
for row in result.rows:
    print(f"{row.name:15} {row.percent_of_reference:.1f}% of the {result.reference.name}")

# %% [markdown]
# ## Train an agent
#
# This is `python agents/train.py` with a short budget: about a minute of PPO on a small graph
# network. Training never sees the phases that `evaluate` uses.

# %%
from d2denv.agents.train import main as train

run = Path("runs/tutorial")
flags = f"--out {run} --timesteps 800000 --width 32 --depth 4 --checkpoints 8"
train(flags.split() + ["--resume"] * run.exists())
plt.figure(figsize=(7, 4)).add_axes((0, 0, 1, 1)).imshow(plt.imread(run / "learning_curve.png"))
plt.axis("off")
plt.show()

# %% [markdown]
# ## Test it against greedy
#
# Phases differ far more than good schedulers do, so the intervals of two means overlap even when
# one scheduler is always ahead. Compare them phase by phase.

# %%
result = evaluate(episodes=500, schedulers=["greedy"], agents={"mine": run})
for row in result.rows:
    print(f"{row.name:7} {row.throughput:.2f} ± {row.throughput_ci:.2f} bit/s/Hz")
lead, interval, p_value = result.compare("mine", "greedy")
print(f"paired lead {lead:+.2f}, 95% interval {np.round(interval or (), 2)}, p = {p_value:.1g}")

# %% [markdown]
# An interval below 0 means that greedy is better, and here greedy is close to the optimum. An
# agent has more to gain in [cache placement](../docs/results.md#cache-placement), and among
# [pairs](../docs/results.md#pairs) of similar length.
#
# ## Make the table
#
# This is `python baselines/evaluate.py`. The `_tuned` baselines choose their settings on other
# phases, and the JSON records the scenario, the seeds and the versions.

# %%
from d2denv.baselines.evaluate import main as evaluate_command

flags = f"--agent mine={run} --schedulers greedy itlinq_tuned cpc_removal_tuned --against greedy"
evaluate_command(f"{flags} --episodes 500 --latex {run}/table.tex --json {run}/table.json".split())
print((run / "table.tex").read_text("utf-8"))

# %% [markdown]
# Next, change [the scenario](../docs/model.md#keywords), or bring
# [a policy from another library](../docs/own-agents.md).
