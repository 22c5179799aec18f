"""Playing schedulers through the environment, phase by phase."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2denv.env import D2DCacheEnv
from d2denv.kernels.compiler import compile_kernels, compiled_clock_s
from d2denv.kernels.rules import download_time_s
from d2denv.problem import LinkProblem
from d2denv.scenario import Scenario
from d2denv.simulator.spaces import Observation, observe_problem
from d2denv.support.arrays import Bools, Floats

from ..channels import fill_channels
from ..search.exact import SearchResult
from .contestants import Contestant


class Phase(NamedTuple):
    """An environment at one phase."""

    env: D2DCacheEnv
    observation: Observation
    seed: list[int]  # for schedulers that toss coins; apart from the environment's own


class Score(NamedTuple):
    """How one scheduler did on one phase."""

    reward: float
    throughput: float
    links_served: float
    self_hits: float
    download_time_s: float
    repaired: float  # 1 if an action was
    decision_time_s: float
    proven: float  # 1 or 0 for an exact search, else NaN


def phases_of(scenario: Scenario, seeds: Sequence[int]) -> Iterator[Phase]:
    """Every phase of the episodes with these seeds."""
    compile_kernels()  # decisions are timed
    env = D2DCacheEnv(**scenario.keywords())
    for seed in seeds:
        observation, _ = env.reset(seed=seed)
        for index in range(scenario.phases_per_episode):
            if index:
                observation = env.step(np.zeros(env.max_links))[0]
            yield Phase(env, observation, [seed, index, 1])


def play(
    phase: Phase, contestant: Contestant, channels: int = 1, knows_truth: bool = False
) -> Score:
    """Let a scheduler fill the channels of a phase, and have the environment score each."""
    env = phase.env
    problem = env.true_problem if knows_truth else env.problem
    times_s: list[float] = []
    proofs, results = [], []

    def schedule(waiting: LinkProblem) -> ArrayLike:
        observation = phase.observation
        if waiting is not problem:
            observation = observe_problem(waiting, env.max_links, env.scenario.num_users)
        start_s = compiled_clock_s()
        answer = contestant.decide(waiting, [*phase.seed, len(times_s)], observation)
        times_s.append(compiled_clock_s() - start_s)
        if isinstance(answer, SearchResult):
            proofs.append(answer.proven)
            return answer.admitted
        admitted: ArrayLike = answer
        return admitted

    def serve(admitted: Bools) -> Bools:
        results.append(env.preview(env.to_action(admitted)))
        return np.asarray(results[-1][1]["served"][: len(problem)])

    try:
        fill_channels(problem, schedule, channels, serve)
    except ValueError as error:
        raise ValueError(f"scheduler {contestant.name}: {error}") from error
    rewards, infos = zip(*results, strict=True)
    served, self_hits = sum(info["links_served"] for info in infos), infos[0]["self_hits"]
    sinr = np.concatenate([info["sinr"] for info in infos])
    left = env.scenario.num_users - self_hits - served
    return Score(
        reward=sum(rewards),
        throughput=sum(info["throughput"] for info in infos),
        links_served=served,
        self_hits=self_hits,
        download_time_s=download_time_s(left, sinr, env.scenario.bandwidth_hz),
        repaired=any(info["links_removed"] for info in infos),
        decision_time_s=sum(times_s),
        proven=all(proofs) if proofs else np.nan,
    )


@dataclass(frozen=True)
class Match:
    """A piece of work for one process: these schedulers on these episodes."""

    scenario: Scenario
    seeds: Sequence[int]
    contestants: Sequence[Contestant]
    channels: int = 1
    reference: Contestant | None = None
    """An exact search that is told the true gains."""

    def __call__(self) -> Floats:
        """(phases, contestants, fields of `Score`), with the reference as the last contestant."""
        return np.array(
            [self._play_all(phase) for phase in phases_of(self.scenario, self.seeds)], np.float64
        )

    def _play_all(self, phase: Phase) -> list[Score]:
        scores = [play(phase, contestant, self.channels) for contestant in self.contestants]
        if self.reference is not None:
            if self.reference in self.contestants and self.scenario.csi_error_db == 0:
                scores.append(scores[self.contestants.index(self.reference)])
            else:
                scores.append(play(phase, self.reference, self.channels, knows_truth=True))
        return scores
