"""Running a method for an episode of any length, and scoring each phase."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar, cast

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2denv.agents.agent import Agent
from d2denv.agents.policy_agent import PolicyAgent, PolicyRunner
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
from d2denv.model.scenario import BaseScenario
from d2denv.support.arrays import Bools, Floats

from ..scheduling.channels import fill_channels
from ..search.exact import SearchResult
from .methods import Answer, Method, Reply, ask

ScenarioT = TypeVar("ScenarioT", bound=BaseScenario)
EnvT = TypeVar("EnvT", bound=gym.Env[Any, Any])
Decide = Callable[[LinkProblem, int], Reply]
"""Gives a method's reply from the links that are still unserved and the number of the channel."""

# An exact search spends this share of its time limit without the other methods' answers. Most
# searches end within it, so the median decision time is that of an unaided search.
_UNAIDED_SHARE = 0.1


class DataSetSlice(NamedTuple):
    """Consecutive stored problems. The episode of seed `first_seed + i` is `problems[i]`."""

    problems: StoredItems
    first_seed: int

    def for_seeds(self, seeds: Sequence[int]) -> "DataSetSlice":
        """Return only the part that these rising seeds need, so that a worker is sent no more."""
        start = seeds[0] - self.first_seed
        stop = seeds[-1] + 1 - self.first_seed
        return DataSetSlice(self.problems[start:stop], seeds[0])


class Score(NamedTuple):
    """How one method did in one phase."""

    reward: float
    throughput: float
    links_served: float
    self_hits: float
    download_time_s: float
    """NaN where the model has no bandwidth."""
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
    cellular_rate: float = 0.0
    """The part of the throughput that cellular users earn, where the links share their bands."""


class Evaluator(Generic[ScenarioT, EnvT]):
    """Runs methods in an environment, and scores each phase.

    This class gives a method the observation, and steps with its action. A task overrides `start`,
    `decide` or `score` where its methods or its environment differ from that.

    Args:
        scenario: The environment's keywords.
        channels: The number of channels.
        data_slice: The stored problems that take the place of drawn networks.
    """

    def __init__(
        self, scenario: ScenarioT, channels: int = 1, data_slice: DataSetSlice | None = None
    ) -> None:
        compile_kernels()  # decisions are timed
        self.scenario = scenario
        self.channels = channels
        self.data_slice = data_slice
        self.env = self.make_env(scenario)
        self.actions: list[ArrayLike] = []
        """The actions of the last rollout. With several channels, those of each in turn."""
        self._runners: dict[str, PolicyRunner] = {}
        self._last_answer: Answer = ()

    def rollout(self, seed: int, method: Method, knows_truth: bool = False) -> Iterator[Score]:
        """Yield the score of each phase of an episode.

        A `PolicyAgent` decides inside its wrappers, in an environment of its own that has the same
        seed. Its actions are then scored here, so that no wrapper can change its score.

        Args:
            seed: The seed of the environment's `reset`.
            method: The method to run.
            knows_truth: Whether a scheduler gets the true gains in place of their estimates.
        """
        method = self.start(seed, method)
        self.actions = []
        phases = range(self.scenario.delivery.phases_per_episode)
        if not isinstance(method.function, PolicyAgent):
            yield from (self.score(method, seed, phase, None, knows_truth) for phase in phases)
            return
        decisions = self.runner(method).episode(seed, self.reset_options(seed))
        for phase, decision in zip(phases, decisions, strict=True):
            score = self.score(method, seed, phase, decision, knows_truth=False)
            yield score._replace(
                env_reward=decision.env_reward, wrapper_reward=decision.wrapper_reward
            )

    def start(self, seed: int, method: Method) -> Method:
        """Begin an episode, and return the method as it runs in that episode."""
        self.observation, _ = self.env.reset(seed=seed, options=self.reset_options(seed))
        return method

    def decide(self, method: Method, seed: list[int]) -> Reply:
        """Ask a method for its action in the present phase."""
        informed = method.with_options(
            {name: getattr(self.env, name) for name in method.env_attributes}
        )
        start_s = compiled_clock_s()
        action = np.asarray(informed.decide(self.observation, seed))
        return Reply(action, compiled_clock_s() - start_s)

    def score(
        self, method: Method, seed: int, phase: int, decision: Decision | None, knows_truth: bool
    ) -> Score:
        """Play one phase. `decision` is that of a `PolicyAgent`; any other method is asked here."""
        if decision is None:
            reply = self.decide(method, decision_seed(seed, phase))
        else:
            reply = Reply(decision.admitted, decision.time_s)
        self._last_answer = reply.answer
        self.observation, reward, _, _, info = self.env.step(reply.answer)
        self.actions.append(np.array(reply.answer))  # a method may fill the same array again
        return Score(
            reward=float(reward),
            **{name: info[name] for name in Score._fields if name in info},
            repaired=info["links_removed"] > 0,
            decision_time_s=reply.time_s,
            proven=np.nan,
            ignored_weights=reply.ignored_weights,
        )

    def last_answer(self) -> NDArray[Any]:
        """Return a copy of the answer in the phase that was scored last, on its first channel."""
        answer = self._last_answer
        return np.array(getattr(answer, "power_w", getattr(answer, "admitted", answer)), ndmin=1)

    def check(self, method: Method) -> tuple[str, ...]:
        """Raise a ValueError if the method cannot run here. Return the caveats of its wrappers."""
        return self.runner(method).caveats if isinstance(method.function, PolicyAgent) else ()

    def make_env(self, scenario: ScenarioT) -> EnvT:
        """Make the environment that scores the methods, without Gymnasium's wrappers."""
        return cast(EnvT, gym.make(scenario.env_id, **scenario.keywords()).unwrapped)

    def reset_options(self, seed: int) -> dict[str, LinkProblem | Layout] | None:
        """Return the options with which `reset` starts the episode of this seed."""
        if self.data_slice is None:
            return None
        return {"problem": self.data_slice.problems[seed - self.data_slice.first_seed]}

    def runner(self, method: Method) -> PolicyRunner:
        """Return what runs a `PolicyAgent` inside its wrappers."""
        if method.name not in self._runners:
            self._runners[method.name] = cast(PolicyAgent, method.function).player(self.scenario)
        return self._runners[method.name]


class SchedulingEvaluator(Evaluator[BaseScenario, D2DCacheEnv]):
    """Scores schedulers in an environment where an action does not affect later phases.

    The environment only previews each answer. So all methods share one `reset`, and a phase can be
    scored once for each of several channels.
    """

    def __init__(
        self, scenario: BaseScenario, channels: int = 1, data_slice: DataSetSlice | None = None
    ) -> None:
        super().__init__(scenario, channels, data_slice)
        self._seed: int | None = None
        self._has_stepped = False
        # By phase, the links that each method so far has admitted on the first channel.
        self._answers: dict[int, list[Bools]] = {}
        self._later_runners: dict[str, PolicyRunner] = {}

    def check(self, method: Method) -> tuple[str, ...]:
        if method.sets_powers and self.scenario.delivery.objective == "links":
            raise ValueError("it maximises the throughput; for links, max-min powers lose nothing")
        return super().check(method)

    def start(self, seed: int, method: Method) -> Method:
        if seed != self._seed or self._has_stepped:
            super().start(seed, method)
        if seed != self._seed:
            self._answers = {}
        self._seed = seed
        self._has_stepped = False
        return method

    def score(
        self, method: Method, seed: int, phase: int, decision: Decision | None, knows_truth: bool
    ) -> Score:
        env = self.env
        if phase:
            self._has_stepped = True
            env.step(np.zeros(env.max_links))
        problem = env.true_problem if knows_truth else env.problem
        answers = self._answers.setdefault(phase, [])
        if decision is None:
            decide = partial(_scheduler_reply, method, decision_seed(seed, phase), answers)
            return self._score_channels(method, problem, decide, answers)
        decide = partial(self._policy_reply, method, decision)
        score = self._score_channels(method, problem, decide, answers)
        if env.action_rule.sets_powers:
            score = _with_action_counts(score, np.asarray(decision.action), problem)
        ignored_weights = problem.is_weighted and not self.runner(method).observes_weights
        return score._replace(ignored_weights=ignored_weights)

    def _policy_reply(
        self, method: Method, decision: Decision, waiting: LinkProblem, channel: int
    ) -> Reply:
        """`decision` is for channel 0. On a later channel, the unserved links are a new episode."""
        if channel:
            if method.name not in self._later_runners:
                # A copy plays these channels, so that they do not reset the policy's memory.
                agent = copy.deepcopy(cast(PolicyAgent, method.function))
                # The gains of `waiting` are already estimates, and must not get a second error.
                scenario = self.scenario.with_keywords(csi_error_db=0.0)
                self._later_runners[method.name] = agent.player(scenario)
            [decision] = self._later_runners[method.name].episode(0, {"problem": waiting})
        return Reply(self.env.action_rule.answer_of(decision.admitted, waiting), decision.time_s)

    def _score_channels(
        self, method: Method, problem: LinkProblem, decide: Decide, answers: list[Bools]
    ) -> Score:
        """Fill one channel after another with the replies of `decide`, and add up the rewards."""
        env = self.env
        replies: list[Reply] = []
        powers_w: list[Floats] = []
        results: list[tuple[float, Info]] = []

        def schedule(waiting: LinkProblem) -> ArrayLike:
            if not (method.assigns_channels and replies):  # such a method answers only once
                replies.append(decide(waiting, len(results)))
            answer = replies[-1].answer
            if method.assigns_channels:
                is_served = sum(info["served"][: len(problem)] for _, info in results)
                is_on_channel = np.asarray(answer) == len(results)
                return np.asarray(is_on_channel[is_served == 0] if results else is_on_channel)
            if isinstance(answer, SearchResult):
                answer = answer.admitted
            power_w = _own_powers_w(answer, waiting, env.action_rule, method)
            if power_w is None:
                return cast(ArrayLike, answer)
            powers_w.append(power_w[power_w > 0.0])
            return power_w > 0.0

        def serve(admitted: Bools) -> Bools:
            # An exact search may start from these answers. It gets the admitted links, because
            # the served links depend on the true gains, which a search on estimates must not know.
            if not results:
                answers.append(admitted.copy())
            if powers_w:
                power_w = np.zeros(len(problem))
                power_w[admitted] = powers_w.pop()
                results.append(env.preview_powers(power_w))
                self.actions.append(
                    env.to_action(power_w if env.action_rule.sets_powers else admitted)
                )
            else:
                self.actions.append(env.to_action(admitted))
                results.append(env.preview(self.actions[-1]))
            return np.asarray(results[-1][1]["served"][: len(problem)])

        fill_channels(problem, schedule, self.channels, serve)
        self._last_answer = replies[0].answer
        score = _total(env, results, replies)
        if env.action_rule.sets_powers and not isinstance(method.function, Agent):
            fractions = results[0][1]["power_w"][: len(problem)] / problem.max_power_w
            return score._replace(peak_power=fractions.max(initial=0.0))
        return score


def make_scheduling_env(scenario: BaseScenario) -> D2DCacheEnv:
    """Make the environment of a scenario, without Gymnasium's wrappers."""
    return cast(D2DCacheEnv, gym.make(scenario.env_id, **scenario.keywords()).unwrapped)


def decision_seed(seed: int, phase: int) -> list[int]:
    """The seed for a random method. It is independent of the environment's random numbers."""
    return [seed, phase, 1]


def _scheduler_reply(
    method: Method, seed: list[int], answers: list[Bools], waiting: LinkProblem, channel: int
) -> Reply:
    if method.is_exact and answers and not channel:
        return ask(partial(_search_with_help, method, answers), waiting)
    return ask(partial(method.decide, seed=[*seed, channel]), waiting)


def _with_action_counts(score: Score, action: Floats, problem: LinkProblem) -> Score:
    """Count the signs that a policy's action, (max_links,), is not on the scale from -1 to 1."""
    used = action[: len(problem)]
    limits_w = problem.max_power_w * (1.0 + RELATIVE_ROUNDING)
    return score._replace(
        power_actions=len(used),
        clipped_actions=(np.abs(used) > 1.0 + RELATIVE_ROUNDING).sum(),
        actions_like_watts=((used >= 0.0) & (used <= limits_w) & (limits_w < 1.0)).sum(),
    )


def _search_with_help(search: Method, answers: list[Bools], problem: LinkProblem) -> Answer:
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


def _own_powers_w(
    answer: Answer, problem: LinkProblem, rule: ActionRule, method: Method
) -> Floats | None:
    """The (n,) powers that an answer chooses, or None if it leaves them to the power rule."""
    if rule.sets_powers:
        return rule.answer_of(rule.choices_of(answer, problem), problem)
    return answer.power_w if isinstance(answer, Allocation) and method.sets_powers else None


def _total(
    env: D2DCacheEnv, results: Sequence[tuple[float, Info]], replies: Sequence[Reply]
) -> Score:
    """Add up the reward and the info of each channel."""
    rewards, infos = zip(*results, strict=True)
    served = sum(info["links_served"] for info in infos)
    self_hits = infos[0]["self_hits"]
    sinr = np.concatenate([info["sinr"] for info in infos])
    unserved = env.num_requests - self_hits - served
    proofs = [one.answer.proven for one in replies if isinstance(one.answer, SearchResult)]
    return Score(
        reward=sum(rewards),
        throughput=sum(info["throughput"] for info in infos),
        links_served=served,
        self_hits=self_hits,
        download_time_s=download_time_s(unserved, sinr, env.episode_scenario.bandwidth_hz),
        repaired=any(info["links_removed"] for info in infos),
        decision_time_s=sum(reply.time_s for reply in replies),
        proven=all(proofs) if proofs else np.nan,
        ignored_weights=any(reply.ignored_weights for reply in replies),
    )
