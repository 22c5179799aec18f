"""Finding an agent that replays stored answers by counting its calls.

Every episode starts from a fresh copy of an agent, or with its `reset`, and so does every job of
another process. Such an agent then gives its first answers again and again, to other problems.

Two signs together show this. Its answers are the same in the first episode of every job, and they
change if one copy plays the same episode repeatedly. An agent that looks at the problem lacks the
first sign, and is never called again. A constant rule that only keeps a log lacks the second.
"""

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2denv.agents import PolicyAgent
from d2denv.support import memory

from ..core.methods import Method
from .job import Job, JobResult
from .plan import Plan

REPLAYS = (
    "it repeated the same answers whatever the problem, because its state starts afresh in each "
    "episode or job. If it replays stored answers by a counter, this is not their score"
)
_REMEDY = "; pass them with --answers (in Python, answers=)"
_LEAST_EPISODES = 3
_REPETITIONS = 5

Episode = Sequence[NDArray[Any]]
"""A method's answer in each phase."""


def with_replays_marked(plan: Plan, results: Sequence[JobResult]) -> Plan:
    """Return the plan with a further caveat for each method that is seen to replay."""
    caveats = dict(plan.caveats)
    whole = JobResult.union(results)
    failed = {failure.name for failure in whole.failures}
    for method in (one for one in plan.job.methods if one.name not in failed):
        episodes = [one for (_, name), one in whole.first_answers.items() if name == method.name]
        if len(episodes) >= _LEAST_EPISODES and _agree(episodes) and _counts_calls(plan, method):
            caveats[method.name] += (REPLAYS + _REMEDY * (not plan.job.task.has_dynamics),)
    return replace(plan, caveats=caveats)


def _agree(episodes: Sequence[Episode]) -> bool:
    """Whether the answers of each phase are equal, as far as their problems have links."""
    for answers in zip(*episodes, strict=True):
        longest = max(answers, key=len)
        if not all(np.array_equal(one, longest[: len(one)]) for one in answers):
            return False
    return True


def _counts_calls(plan: Plan, method: Method) -> bool:
    """Whether the agent's answers follow a count of its calls, or a count of its resets."""
    job = plan.job
    agent = memory.start_episode(memory.snapshot(method.own_function), job.seeds[0])
    phases = job.scenario.delivery.phases_per_episode
    if agent is method.own_function:  # it cannot be copied, so its state is watched instead
        return False
    # Within a long episode, a fixed order such as round robin is a policy like any other.
    if phases > 1 and _most_rows(agent) < len(job.seeds) * phases:
        return False
    if _changes_answers(job, method, _Remembering(agent)):
        return True
    return memory.has_reset(agent) and _changes_answers(
        job, method, memory.snapshot(method.own_function)
    )


def _changes_answers(job: Job, method: Method, agent: Callable[..., object]) -> bool:
    """Let `agent` play the first episode repeatedly, in the place of the method's own function."""
    function = agent
    if isinstance(method.function, PolicyAgent):
        function = copy.copy(method.function)
        function.policy = agent
    probe = replace(method, function=function)
    evaluator = job.task.evaluator(job.scenario, job.channels, job.data_slice)
    seed = job.seeds[0]
    episodes: list[Episode] = []
    try:
        for _ in range(min(_REPETITIONS, len(job.seeds))):
            phases = evaluator.rollout(seed, probe.for_episode(seed))
            episodes.append([evaluator.last_answer() for _ in phases])
    except (Exception, SystemExit):  # such as a later answer that is for more links
        return bool(episodes)
    return not _agree(episodes)


class _Remembering:
    """Keeps an agent's state from one episode to the next, by a `reset` that does nothing."""

    def __init__(self, agent: Callable[..., object]) -> None:
        self._agent = agent

    def __call__(self, *arguments: object, **keywords: object) -> object:
        return self._agent(*arguments, **keywords)

    def reset(self) -> None:
        pass


def _most_rows(agent: object) -> int:
    """The most rows that an array or a list inside the agent has."""
    parts: dict[int, Any] = {}  # deepcopy notes each part here, and lists them under id(parts)
    copy.deepcopy(agent, parts)
    arrays = (one.shape[:-1] for one in parts.values() if isinstance(one, np.ndarray))
    lists = (
        len(one) for one in parts.values() if isinstance(one, list) and one is not parts[id(parts)]
    )
    return max(itertools.chain(map(math.prod, arrays), lists), default=0)
