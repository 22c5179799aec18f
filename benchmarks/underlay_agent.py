"""Measure `ppo-underlay` beside its rivals: python benchmarks/underlay_agent.py

The row `two_features` shows how much the agent's features give without a network. It takes the
choice with the highest added rate, less a tuned multiple of its cost to the waiting pairs.
"""

import functools

import gymnasium as gym
import numpy as np

from d2denv import UnderlayProblem, UnderlayScenario, compile_kernels
from d2denv.agents.underlay.agent import decide_in_turn
from d2denv.agents.underlay.features import ADDED_RATE, COST_TO_WAITING
from d2denv.baselines.evaluation import evaluate
from d2denv.model.seeds import tuning_seeds
from d2denv.support.arrays import Bools, Floats32, Ints

# Each row is the number of cells, and the keywords.
SCENARIOS: list[tuple[int, dict[str, object]]] = [
    (1000, {}),
    (300, {"num_pairs": 20}),
    (300, {"num_pairs": 25, "num_bands": 25}),
    (300, {"cellular_weight": 3, "min_cellular_sinr_db": 15, "cell_radius_m": 250}),
    (300, {"power_levels_dbm": (-10, 0, 10, 20, 30)}),
    (100, {"num_pairs": 60, "num_bands": 30}),
    (300, {"csi_error_db": 4}),
]
RIVALS = ["local_search", "greedy_by_regret", "greedy"]
_FACTORS = (0.0, 0.15, 0.3, 0.45, 0.6, 0.8)


def two_features(factor: float, problem: UnderlayProblem) -> Ints:
    """Decide in the agent's order, by a weighted difference of its first two features."""

    def choose(features: Floats32, allowed: Bools) -> Ints:
        scores = features[..., ADDED_RATE] - factor * features[..., COST_TO_WAITING]
        return np.asarray(np.pad(np.where(allowed, scores, -np.inf), ((0, 0), (1, 0))).argmax(1))

    return np.asarray(decide_in_turn([problem], choose)[0])


def _tuned_factor(scenario: UnderlayScenario, episodes: int) -> float:
    env = gym.make(scenario.env_id, **scenario.keywords())
    totals = np.zeros(len(_FACTORS))
    for seed in tuning_seeds(episodes):
        env.reset(seed=seed)
        actions = [two_features(factor, env.get_wrapper_attr("problem")) for factor in _FACTORS]
        totals += env.get_wrapper_attr("preview_rewards")(actions)
    return _FACTORS[totals.argmax()]


def main() -> None:
    """Print one table for each scenario, with each row's paired lead over the agent."""
    compile_kernels()
    for episodes, keywords in SCENARIOS:
        scenario = UnderlayScenario.from_keywords(**keywords)
        factor = _tuned_factor(scenario, episodes // 3)
        result = evaluate(
            scenario,
            episodes=episodes,
            schedulers=[
                "ppo-underlay",
                *RIVALS,
                *["posterior_sampling"] * bool(scenario.csi_error_db),
            ],
            agents={"two_features": functools.partial(two_features, factor)},
            time_limit_s=30,
        )
        print(
            f"{keywords}, factor {factor}",
            result.report(against="ppo-underlay"),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
