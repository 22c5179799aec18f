"""What a graph network is shown of a problem, in training and afterwards alike."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from d2denv.estimation import ChannelLaw
from d2denv.kernels.observe import LINK_FEATURES
from d2denv.kernels.power import reaches_min_sinr
from d2denv.problem import LinkProblem
from d2denv.simulator.spaces import Observation, observe_problem, observe_progress
from d2denv.support.arrays import Bools, Floats32, Ints

from .features import Features, last_used


class PolicyInput(NamedTuple):
    """One phase as a network sees it."""

    problem: LinkProblem  # its first links, or all
    extras: Observation  # what the environment's observation does not hold


def policy_input_of(
    problem: LinkProblem, features: Features, objective: str, law: ChannelLaw
) -> PolicyInput:
    """The problem as it is, or for informed features the posterior one without its weak end."""
    if not features.is_informed:
        return PolicyInput(problem, {})
    believed = law.posterior_means(problem)
    n = last_used(reaches_min_sinr(believed.snr, believed.min_sinr).tolist())
    extras = {
        "rewards_links": np.array([objective == "links"], np.float32),
        "posterior_std_db": law.posterior_std_db(problem)[:n].astype(np.float32),
    }
    return PolicyInput(
        believed if n == len(problem) else believed.subset(np.arange(len(problem)) < n), extras
    )


def observe(sights: Sequence[PolicyInput]) -> Observation:
    """A batch of observations, with the slots that the largest problem needs."""
    slots = max(1, *(len(sight.problem) for sight in sights))
    observations = []
    for problem, extras in sights:
        observations.append(observe_problem(problem, slots) | extras)
        if "posterior_std_db" in extras and len(problem) < slots:
            observations[-1]["posterior_std_db"] = np.pad(
                extras["posterior_std_db"], (0, slots - len(problem))
            )
    return stacked(observations)


def stacked(observations: Sequence[Observation]) -> Observation:
    """Observations as one batch."""
    if len(observations) == 1:
        return {name: array[None] for name, array in observations[0].items()}
    return {name: np.stack([one[name] for one in observations]) for name in observations[0]}


def slots_of(observation: Observation) -> int:
    """The slots of a batch of observations."""
    return int(observation["links"].shape[1]) // LINK_FEATURES


def decide(
    logits_of: Callable[[Observation], Floats32],
    sequential: bool,
    observation: Observation,
    problems: Sequence[LinkProblem],
) -> Bools:
    """A network's likeliest actions on a batch of phases: (phases, slots) admitted links."""
    if not sequential:
        return logits_of(observation) > 0.0
    admitted = np.zeros((len(problems), slots_of(observation)), np.bool_)
    for _ in roll_out_sequentially(
        observation, problems, admitted, lambda seen: logits_of(seen).argmax(1)
    ):
        pass
    return admitted


def with_progress(
    observation: Observation, problems: Sequence[LinkProblem], phases: Ints, admitted: Bools
) -> Observation:
    """The sequential observation of each of `phases` once the set in that row is admitted."""
    progress = [
        observe_progress(problems[p], chosen) for p, chosen in zip(phases, admitted, strict=True)
    ]
    return {name: array[phases] for name, array in observation.items()} | stacked(progress)


def roll_out_sequentially(
    observation: Observation,
    problems: Sequence[LinkProblem],
    admitted: Bools,
    choose: Callable[[Observation], Ints],
) -> Iterator[tuple[Ints, Observation, Ints]]:
    """Play `D2DCacheSequential-v0` on every phase, filling `admitted`, (phases x repeats, slots).

    Yields, for each step, the episodes still running, their observations and their actions.
    """
    episodes = len(admitted)
    running = np.arange(episodes)
    while len(running):
        phases = running // (episodes // len(problems))
        seen = with_progress(observation, problems, phases, admitted[running])
        picks = choose(seen)
        yield running, seen, picks
        goes_on = np.pad(seen["allowed"], ((0, 0), (0, 1)))[np.arange(len(picks)), picks] == 1
        running = running[goes_on]
        admitted[running, picks[goes_on]] = True
