"""Playing schedulers and policies through `D2DCache-v0`, phase by phase."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from d2denv.agents.policy_agent import PolicyAgent
from d2denv.agents.runner import PolicyRunner
from d2denv.agents.wrapped_env import Decision
from d2denv.env import D2DCacheEnv
from d2denv.kernels.compiler import compile_kernels, compiled_clock_s
from d2denv.kernels.rules import download_time_s
from d2denv.power import Allocation
from d2denv.problem import LinkProblem
from d2denv.scenario import BaseScenario, Scenario
from d2denv.support.arrays import Bools, Floats, Ints

from ..channels import fill_channels
from ..search.exact import SearchResult
from .data_sets import DataSetSlice
from .methods import Method
from .weights import decide_with_weights_if_possible

# From the links still waiting, and the number of their channel, to an answer and its time.
Decide = Callable[[LinkProblem, int], tuple[Any, float]]

# Of its time limit, what an exact search spends by itself, so that its usual time is its own.
_SHARE_ALONE = 0.1


class Phase(NamedTuple):
    """An environment at one phase."""

    env: D2DCacheEnv
    seed: list[int]  # for schedulers that toss coins; apart from the environment's own
    answers: list[Bools]  # what the methods so far admitted on the first channel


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
    ignored_weights: float = 0.0  # 1 if the phase had weights that the scheduler could not use
    # For a policy behind a wrapper: what the environment paid it, and what the wrapper reported.
    env_reward: float = 0.0
    wrapper_reward: float = 0.0


class SchedulingEvaluator:
    """Has one environment score every method. Policies decide in wrapped ones of their own."""

    def __init__(
        self, scenario: BaseScenario, channels: int = 1, data_slice: DataSetSlice | None = None
    ) -> None:
        compile_kernels()  # decisions are timed
        self._scenario, self._channels, self._data_slice = scenario, channels, data_slice
        self._env = cast(D2DCacheEnv, gym.make(scenario.env_id, **scenario.keywords()).unwrapped)
        self._at_start_of: int | None = None
        self._answers: tuple[int | None, dict[int, list[Bools]]] = None, {}
        self._players: dict[tuple[str, str], PolicyRunner] = {}

    def admit(self, method: Method) -> tuple[str, ...]:
        if method.sets_powers and self._scenario.delivery.objective == "links":
            raise ValueError("it maximises the throughput; for links, max-min powers lose nothing")
        caveats: tuple[str, ...] = getattr(method.function, "caveats", ())
        if not isinstance(method.function, PolicyAgent):
            return caveats
        return caveats + self._player(method, self._scenario).caveats

    def phases(self, seed: int) -> Iterator[Phase]:
        """Every phase of one episode."""
        if self._at_start_of != seed:
            self._env.reset(seed=seed, options=self._options(seed))
            self._at_start_of = seed
        if self._answers[0] != seed:
            self._answers = seed, {}
        for index in range(self._scenario.delivery.phases_per_episode):
            if index:
                self._at_start_of = None
                self._env.step(np.zeros(self._env.max_links))
            yield Phase(self._env, [seed, index, 1], self._answers[1].setdefault(index, []))

    def play(self, seed: int, method: Method, knows_truth: bool = False) -> Iterator[Score]:
        if not isinstance(method.function, PolicyAgent):
            for phase in self.phases(seed):
                yield play(phase, method, self._channels, knows_truth)
            return
        player = self._player(method, self._scenario)
        decisions = player.episode(seed, self._options(seed))
        for phase, decision in zip(self.phases(seed), decisions, strict=True):
            decide = self._going_on_from(decision, method)
            problem = phase.env.problem
            score = _score(phase, problem, decide, self._channels, method)
            yield score._replace(
                ignored_weights=problem.is_weighted and not player.observes_weights,
                env_reward=decision.env_reward,
                wrapper_reward=decision.wrapper_reward,
            )

    def _options(self, seed: int) -> dict[str, Any] | None:
        return None if self._data_slice is None else self._data_slice.options(seed)

    def _going_on_from(self, first: Decision, method: Method) -> Decide:
        def decide(waiting: LinkProblem, channel: int) -> tuple[Bools, float]:
            decision = first
            if channel:  # the links left over are an episode of their own, already estimated
                exact = self._scenario.with_keywords(csi_error_db=0.0)
                [decision] = self._player(method, exact, "later").episode(0, {"problem": waiting})
            return decision.admitted[: len(waiting)], decision.time_s

        return decide

    def _player(self, method: Method, scenario: BaseScenario, use: str = "") -> PolicyRunner:
        key, agent = (method.name, use), method.function
        if key not in self._players:
            assert isinstance(agent, PolicyAgent)
            # A later channel's episode must not disturb the memory of the policy's own.
            self._players[key] = (copy.deepcopy(agent) if use else agent).player(scenario)
        return self._players[key]


def phases_of(scenario: Scenario, seeds: Sequence[int]) -> Iterator[Phase]:
    """Every phase of the episodes with these seeds."""
    evaluator = SchedulingEvaluator(scenario)
    return (phase for seed in seeds for phase in evaluator.phases(seed))


def play(phase: Phase, method: Method, channels: int = 1, knows_truth: bool = False) -> Score:
    """Let a scheduler fill the channels of a phase, and have the environment score each."""

    ignored_weights: list[bool] = []

    def answer_to(channel: int, waiting: LinkProblem) -> Any:
        if method.is_exact and phase.answers and not channel:
            return _search_with_help(method, waiting, phase.answers)
        return method.decide(waiting, [*phase.seed, channel])

    def decide(waiting: LinkProblem, channel: int) -> tuple[Any, float]:
        start_s = compiled_clock_s()
        answer, ignored = decide_with_weights_if_possible(partial(answer_to, channel), waiting)
        ignored_weights.append(ignored)
        return answer, compiled_clock_s() - start_s

    env = phase.env
    problem = env.true_problem if knows_truth else env.problem
    score = _score(phase, problem, decide, channels, method)
    return score._replace(ignored_weights=any(ignored_weights))


def _search_with_help(search: Method, problem: LinkProblem, answers: list[Bools]) -> Any:
    """A search that is not soon done goes on from the best of its own set and the others'."""
    limit_s = search.options["time_limit_s"]
    if limit_s is None:
        return search.decide(problem, [])
    alone = search.with_options({"time_limit_s": _SHARE_ALONE * limit_s}).decide(problem, [])
    if alone.proven:
        return alone
    rest = {"time_limit_s": (1.0 - _SHARE_ALONE) * limit_s, "starts": [alone.admitted, *answers]}
    return search.with_options(rest).decide(problem, [])


def _score(
    phase: Phase, problem: LinkProblem, decide: Decide, channels: int, method: Method
) -> Score:
    env = phase.env
    times_s: list[float] = []
    proofs: list[bool] = []
    powers_w: list[Floats] = []
    assignments: list[Ints] = []
    results: list[tuple[float, dict[str, Any]]] = []

    def schedule(waiting: LinkProblem) -> ArrayLike:
        if assignments:
            is_served = sum(info["served"][: len(problem)] for _, info in results) > 0
            return np.asarray(assignments[0][~is_served] == len(results))
        answer, time_s = decide(waiting, len(times_s))
        times_s.append(time_s)
        if method.assigns_channels:
            assignments.append(answer)
            return np.asarray(answer == 0)
        if isinstance(answer, SearchResult):
            proofs.append(answer.proven)
            return answer.admitted
        if isinstance(answer, Allocation) and method.sets_powers:
            powers_w.append(answer.power_w[answer.power_w > 0.0])
            return answer.power_w > 0.0
        admitted: ArrayLike = answer
        return admitted

    def serve(admitted: Bools) -> Bools:
        if not results:  # as asked for: what was served would give the true gains away
            phase.answers.append(admitted.copy())
        if powers_w:
            power_w = np.zeros(len(problem))
            power_w[admitted] = powers_w.pop()
            results.append(env.preview_powers(power_w))
        else:
            results.append(env.preview(env.to_action(admitted)))
        return np.asarray(results[-1][1]["served"][: len(problem)])

    fill_channels(problem, schedule, channels, serve)
    rewards, infos = zip(*results, strict=True)
    served, self_hits = sum(info["links_served"] for info in infos), infos[0]["self_hits"]
    sinr = np.concatenate([info["sinr"] for info in infos])
    left = env.num_requests - self_hits - served
    return Score(
        reward=sum(rewards),
        throughput=sum(info["throughput"] for info in infos),
        links_served=served,
        self_hits=self_hits,
        download_time_s=download_time_s(left, sinr, env.episode_scenario.bandwidth_hz),
        repaired=any(info["links_removed"] for info in infos),
        decision_time_s=sum(times_s),
        proven=all(proofs) if proofs else np.nan,
    )
