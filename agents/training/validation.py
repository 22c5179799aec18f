"""Measuring a policy while it trains, on seeds of its own."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from d2denv.baselines import cpc_removal, exhaustive_search, greedy, max_links_search
from d2denv.baselines.cpc_removal import paper_cs_db
from d2denv.scenario import Scenario
from d2denv.seeds import validation_seeds
from d2denv.simulator.batch import PhaseBatch
from d2denv.simulator.keys import next_key
from d2denv.simulator.sources import RandomCell
from d2denv.support.arrays import Bools
from d2denv.support.plotting import COLOURS, new_figure, save_figure

from ..episodes import split_by_size
from ..graph_agent import decide
from ..policies import LinkGraphPolicy, MaskableLinkGraphPolicy, network_of
from ..sb3_zip import StockAgent

_SEARCH_LIMIT_S = 0.5
_PHASES_PER_GROUP = 64


class Validation:
    """Fixed phases, and the mean rewards of the references on them, the optimum's first."""

    def __init__(self, scenario: Scenario, phases: int) -> None:
        self._first_phases = dataclasses.replace(scenario, phases_per_episode=1)
        self._batch = batch = PhaseBatch(RandomCell(scenario), phases)
        batch.start([next_key(seeding.np_random(seed)[0]) for seed in validation_seeds(phases)])
        self._problems = [batch.problem(row) for row in range(phases)]
        self._groups = split_by_size(batch, -(-phases // _PHASES_PER_GROUP))
        search = max_links_search if scenario.objective == "links" else exhaustive_search
        results = [search(batch.true_problem(row), _SEARCH_LIMIT_S) for row in range(phases)]
        self.best_name = "optimum" if all(result.proven for result in results) else "best known"
        self.best = self._mean_reward([result.admitted for result in results])
        cs_db = paper_cs_db(scenario.num_users)
        paper = functools.partial(cpc_removal, cs_db=cs_db)
        self.references = {
            self.best_name: self.best,
            "greedy": self._mean_reward(list(map(greedy, self._problems))),
            f"paper, c_s = {cs_db:g} dB": self._mean_reward(list(map(paper, self._problems))),
        }

    def score(self, policy: Any) -> float:
        """The policy's mean reward when it takes its likeliest actions."""
        if not isinstance(policy, LinkGraphPolicy | MaskableLinkGraphPolicy):
            player = StockAgent(policy).player(self._first_phases)
            seeds = validation_seeds(len(self._problems))
            return self._mean_reward([next(player.episode(seed)).admitted for seed in seeds])
        total = 0.0
        for group in self._groups:
            admitted = decide(network_of(policy), group.observation, group.problems())
            total += float(group.rewards(admitted).sum())
        return total / len(self._problems)

    def _mean_reward(self, answers: list[Bools]) -> float:
        admitted = np.stack([np.pad(one, (0, self._batch.slots - len(one))) for one in answers])
        return float(self._batch.score(admitted).reward.mean())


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
    for (name, reward), (colour, line) in zip(references.items(), styles, strict=True):
        axes.axhline(reward, color=colour, linestyle=line, linewidth=1, label=name)
    imitating = [at for at, point in zip(minutes, history, strict=True) if point["steps"] == 0]
    if len(imitating) > 1:
        axes.axvspan(0.0, imitating[-1], color="0.92", label="warm start")
    axes.set(xlabel="Training time (min)", ylabel=f"Validation reward ({unit})")
    axes.legend(loc="center right")
    save_figure(figure, path)
