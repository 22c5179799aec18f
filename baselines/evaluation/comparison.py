"""`evaluate`: tune the baselines, play everything on the same phases, and summarise."""

import math
import os
from collections.abc import Mapping, Sequence

import numpy as np

from d2denv import seeds
from d2denv.agents.shipped import SHIPPED_AGENTS
from d2denv.scenario import Scenario
from d2denv.simulator.slots import count_slots
from d2denv.support import checks
from d2denv.support.arrays import Floats

from ..channels import Scheduler
from .contestants import Contestant, built_in, default_agents, load_contestant
from .play import Match, Score
from .results import Evaluation, Reference, Row
from .statistics import half_width, percent_of
from .workers import Workers

DEFAULT_EPISODES = 200
DEFAULT_TIME_LIMIT_S = 5.0

_TUNING_EPISODES = (30, 100)
_MATCHES = 50
_REWARD, _PROVEN = Score._fields.index("reward"), Score._fields.index("proven")


def evaluate(
    scenario: Scenario | None = None,
    *,
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    schedulers: Sequence[str] | None = None,
    agents: Sequence[str | os.PathLike[str]] | Mapping[str, Scheduler] = (),
    channels: int = 1,
    time_limit_s: float | None = DEFAULT_TIME_LIMIT_S,
    tuning_episodes: int | None = None,
    jobs: int = 1,
    dask: str | None = None,
    progress: bool = False,
) -> Evaluation:
    """Score schedulers on the same seeded phases. The arguments are the flags of evaluate.py.

    `agents` adds your own: saved models and `module:function` names, or functions by name.
    """
    scenario = Scenario() if scenario is None else scenario
    if not isinstance(scenario, Scenario):
        raise checks.bad_value("scenario", scenario, "a d2denv.Scenario")
    count_slots(scenario)
    played = seeds.evaluation_seeds(seed, episodes)
    channels = checks.whole_number("channels", channels, 1, checks.MAX_LINKS)
    if time_limit_s is not None:
        time_limit_s = checks.number("time_limit_s", time_limit_s, 0.0, math.inf)
        time_limit_s = None if time_limit_s == math.inf else time_limit_s
    if tuning_episodes is None:
        tuning_episodes = int(np.clip(len(played), *_TUNING_EPISODES))
    tuning = seeds.tuning_seeds(
        checks.whole_number("tuning_episodes", tuning_episodes, 1, seeds.MAX_EPISODES)
    )
    known = built_in(scenario, time_limit_s)
    contestants = _choose(scenario, known, schedulers, agents)
    search = known["max_links" if scenario.objective == "links" else "exhaustive"]
    with Workers(jobs, dask, progress) as workers:
        contestants = _tune(workers, scenario, tuning, contestants, channels)
        matches = [Match(scenario, part, contestants, channels, search) for part in _parts(played)]
        scores = np.concatenate(workers.gather(matches, "Evaluating"))
    # Filling channels one by one, even optimally, proves nothing about several.
    proven = (scores[:, -1, _PROVEN] == 1) & (channels == 1)
    best = np.where(proven, scores[:, -1, _REWARD], scores[:, :, _REWARD].max(axis=1))
    name = "optimum" if proven.all() else "best known"
    reference = Reference(name, float(best.mean()), 100.0 * float(proven.mean()))
    rows = [
        _summarise(one, scores[:, index], best, len(played))
        for index, one in enumerate(contestants)
    ]
    rows.sort(key=lambda row: -round(sum(row.rewards), 6))
    return Evaluation(scenario, int(seed), played, tuning, channels, time_limit_s, reference, rows)


def _choose(
    scenario: Scenario,
    known: dict[str, Contestant],
    schedulers: Sequence[str] | None,
    agents: Sequence[str | os.PathLike[str]] | Mapping[str, Scheduler],
) -> list[Contestant]:
    for name, value in (("schedulers", schedulers), ("agents", agents)):
        if isinstance(value, str | os.PathLike):
            raise checks.bad_value(name, value, "a list")
    names = [*known, *default_agents(scenario)] if schedulers is None else list(schedulers)
    checks.known_names("scheduler", names, [*known, *SHIPPED_AGENTS])
    chosen = {name: known.get(name) or load_contestant(name) for name in names}
    if isinstance(agents, Mapping):
        for name, function in agents.items():
            if name in chosen or not callable(function):
                raise checks.bad_value(
                    f"agents[{name!r}]", function, "a function with a name of its own"
                )
            chosen[name] = Contestant(name, function)
    else:
        chosen |= {os.fspath(source): load_contestant(os.fspath(source)) for source in agents}
    if not chosen:
        raise checks.bad_value("schedulers", names, "at least one name, unless there is an agent")
    return list(chosen.values())


def _parts(episodes: range) -> list[range]:
    size = math.ceil(len(episodes) / _MATCHES)
    return [episodes[start : start + size] for start in range(0, len(episodes), size)]


def _tune(
    workers: Workers,
    scenario: Scenario,
    episodes: range,
    contestants: list[Contestant],
    channels: int,
) -> list[Contestant]:
    """Replace each contestant that has a grid by its best setting on the tuning episodes."""
    trials = [one.with_options(options) for one in contestants for options in one.grid]
    if not trials:
        return contestants
    matches = [Match(scenario, part, trials, channels) for part in _parts(episodes)]
    rewards = np.concatenate(workers.gather(matches, "Tuning"))[:, :, _REWARD].mean(axis=0)
    best = {
        trials[index].name: trials[index] for index in np.argsort(-rewards, kind="stable")[::-1]
    }
    return [best.get(one.name, one) for one in contestants]


def _summarise(contestant: Contestant, scores: Floats, best: Floats, episodes: int) -> Row:
    def by_episode(values: Floats) -> Floats:
        # The phases of an episode share their users, so only episodes are independent.
        return np.asarray(values.reshape(episodes, -1).mean(axis=1))

    column = dict(zip(Score._fields, scores.T, strict=True))
    rewards, proven = by_episode(column["reward"]), float(column["proven"].mean())
    percent, percent_ci = percent_of(rewards, by_episode(best))
    return Row(
        name=contestant.name,
        settings=contestant.settings,
        throughput=float(column["throughput"].mean()),
        throughput_ci=half_width(by_episode(column["throughput"])),
        percent_of_reference=percent,
        percent_of_reference_ci=percent_ci,
        links_served=float(column["links_served"].mean()),
        links_served_ci=half_width(by_episode(column["links_served"])),
        percent_repaired=100.0 * float(column["repaired"].mean()),
        download_time_s=float(column["download_time_s"].mean()),
        decision_time_s=float(np.median(column["decision_time_s"])),
        percent_proven=None if math.isnan(proven) else 100.0 * proven,
        rewards=rewards.tolist(),
    )
