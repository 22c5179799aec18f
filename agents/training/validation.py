"""Measuring a policy while it trains, on seeds of its own."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from d2denv.baselines import SearchResult, cpc_removal, greedy
from d2denv.baselines.cpc_removal import paper_cs_db
from d2denv.baselines.rule_searches import best_within
from d2denv.seeds import validation_seeds
from d2denv.simulator.batch import PhaseBatch
from d2denv.simulator.keys import next_key
from d2denv.simulator.stored import StoredGenerator
from d2denv.support.arrays import Bools, Floats
from d2denv.support.plotting import COLOURS, new_figure, save_figure

from ..gnn.features import Features
from ..gnn.inputs import decide
from ..policies import LinkGraphPolicy, MaskableLinkGraphPolicy, network_of
from ..sb3.agent import SB3Agent
from .phases import Phase, phases_of, split_by_cost

_SEARCH_LIMIT_S = 0.5
_PHASES_PER_GROUP = 64


class Validation:
    """The batches' current phases, and the references' scores on them, the optimum's first.

    The score of one batch is its mean reward. That of several is their mean percent of the optimum.
    """

    def __init__(self, batches: Sequence[PhaseBatch], features: Features) -> None:
        self._batches = batches
        self._phases = [phase for batch in batches for phase in phases_of(batch, features)]
        self._groups = split_by_cost(self._phases, _PHASES_PER_GROUP)
        self._scenario = batches[0].generator_of(0).scenario
        results = [_search(phase) for phase in self._phases]
        self._optima = self._rewards([result.admitted for result in results])
        self.best_name = "optimum" if all(result.proven for result in results) else "best known"
        self.best = self._summed_up(self._optima)
        self.references = {self.best_name: self.best, "greedy": self._score_of(_greedy)}
        self.unit = f"% of the {self.best_name}"
        if len(batches) == 1:
            self.unit = self._scenario.reward_unit
        if len(batches) == 1 and self._scenario.power_control == "max_min":
            cs_db = paper_cs_db(self._scenario.num_users)
            paper = functools.partial(_paper, cs_db)
            self.references[f"cpc_removal, cs_db={cs_db:g}"] = self._score_of(paper)

    def score(self, policy: Any) -> float:
        """The policy's score when it takes its likeliest actions."""
        if not isinstance(policy, LinkGraphPolicy | MaskableLinkGraphPolicy):
            settings = self._batches[0].generator_of(0).settings
            first_phases = settings.with_keywords(phases_per_episode=1)
            player, seeds = (
                SB3Agent(policy).player(first_phases),
                validation_seeds(len(self._phases)),
            )
            episodes = map(player.episode, seeds, map(_options, self._phases))
            return self._summed_up(self._rewards([next(one).admitted for one in episodes]))
        network, rewards = network_of(policy), {}
        for group in self._groups:
            admitted = decide(network.logits, network.sequential, group.observation, group.problems)
            for phase, reward in zip(group.phases, group.rewards(admitted), strict=True):
                rewards[phase.batch, phase.row] = reward
        return self._summed_up(np.array([rewards[batch, row] for batch, row, _ in self._phases]))

    def _score_of(self, scheduler: Callable[[Phase], Bools]) -> float:
        return self._summed_up(self._rewards(list(map(scheduler, self._phases))))

    def _rewards(self, answers: list[Bools]) -> Floats:
        return np.concatenate(
            [
                batch.score(np.pad(one, (0, batch.slots - len(one)))[None], np.array([row])).reward
                for (batch, row, _), one in zip(self._phases, answers, strict=True)
            ]
        )

    def _summed_up(self, rewards: Floats) -> float:
        if len(self._batches) == 1:
            return float(rewards.mean())
        starts = np.cumsum([0, *(len(batch.rows) for batch in self._batches[:-1])])
        earned, best = (np.add.reduceat(values, starts) for values in (rewards, self._optima))
        return 100.0 * float((earned[best > 0] / best[best > 0]).mean()) if best.any() else 0.0


def with_validation_seeds(batches: list[PhaseBatch]) -> list[PhaseBatch]:
    """The batches, with their rows at the first phases of the validation seeds."""
    seeds = iter(validation_seeds(sum(len(batch.rows) for batch in batches)))
    for batch in batches:
        batch.start([next_key(seeding.np_random(next(seeds))[0]) for _ in batch.rows])
    return batches


def _options(phase: Phase) -> dict[str, Any] | None:
    """What `reset` needs, besides the validation seed, to meet this phase."""
    source, key, number = phase.batch.phase_id(phase.row)
    if not isinstance(source, StoredGenerator):
        return None
    return {"problem": source.problems[source.index_of(key, number)]}


def _search(phase: Phase) -> SearchResult:
    problem = phase.batch.true_problem(phase.row)
    return best_within(problem, phase.scenario.objective, _SEARCH_LIMIT_S)


def _greedy(phase: Phase) -> Bools:
    return greedy(phase.batch.problem(phase.row), phase.scenario.objective)


def _paper(cs_db: float, phase: Phase) -> Bools:
    return cpc_removal(phase.batch.problem(phase.row), cs_db=cs_db)


def draw_curve(
    path: Path, history: list[dict[str, float]], references: dict[str, float], unit: str
) -> None:
    """Save the learning curve, with the references as lines."""
    figure = new_figure(7.0, 4.0)
    axes = figure.subplots()
    minutes = [point["seconds"] / 60.0 for point in history]
    axes.plot(
        minutes, [point["reward"] for point in history], "o-", color=COLOURS[0], ms=3, label="agent"
    )
    styles = (("black", "-"), (COLOURS[2], "--"), (COLOURS[1], ":"))
    for (name, reward), (colour, line) in zip(references.items(), styles, strict=False):
        axes.axhline(reward, color=colour, linestyle=line, linewidth=1, label=name)
    imitating = [at for at, point in zip(minutes, history, strict=True) if point["steps"] == 0]
    if len(imitating) > 1:
        axes.axvspan(0.0, imitating[-1], color="0.92", label="warm start")
    axes.set(xlabel="Training time (min)", ylabel=f"Validation reward ({unit})")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)
