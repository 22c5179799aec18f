"""Running schedulers and policies in a scheduling environment, and scoring each phase."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, cast

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from d2denv.agents.agent import Agent
from d2denv.agents.policy_agent import PolicyAgent
from d2denv.agents.runner import PolicyRunner
from d2denv.agents.wrapped_env import Decision
from d2denv.core.actions import ActionRule
from d2denv.core.env import D2DCacheEnv
from d2denv.core.spaces import Info
from d2denv.core.stored import StoredItems
from d2denv.kernels.chosen_powers import RELATIVE_ROUNDING
from d2denv.kernels.compiler import compile_kernels, compiled_clock_s
from d2denv.kernels.rules import download_time_s
from d2denv.model.layout import Layout
from d2denv.model.power import Allocation
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.support.arrays import Bools, Floats, Ints

from ..scheduling.channels import fill_channels
from ..search.exact import SearchResult
from .methods import Answer, Method, decide_with_weights_if_possible

# Takes the links that are still unserved and the number of the channel. Returns the method's
# answer and the seconds that it took.
Decide = Callable[[LinkProblem, int], tuple[Answer, float]]

# An exact search spends this share of its time limit without the other methods' answers. Most
# searches end within it, so the median decision time is that of an unaided search.
_UNAIDED_SHARE = 0.1


class DataSetSlice(NamedTuple):
    """Consecutive stored problems. The episode of seed `first_seed + i` is `problems[i]`."""

    problems: StoredItems
    first_seed: int

    def reset_options(self, seed: int) -> dict[str, LinkProblem | Layout]:
        """Return the options with which `reset` starts the episode of this seed."""
        return {"problem": self.problems[seed - self.first_seed]}

    def for_seeds(self, seeds: Sequence[int]) -> "DataSetSlice":
        """Return only the part that these rising seeds need, so that a worker is sent no more."""
        start = seeds[0] - self.first_seed
        stop = seeds[-1] + 1 - self.first_seed
        return DataSetSlice(self.problems[start:stop], seeds[0])


class Phase(NamedTuple):
    """An environment that has reached one phase."""

    env: D2DCacheEnv
    seed: list[int]
    """The seed for random schedulers. It is independent of the environment's random numbers."""
    answers: list[Bools]
    """The links that each method so far has admitted on the first channel."""


class Score(NamedTuple):
    """How one method did in one phase."""

    reward: float
    throughput: float
    links_served: float
    self_hits: float
    download_time_s: float
    repaired: float
    """1 if the environment had to remove a link."""
    decision_time_s: float
    proven: float
    """1 if an exact search finished its proof, 0 if it did not, and NaN for other methods."""
    ignored_weights: float = 0.0
    """1 if the links had weights that the method could not use."""
    env_reward: float = 0.0
    """For a policy behind a wrapper, the reward that the environment gave to the wrapper."""
    wrapper_reward: float = 0.0
    """For a policy behind a wrapper, the reward that the wrapper passed on."""
    peak_power: float = 0.0
    """For a plain function that answers in watts, the highest power divided by its link's limit."""
    power_actions: float = 0.0
    """For a policy of powers, the number of links for which it gave an action."""
    clipped_actions: float = 0.0
    """How many of those actions lay outside -1 to 1."""
    actions_like_watts: float = 0.0
    """How many lay between 0 and their link's limit in watts, where that limit is below 1 W."""
    scheduler_leaks: float = 0.0
    """1 if the scenario's scheduler has changed a state that cannot be cleared."""


def make_scheduling_env(scenario: BaseScenario) -> D2DCacheEnv:
    """Make the environment of a scenario, without Gymnasium's wrappers."""
    return cast(D2DCacheEnv, gym.make(scenario.env_id, **scenario.keywords()).unwrapped)


class SchedulingEvaluator:
    """The `Evaluator` for environments in which an action does not affect later phases.

    One environment scores every method. A policy decides in a wrapped environment of its own that
    has the same seed, and its actions are then scored in the shared environment.
    """

    def __init__(
        self, scenario: BaseScenario, channels: int = 1, data_slice: DataSetSlice | None = None
    ) -> None:
        compile_kernels()  # decisions are timed
        self._scenario = scenario
        self._channels = channels
        self._data_slice = data_slice
        self._env = make_scheduling_env(scenario)
        # The seed of the last reset, until the environment takes a step. It saves resets.
        self._at_start_of: int | None = None
        self._answers_seed: int | None = None
        self._answers_by_phase: dict[int, list[Bools]] = {}
        self._runners: dict[tuple[str, bool], PolicyRunner] = {}

    def check(self, method: Method) -> tuple[str, ...]:
        if method.sets_powers and self._scenario.delivery.objective == "links":
            raise ValueError("it maximises the throughput; for links, max-min powers lose nothing")
        return self._runner(method).caveats if isinstance(method.function, PolicyAgent) else ()

    def phases(self, seed: int) -> Iterator[Phase]:
        """Yield every phase of one episode."""
        if self._at_start_of != seed:
            self._env.reset(seed=seed, options=self._options(seed))
            self._at_start_of = seed
        if self._answers_seed != seed:
            self._answers_seed = seed
            self._answers_by_phase = {}
        for index in range(self._scenario.delivery.phases_per_episode):
            if index:
                self._at_start_of = None
                self._env.step(np.zeros(self._env.max_links))
            yield Phase(self._env, [seed, index, 1], self._answers_by_phase.setdefault(index, []))

    def rollout(self, seed: int, method: Method, knows_truth: bool = False) -> Iterator[Score]:
        if not isinstance(method.function, PolicyAgent):
            for phase in self.phases(seed):
                yield score_phase(phase, method, self._channels, knows_truth)
            return
        runner = self._runner(method)
        decisions = runner.episode(seed, self._options(seed))
        for phase, decision in zip(self.phases(seed), decisions, strict=True):
            decide = partial(self._policy_answer, method, decision)
            problem = phase.env.problem
            score = _score(phase, problem, decide, self._channels, method)
            if phase.env.action_rule.sets_powers:
                score = _with_action_counts(score, np.asarray(decision.action), problem)
            yield score._replace(
                ignored_weights=problem.is_weighted and not runner.observes_weights,
                env_reward=decision.env_reward,
                wrapper_reward=decision.wrapper_reward,
            )

    def _options(self, seed: int) -> dict[str, LinkProblem | Layout] | None:
        return None if self._data_slice is None else self._data_slice.reset_options(seed)

    def _policy_answer(
        self, method: Method, decision: Decision, waiting: LinkProblem, channel: int
    ) -> tuple[Answer, float]:
        """`decision` is for channel 0. On a later channel, the unserved links are a new episode."""
        if channel:
            [decision] = self._runner(method, later_channel=True).episode(0, {"problem": waiting})
        return self._env.action_rule.answer_of(decision.admitted, waiting), decision.time_s

    def _runner(self, method: Method, later_channel: bool = False) -> PolicyRunner:
        key = method.name, later_channel
        if key not in self._runners:
            agent = cast(PolicyAgent, method.function)
            scenario = self._scenario
            if later_channel:
                agent = copy.deepcopy(agent)  # keeps the first channel's memory undisturbed
                scenario = scenario.with_keywords(csi_error_db=0.0)  # the gains have their error
            self._runners[key] = agent.player(scenario)
        return self._runners[key]


def _with_action_counts(score: Score, action: Floats, problem: LinkProblem) -> Score:
    """Count the signs that a policy's action, (max_links,), is not on the scale from -1 to 1."""
    used = action[: len(problem)]
    limits_w = problem.max_power_w * (1.0 + RELATIVE_ROUNDING)
    return score._replace(
        power_actions=len(used),
        clipped_actions=(np.abs(used) > 1.0 + RELATIVE_ROUNDING).sum(),
        actions_like_watts=((used >= 0.0) & (used <= limits_w) & (limits_w < 1.0)).sum(),
    )


def phases_of(scenario: Scenario, seeds: Sequence[int]) -> Iterator[Phase]:
    """Yield every phase of the episodes with these seeds."""
    evaluator = SchedulingEvaluator(scenario)
    return (phase for seed in seeds for phase in evaluator.phases(seed))


def score_phase(
    phase: Phase, method: Method, channels: int = 1, knows_truth: bool = False
) -> Score:
    """Let a scheduler fill the channels of a phase, and have the environment score each channel.

    With `knows_truth`, the scheduler gets the true gains in place of their estimates.
    """
    ignored_weights: list[bool] = []

    def answer_to(channel: int, waiting: LinkProblem) -> Answer:
        if method.is_exact and phase.answers and not channel:
            return _search_with_help(method, waiting, phase.answers)
        return method.decide(waiting, [*phase.seed, channel])

    def decide(waiting: LinkProblem, channel: int) -> tuple[Answer, float]:
        start_s = compiled_clock_s()
        answer, ignored = decide_with_weights_if_possible(partial(answer_to, channel), waiting)
        ignored_weights.append(ignored)
        return answer, compiled_clock_s() - start_s

    problem = phase.env.true_problem if knows_truth else phase.env.problem
    score = _score(phase, problem, decide, channels, method)
    return score._replace(ignored_weights=any(ignored_weights))


def _search_with_help(search: Method, problem: LinkProblem, answers: list[Bools]) -> Answer:
    """Run an exact search. If it takes long, restart it from the best set of any method."""
    limit_s = cast(float | None, search.options["time_limit_s"])
    if limit_s is None:
        return search.decide(problem, [])
    unaided = search.with_options({"time_limit_s": _UNAIDED_SHARE * limit_s})
    found = cast(SearchResult, unaided.decide(problem, []))
    if found.proven:
        return found
    rest = {"time_limit_s": (1.0 - _UNAIDED_SHARE) * limit_s, "starts": [found.admitted, *answers]}
    return search.with_options(rest).decide(problem, [])


def _score(
    phase: Phase, problem: LinkProblem, decide: Decide, channels: int, method: Method
) -> Score:
    """Fill one channel after another with the answers of `decide`, and add up what they earn."""
    env = phase.env
    times_s: list[float] = []
    proofs: list[bool] = []
    powers_w: list[Floats] = []
    assignments: list[Ints] = []
    results: list[tuple[float, Info]] = []

    def schedule(waiting: LinkProblem) -> ArrayLike:
        if assignments:  # the method has already given every link its channel
            is_served = sum(info["served"][: len(problem)] for _, info in results) > 0
            return np.asarray(assignments[0][~is_served] == len(results))
        answer, time_s = decide(waiting, len(times_s))
        times_s.append(time_s)
        if method.assigns_channels:
            assignments.append(np.asarray(answer))
            return np.asarray(assignments[0] == 0)
        if isinstance(answer, SearchResult):
            proofs.append(answer.proven)
            answer = answer.admitted
        power_w = _own_powers_w(answer, waiting, env.action_rule, method)
        if power_w is None:
            return cast(ArrayLike, answer)
        powers_w.append(power_w[power_w > 0.0])
        return power_w > 0.0

    def serve(admitted: Bools) -> Bools:
        # Keep the admitted links, not the served ones, which would give the true gains away.
        if not results:
            phase.answers.append(admitted.copy())
        if powers_w:
            power_w = np.zeros(len(problem))
            power_w[admitted] = powers_w.pop()
            results.append(env.preview_powers(power_w))
        else:
            results.append(env.preview(env.to_action(admitted)))
        return np.asarray(results[-1][1]["served"][: len(problem)])

    fill_channels(problem, schedule, channels, serve)
    score = _total(env, results, sum(times_s), all(proofs) if proofs else np.nan)
    if env.action_rule.sets_powers and not isinstance(method.function, Agent):
        fractions = results[0][1]["power_w"][: len(problem)] / problem.max_power_w
        return score._replace(peak_power=fractions.max(initial=0.0))
    return score


def _own_powers_w(
    answer: Answer, problem: LinkProblem, rule: ActionRule, method: Method
) -> Floats | None:
    """The (n,) powers that an answer chooses, or None if it leaves them to the power rule."""
    if rule.sets_powers:
        return rule.answer_of(rule.choices_of(answer, problem), problem)
    return answer.power_w if isinstance(answer, Allocation) and method.sets_powers else None


def _total(
    env: D2DCacheEnv, results: Sequence[tuple[float, Info]], time_s: float, proven: float
) -> Score:
    """Add up the reward and the info of each channel."""
    rewards, infos = zip(*results, strict=True)
    served = sum(info["links_served"] for info in infos)
    self_hits = infos[0]["self_hits"]
    sinr = np.concatenate([info["sinr"] for info in infos])
    unserved = env.num_requests - self_hits - served
    return Score(
        reward=sum(rewards),
        throughput=sum(info["throughput"] for info in infos),
        links_served=served,
        self_hits=self_hits,
        download_time_s=download_time_s(unserved, sinr, env.episode_scenario.bandwidth_hz),
        repaired=any(info["links_removed"] for info in infos),
        decision_time_s=time_s,
        proven=proven,
    )
