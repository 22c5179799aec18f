"""Every reason to doubt that a method's score is its own. The table marks such a method with *."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from d2denv.agents import Agent
from d2denv.model.traces import TraceRecord
from d2denv.support.arrays import Floats
from d2denv.support.memory import STATE_LEAKS

from ..core.methods import Method
from ..core.rollout import Evaluator
from ..core.task import ByEpisode
from .results import Evaluation, ProblemsRecord
from .rows import Row
from .training_seeds import is_best_of_its_run

Description = Mapping[str, Any]

IGNORES_WEIGHTS = "links were chosen as if all weights were 1"
_SCHEDULER_LEAKS = (
    "the scenario's scheduler carries a state from one episode into the next, so the score depends "
    "on the order of the episodes and on --jobs; give it a method reset() that clears the state"
)
# No good method stays this far below the limits, as raising all powers together raises every SINR.
_LOW_PEAK_POWER = 0.25
# A run ends with a whole update, so finished seeds may differ by this share of their steps.
_STEP_TOLERANCE = 0.05
_FLAGS_OF_ONE_SEED = re.compile(r" --(seed|timesteps|start-from) \S+")


def caveats_before_run(
    method: Method, evaluator: Evaluator[Any, Any], planned: Evaluation
) -> tuple[str, ...]:
    """Return the caveats from loading an agent, from its wrappers, and from its training.

    Raises:
        ValueError: The method cannot run in the evaluator's environment.
    """
    try:
        caveats = (*getattr(method.function, "caveats", ()), *evaluator.check(method))
    except ValueError as error:
        raise ValueError(f"agent {method.name}: {error}") from error
    description = getattr(method.function, "description", {})
    if description.get("steps", 0) < description.get("planned_steps", 0):
        caveats += ("a run is unfinished; train.py --resume finishes it",)
    if planned.problems is not None:
        caveats += _trained_on(planned.problems, description)
    else:
        caveats += _trained_on_export(planned.seeds, description)
    for keyword, scored in (planned.traces or {}).items():
        caveats += _trained_on_trace(keyword, scored, description)
        tuned_on = (planned.tuning_traces or {})[keyword]
        if method.grid and not _precedes(tuned_on, scored):
            caveats += (f"it was tuned on the scored {keyword}, or on later ones",)
    return caveats


def caveats_from_run(scores: ByEpisode, leaks_state: bool) -> tuple[str, ...]:
    """Return the caveats that show only in a method's scores, or in its state after the run."""
    return (
        (IGNORES_WEIGHTS,) * bool(scores["ignored_weights"].any())
        + (STATE_LEAKS,) * leaks_state
        + _wrapper_changes_reward(scores["env_reward"], scores["wrapper_reward"])
        + _may_not_be_watts(float(scores["peak_power"].max()))
        + _may_not_be_actions(scores)
        + (_SCHEDULER_LEAKS,) * bool(scores["scheduler_leaks"].any())
    )


def caveats_of_seeds(agents: Sequence[object], rows: Sequence[Row]) -> tuple[str, ...]:
    """Return the signs that these agents, with their own rows, are not seeds of one method."""
    descriptions = [getattr(agent, "description", {}) for agent in agents]
    steps = [
        row.training_steps
        for agent, row in zip(agents, rows, strict=True)
        if row.training_steps is not None and not is_best_of_its_run(agent)
    ]
    seeds = [one["seed"] for one in descriptions if one.get("seed") is not None]
    commands = {_FLAGS_OF_ONE_SEED.sub("", one.get("command", "")) for one in descriptions}
    # A policy class from a training script is stored in each zip, and so loads as a new class.
    kinds = {(type(one), type(getattr(one, "policy", None)).__qualname__) for one in agents}
    caveats = []
    if len(commands) > 1 or (len(kinds) > 1 and any(isinstance(one, Agent) for one in agents)):
        caveats.append("its seeds differ in their kind of model, or in the flags of their training")
    elif steps and min(steps) < (1.0 - _STEP_TOLERANCE) * max(steps):
        caveats.append(
            f"its seeds were trained for {min(steps):,} to {max(steps):,} steps, so some may be "
            "unfinished, or be checkpoints of one run"
        )
    if len(set(seeds)) < len(seeds):
        caveats.append("some of its models share a training seed, so they are not independent")
    elif len({tuple(row.rewards) for row in rows}) < len(rows):
        caveats.append("some of its seeds earn the same in every episode, and may be one model")
    return tuple(caveats)


def _may_not_be_actions(scores: ByEpisode) -> tuple[str, ...]:
    actions = scores["power_actions"].sum()
    if clipped := scores["clipped_actions"].sum():
        sign = (
            f"{100 * clipped / actions:.3g}% of its actions lay outside -1 to 1, and were clipped"
        )
    elif actions and scores["actions_like_watts"].sum() == actions:
        sign = "all its actions lie between 0 and the power limit, as watts would"
    else:
        return ()
    return (
        f"{sign}. A policy's action is -1 for off and 1 for the limit; a function that returns "
        "watts belongs to --agent",
    )


def _may_not_be_watts(peak_power: float) -> tuple[str, ...]:
    if not 0.0 < peak_power <= _LOW_PEAK_POWER:
        return ()
    return (
        f"its highest power is about {100 * peak_power:.2g}% of the limit. Its answers are read as "
        "watts; if they are fractions of the limit, multiply them by problem.max_power_w",
    )


def _training_runs(description: Description) -> Iterator[Description]:
    """Yield the description of an agent's training, and of the runs that it started from."""
    yield description
    if isinstance(earlier := description.get("started_from"), Mapping):
        yield from _training_runs(earlier)


def _trained_on(problems: ProblemsRecord, description: Description) -> tuple[str, ...]:
    for run in _training_runs(description):
        training = run.get("problems")
        if training and training.get("sha256") == problems["sha256"]:
            trained = range(*training["indices"])
            if shared := sum(index in trained for index in range(*problems["indices"])):
                remedy = f"--slice {trained.stop}: leaves them out"
                return (f"it was trained on {shared:,} of these problems; {remedy}",)
    return ()


def _trained_on_export(seeds: Sequence[int], description: Description) -> tuple[str, ...]:
    for run in _training_runs(description):
        exported = (run.get("problems") or {}).get("evaluation_seeds")
        if exported and exported[0] <= seeds[-1] and seeds[0] <= exported[1]:
            return ("it was trained on an export that has the seeds of these episodes",)
    return ()


def _trained_on_trace(
    keyword: str, scored: TraceRecord, description: Description
) -> tuple[str, ...]:
    for run in _training_runs(description):
        training = run.get("traces", {}).get(keyword)
        is_same = training and training["content_sha256"] == scored["content_sha256"]
        if is_same and not _precedes(training, scored):
            return (f"it was trained on the scored {keyword}, or on later ones",)
    return ()


def _precedes(earlier: TraceRecord, later: TraceRecord) -> bool:
    return earlier["span"][1] <= later["span"][0]


def _wrapper_changes_reward(env_rewards: Floats, wrapper_rewards: Floats) -> tuple[str, ...]:
    """Return a caveat unless the wrapper only scales the rewards, (episodes,), up or down."""
    scale = wrapper_rewards.sum() / env_rewards.sum() if env_rewards.any() else 1.0
    tolerance = 1e-5 * np.abs(wrapper_rewards).max()  # SB3 keeps rewards in single precision
    if scale > 0.0 and np.allclose(wrapper_rewards, scale * env_rewards, 0.0, tolerance):
        return ()
    return (
        f"its wrapper sets a reward of its own, {wrapper_rewards.mean():.2f} on average. The table "
        "shows what its actions earn in the environment, with the environment's powers",
    )
