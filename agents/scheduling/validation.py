"""Scoring a scheduler during training, on phases that it never trains on."""

import functools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm

from d2denv.baselines import SearchResult, cpc_removal, greedy
from d2denv.baselines.scheduling.cpc_removal import paper_cs_db
from d2denv.baselines.scheduling.rule_searches import best_within, exact_search
from d2denv.core.batch import PhaseBatch
from d2denv.core.stored import StoredGenerator
from d2denv.model.seeds import validation_seeds
from d2denv.support.arrays import Bools, Floats

from ..adapters.agent import SB3Agent
from .agent import decide
from .features import Features
from .torch_network import LinkGraphNetwork
from .training_data import ObservedPhase, phases_of, split_by_cost, with_one_phase

_SEARCH_LIMIT_S = 0.5
# The second, longer attempt at a proof is made only if no phase has more links than this.
_MOST_LINKS_TO_PROVE = 70
_PROOF_LIMIT_S = 2.0
_PHASES_PER_GROUP = 64


class ValidationPhases:
    """The current phases of some batches, and the baselines' scores on them.

    With one batch, a score is the mean reward. With several batches, whose rewards may differ in
    scale, it is the mean of each batch's percentage of the optimum.
    """

    def __init__(self, batches: Sequence[PhaseBatch], features: Features) -> None:
        self._batches = batches
        self._phases = [phase for batch in batches for phase in phases_of(batch, features)]
        self._groups = split_by_cost(self._phases, _PHASES_PER_GROUP)
        results = _search(self._phases)
        self._best_rewards = self._rewards(result.admitted for result in results)
        best_name = "optimum" if all(result.proven for result in results) else "best known"
        self.references = {
            best_name: self._score(self._best_rewards),
            "greedy": self._score_scheduler(_greedy),
        }
        scenario = self._phases[0].scenario
        self.unit = scenario.reward_unit if len(batches) == 1 else f"% of the {best_name}"
        if len(batches) == 1 and scenario.power_control == "max_min":
            cs_db = paper_cs_db(scenario.num_users)
            paper = functools.partial(_cpc_removal, cs_db)
            self.references[f"cpc_removal, cs_db={cs_db:g}"] = self._score_scheduler(paper)

    def score_network(self, network: LinkGraphNetwork) -> float:
        """Return the score of the graph neural network's most probable actions."""
        rewards = {}
        for group in self._groups:
            admitted = decide(network.logits, network.sequential, group.observation, group.problems)
            for phase, reward in zip(group.phases, group.rewards(admitted), strict=True):
                rewards[phase.batch, phase.row] = reward
        return self._score(np.array([rewards[batch, row] for batch, row, _ in self._phases]))

    def score_stock(self, model: BaseAlgorithm) -> float:
        """Return the score of a stock policy, which takes its input from a real environment."""
        scenario = with_one_phase(self._batches[0].generator_of(0).settings)
        player = SB3Agent(model.policy).player(scenario)
        seeds = validation_seeds(len(self._phases))
        episodes = map(player.episode, seeds, map(_reset_options, self._phases))
        return self._score(self._rewards(next(episode).admitted for episode in episodes))

    def _score_scheduler(self, scheduler: Callable[[ObservedPhase], Bools]) -> float:
        return self._score(self._rewards(map(scheduler, self._phases)))

    def _rewards(self, admitted: Iterable[Bools]) -> Floats:
        """Return the reward of each phase, from one set of links per phase."""
        pairs = zip(self._phases, admitted, strict=True)
        return np.concatenate([phase.rewards(links[None]) for phase, links in pairs])

    def _score(self, rewards: Floats) -> float:
        if len(self._batches) == 1:
            return float(rewards.mean())
        starts = np.cumsum([0, *(len(batch.rows) for batch in self._batches[:-1])])
        earned = np.add.reduceat(rewards, starts)
        best = np.add.reduceat(self._best_rewards, starts)
        return 100.0 * float((earned[best > 0] / best[best > 0]).mean()) if best.any() else 0.0


def _search(phases: Sequence[ObservedPhase]) -> list[SearchResult]:
    """Find the best set of each phase on its true gains, and prove them all if that is quick."""
    cases = [(phase.batch.true_problem(phase.row), phase.scenario.objective) for phase in phases]
    results = [best_within(*case, _SEARCH_LIMIT_S) for case in cases]
    if max(len(problem) for problem, _ in cases) <= _MOST_LINKS_TO_PROVE:
        for index, case in enumerate(cases):
            if not results[index].proven:
                start = [results[index].admitted]
                results[index] = exact_search(*case, _PROOF_LIMIT_S, start)
            if not results[index].proven:  # the reference is now "best known" in any case
                break
    return results


def _reset_options(phase: ObservedPhase) -> dict[str, object] | None:
    """Return the `reset` options that start this phase. A drawn phase needs only its seed."""
    generator, key, number = phase.batch.phase_id(phase.row)
    if not isinstance(generator, StoredGenerator):
        return None
    return {"problem": generator.problems[generator.index_of(key, number)]}


def _greedy(phase: ObservedPhase) -> Bools:
    return greedy(phase.batch.problem(phase.row), phase.scenario.objective)


def _cpc_removal(cs_db: float, phase: ObservedPhase) -> Bools:
    return cpc_removal(phase.batch.problem(phase.row), cs_db=cs_db)
