"""The agents away from the default scenario: the tables of docs/agents.md."""

import statistics
from typing import Literal, get_args

import numpy as np
import tyro

from d2denv import LinkProblem, Scenario
from d2denv.agents.mix import generator_of
from d2denv.baselines.evaluation import Evaluation, evaluate
from d2denv.core.batch import PhaseBatch

Part = Literal["keywords", "matrices", "uneven", "random", "crowd"]

METHODS = ("ppo-general", "ppo", "ppo-sequential", "greedy")
KEYWORDS: list[dict[str, object]] = [
    {},
    {"path_loss_exponent": 3},
    {"path_loss_exponent": 4},
    {"max_power_dbm": -10},
    {"min_sinr_db": 15},
    {"fading": "rayleigh", "shadowing_db": 8},
    {"objective": "links"},
    {"num_users": 100},
]
# Neither training nor the choice of its settings used this seed.
_SEED = 20_000


def _print_row(label: str, result: Evaluation, methods: tuple[str, ...] = METHODS) -> None:
    cells = [
        f"{result[name].percent_of_reference:.1f} ± {result[name].percent_of_reference_ci:.1f}"
        for name in methods
    ]
    repaired = result[METHODS[0]].percent_repaired
    proven = result.reference.percent_proven
    print(f"| {label} | {' | '.join(cells)} | {repaired:.1f} | {proven:.0f} |", flush=True)


def _problems(count: int, **keywords: object) -> list[LinkProblem]:
    batch = PhaseBatch(generator_of(keywords), count)
    batch.start(np.random.default_rng(_SEED).integers(2**63, size=count))
    return [batch.problem(row) for row in range(count)]


def keywords(jobs: int) -> None:
    """Score the agents on a few changes to the default scenario."""
    for changes in KEYWORDS:
        result = evaluate(
            Scenario.from_keywords(**changes), episodes=1000, schedulers=METHODS, jobs=jobs
        )
        _print_row(", ".join(f"{k}={v!r}" for k, v in changes.items()) or "default", result)


def matrices(jobs: int) -> None:
    """Score the agents on random gain matrices of 5 to 30 links."""
    shares = []
    for links in range(5, 31, 5):
        problems = _problems(500, matrix_links=links, max_power_dbm=30, noise_dbm_per_hz=-50)
        result = evaluate(problems=problems, schedulers=METHODS, jobs=jobs)
        _print_row(f"{links} links", result)
        shares.append([result[name].percent_of_reference or 0.0 for name in METHODS])
    print("mean:", np.mean(shares, axis=0).round(1))


def uneven(jobs: int) -> None:
    """Score the agents where links have unequal minimum SINRs or power limits."""
    for spread in ("min_sinr_spread_db", "max_power_spread_db"):
        problems = _problems(1000, **{spread: 10})
        _print_row(f"{spread}=10", evaluate(problems=problems, schedulers=METHODS, jobs=jobs))


def random_scenario(generator: np.random.Generator) -> Scenario:
    """Draw a scenario uniformly from the ranges that docs/agents.md lists."""
    changes: dict[str, object] = {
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
    return Scenario.from_keywords(**changes)


def random(jobs: int) -> None:
    """Score the agents on 20 random scenarios."""
    generator = np.random.default_rng(_SEED)
    shares = []
    proven = []
    for _ in range(20):
        scenario = random_scenario(generator)
        episodes = 200 if scenario.num_users < 300 else 40
        methods = [*METHODS, "local_search"]
        result = evaluate(
            scenario, episodes=episodes, schedulers=methods, time_limit_s=0.5, jobs=jobs
        )
        _print_row(
            f"{scenario.num_users} users, {scenario.path_loss}, fading {scenario.fading}", result
        )
        shares.append([result[name].percent_of_reference or 0.0 for name in METHODS])
        proven.append(result.reference.percent_proven)
    print("mean:", np.mean(shares, axis=0).round(1), "least:", np.min(shares, axis=0).round(1))
    print(f"proven on {statistics.mean(proven):.0f}% of phases, {proven.count(100)} times on all")


def crowd(jobs: int) -> None:
    """Compare the agents with `greedy` at 3,000 users, where no optimum can be proven."""
    methods = ["ppo-general", "ppo", "greedy"]
    result = evaluate(
        Scenario(num_users=3000), episodes=40, schedulers=methods, time_limit_s=0, jobs=jobs
    )
    for name in methods[:2]:
        lead = result.compare(name, "greedy")
        base = result["greedy"].throughput / 100.0
        half_width = (lead.interval[1] - lead.difference) / base if lead.interval else 0.0
        print(
            f"3,000 users, {name}: {100 + lead.difference / base:.2f} ± {half_width:.2f}% of greedy"
        )


def main(parts: tuple[Part, ...] = get_args(Part), jobs: int = 1) -> None:
    """Print percentages of the optimum, or of the best known where it is not proven."""
    print(f"| Scenario | {' | '.join(METHODS)} | % repaired of {METHODS[0]} | % proven |")
    for part in parts:
        globals()[part](jobs)


if __name__ == "__main__":
    tyro.cli(main)
