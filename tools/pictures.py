"""Draw the pictures of the environments in docs/images: `python tools/pictures.py`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from d2denv import LinkProblem
from d2denv.agents import load_agent
from d2denv.agents.placement.agent import PlacementAgent
from d2denv.baselines import exhaustive, free_power, local_search, underlay
from d2denv.core.base_env import BaseEnv
from d2denv.core.env import D2DCacheEnv
from d2denv.core.sequential_env import D2DCacheSequentialEnv
from d2denv.support.arrays import Bools
from d2denv.support.files import atomic_file
from d2denv.tasks.fair.env import D2DPairsFairEnv
from d2denv.tasks.pairs.env import D2DPairsEnv
from d2denv.tasks.placement.env import D2DCachePlacementEnv
from d2denv.tasks.power.env import D2DCacheContinuousEnv, D2DPairsContinuousEnv
from d2denv.tasks.underlay.env import D2DUnderlayEnv

IMAGES = Path(__file__).parents[1] / "docs/images"


def _frame(env: BaseEnv) -> NDArray[np.uint8]:
    return np.asarray(env.render())


def _save_side_by_side(name: str, *frames: NDArray[np.uint8]) -> None:
    with atomic_file(IMAGES / name) as file:
        Image.fromarray(np.hstack(frames)).save(file, "png", optimize=True)


def _draw_one_step(name: str, env: D2DCacheEnv, scheduler: Callable[[LinkProblem], Bools]) -> None:
    env.reset(seed=0)
    before = _frame(env)
    env.step(env.to_action(scheduler(env.problem)))
    _save_side_by_side(name, before, _frame(env))


def _draw_powers(name: str, env: D2DCacheEnv) -> None:
    env.reset(seed=0)
    env.step(env.to_action(free_power(env.problem)))
    _save_side_by_side(name, _frame(env))


def _draw_sequential() -> None:
    env = D2DCacheSequentialEnv("rgb_array")
    env.reset(seed=0)
    frames = []
    for link in np.flatnonzero(exhaustive(env.problem)):
        env.step(link)
        frames.append(_frame(env))
    _save_side_by_side("sequential.png", frames[1], frames[-1])


def _draw_underlay() -> None:
    env = D2DUnderlayEnv("rgb_array")
    env.action_space.seed(0)
    frames = []
    for choose in (lambda _: env.action_space.sample(), underlay.exhaustive):
        env.reset(seed=0)
        env.step(choose(env.problem))
        frames.append(_frame(env))
    _save_side_by_side("underlay.png", *frames)


def _animate_placement() -> None:
    env = D2DCachePlacementEnv("rgb_array")
    observation, _ = env.reset(seed=0)
    agent = load_agent("ppo-placement")
    assert isinstance(agent, PlacementAgent)
    frames = []
    for phase in range(1, 201):
        observation = env.step(agent(observation))[0]
        if phase == 1 or phase % 10 == 0:
            frames.append(Image.fromarray(_frame(env)))
    _save_animation("placement.gif", frames)


def _animate_fairness() -> None:
    env = D2DPairsFairEnv("rgb_array")
    env.reset(seed=0)
    frames = []
    for slot in range(1, 201):
        env.step(local_search(env.problem))
        if slot in (1, 2, 3, 4, 5, 6, 8, 12, 25, 50, 100, 200):
            frames.append(Image.fromarray(_frame(env)).quantize(32))
    _save_animation("fairness.gif", frames, 700)


def _save_animation(name: str, frames: list[Image.Image], frame_ms: int = 400) -> None:
    durations_ms = [1200, *[frame_ms] * (len(frames) - 2), 2000]
    with atomic_file(IMAGES / name) as file:
        frames[0].save(
            file, "gif", save_all=True, append_images=frames[1:], duration=durations_ms, loop=0
        )


if __name__ == "__main__":
    _draw_one_step("phase.png", D2DCacheEnv("rgb_array"), exhaustive)
    _draw_one_step("pairs.png", D2DPairsEnv("rgb_array"), load_agent("ppo-pairs"))
    _draw_powers("cache_continuous.png", D2DCacheContinuousEnv("rgb_array"))
    _draw_powers("pairs_continuous.png", D2DPairsContinuousEnv("rgb_array"))
    _draw_sequential()
    _draw_underlay()
    _animate_fairness()
    _animate_placement()
