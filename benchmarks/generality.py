"""The agents away from the default scenario: the tables of docs/agents.md."""

import statistics
from typing import Any, Literal, get_args

import numpy as np
import tyro

from d2denv import LinkProblem, Scenario
from d2denv.agents.mix import generator_of
from d2denv.baselines.evaluation import Evaluation, evaluate
from d2denv.simulator.batch import PhaseBatch

Part = Literal["keywords", "matrices", "uneven", "random", "crowd"]

ROWS = ("ppo-general", "ppo", "ppo-sequential", "greedy")
KEYWORDS: list[dict[str, Any]] = [
    {},
    {"path_loss_exponent": 3},
    {"path_loss_exponent": 4},
    {"max_power_dbm": -10},
    {"min_sinr_db": 15},
    {"fading": "rayleigh", "shadowing_db": 8},
    {"objective": "links"},
    {"num_users": 100},
]
# Used for nothing else: neither training nor the choice of its settings drew from it.
_SEED = 20_000


def _print(label: str, result: Evaluation, rows: tuple[str, ...] = ROWS) -> None:
    cells = [
        f"{result[name].percent_of_reference:.1f} ± {result[name].percent_of_reference_ci:.1f}"
        for name in rows
    ]
    repaired, proven = result[ROWS[0]].percent_repaired, result.reference.percent_proven
    print(f"| {label} | {' | '.join(cells)} | {repaired:.1f} | {proven:.0f} |", flush=True)


def _problems(count: int, **keywords: Any) -> list[LinkProblem]:
    batch = PhaseBatch(generator_of(keywords), count)
    batch.start(np.random.default_rng(_SEED).integers(2**63, size=count))
    return [batch.problem(row) for row in range(count)]


def keywords(jobs: int) -> None:
    for changes in KEYWORDS:
        result = evaluate(Scenario(**changes), episodes=1000, schedulers=ROWS, jobs=jobs)
        _print(", ".join(f"{k}={v!r}" for k, v in changes.items()) or "default", result)


def matrices(jobs: int) -> None:
    shares = []
    for links in range(5, 31, 5):
        problems = _problems(500, matrix_links=links, max_power_dbm=30, noise_dbm_per_hz=-50)
        result = evaluate(problems=problems, schedulers=ROWS, jobs=jobs)
        _print(f"{links} links", result)
        shares.append([result[name].percent_of_reference or 0.0 for name in ROWS])
    print("mean:", np.mean(shares, axis=0).round(1))


def uneven(jobs: int) -> None:
    for spread in ("min_sinr_spread_db", "max_power_spread_db"):
        problems = _problems(1000, **{spread: 10})
        _print(f"{spread}=10", evaluate(problems=problems, schedulers=ROWS, jobs=jobs))


def random_scenario(generator: np.random.Generator) -> Scenario:
    """Evenly from the ranges that docs/agents.md lists."""
    changes: dict[str, Any] = {
        "num_users": generator.integers(50, 1001),
        "path_loss": str(
            generator.choice(["log_distance", "log_distance", "free_space", "itu_1411"])
        ),
        "max_power_dbm": generator.uniform(-15, 30),
        "min_sinr_db": generator.uniform(-5, 20),
        "fading": "rayleigh" if generator.integers(2) else None,
        "shadowing_db": generator.integers(2) * generator.uniform(0, 10),
        "help_distance_m": generator.uniform(50, 250),
        "cache_size": generator.integers(1, 5),
    }
    if changes["path_loss"] == "log_distance":
        changes["path_loss_exponent"] = generator.uniform(2, 4.5)
    return Scenario(**changes)


def random(jobs: int) -> None:
    generator, shares, proven = np.random.default_rng(_SEED), [], []
    for _ in range(20):
        scenario = random_scenario(generator)
        episodes = 200 if scenario.num_users < 300 else 40
        rows = [*ROWS, "local_search"]
        result = evaluate(scenario, episodes=episodes, schedulers=rows, time_limit_s=0.5, jobs=jobs)
        _print(
            f"{scenario.num_users} users, {scenario.path_loss}, fading {scenario.fading}", result
        )
        shares.append([result[name].percent_of_reference or 0.0 for name in ROWS])
        proven.append(result.reference.percent_proven)
    print("mean:", np.mean(shares, axis=0).round(1), "least:", np.min(shares, axis=0).round(1))
    print(f"proven on {statistics.mean(proven):.0f}% of phases, {proven.count(100)} times on all")


def crowd(jobs: int) -> None:
    rows = ["ppo-general", "ppo", "greedy"]
    result = evaluate(
        Scenario(num_users=3000), episodes=40, schedulers=rows, time_limit_s=0, jobs=jobs
    )
    for name in rows[:2]:
        lead, base = result.compare(name, "greedy"), result["greedy"].throughput / 100.0
        half_width = (lead.interval[1] - lead.difference) / base if lead.interval else 0.0
        print(
            f"3,000 users, {name}: {100 + lead.difference / base:.2f} ± {half_width:.2f}% of greedy"
        )


def main(parts: tuple[Part, ...] = get_args(Part), jobs: int = 1) -> None:
    """Print percentages of the optimum, or of the best known where it is not proven."""
    print(f"| Scenario | {' | '.join(ROWS)} | % repaired of {ROWS[0]} | % proven |")
    for part in parts:
        globals()[part](jobs)


if __name__ == "__main__":
    tyro.cli(main)
