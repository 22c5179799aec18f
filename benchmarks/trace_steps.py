"""The cost of a placement step on a long trace, divided by its cost on a short one."""

import statistics
import time
from typing import Any

import gymnasium as gym
import numpy as np

import d2denv

_USERS = 300
_PHASES = 100
_TURNS = 15


def requests(phases: int) -> dict[str, Any]:
    """Requests of which a third are for ever new files."""
    files = np.random.default_rng(0).zipf(1.3, phases * _USERS)
    files[::3] = -np.arange(len(files[::3]))
    return {"requests": files}


def positions(phases: int) -> dict[str, Any]:
    """Users who each go round a circle."""
    times, users = np.divmod(np.arange(phases * _USERS), _USERS)
    centres_m = np.random.default_rng(0).uniform(50.0, 950.0, (_USERS, 2))
    angles = 0.1 * times + users
    offsets_m = 50.0 * np.column_stack((np.cos(angles), np.sin(angles)))
    return {"positions": (times, users, centres_m[users] + offsets_m)}


def episode_s(env: gym.Env[object, object], seed: int) -> float:
    """The CPU time of an episode under LRU, its reset included."""
    action = np.ones(_USERS, np.int64)
    start_s = time.process_time()
    env.reset(seed=seed)
    for _ in range(_PHASES):
        env.step(action)
    return time.process_time() - start_s


def main() -> None:
    """Print one line for each kind of trace. The environments take turns."""
    d2denv.compile_kernels()
    zipf = gym.make("D2DCachePlacement-v0", phases_per_episode=_PHASES)
    for trace in (requests, positions):
        short, long = (
            gym.make("D2DCachePlacement-v0", phases_per_episode=_PHASES, **trace(rows // _USERS))
            for rows in (100_000, 10_000_000)
        )
        turns = [[episode_s(env, seed) for env in (zipf, short, long)] for seed in range(_TURNS)]
        growth = statistics.median(long_s / short_s for _, short_s, long_s in turns)
        cost = statistics.median(short_s / zipf_s for zipf_s, short_s, _ in turns)
        print(
            f"{trace.__name__}: 100 times the rows cost {growth:.2f} times as much per step; "
            f"a step costs {cost:.2f} times one of the default scenario"
        )


if __name__ == "__main__":
    main()
