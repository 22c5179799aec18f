"""Central baselines that prove nothing: matching, greedy and local search."""

import numpy as np

from d2denv.kernels.compiler import kernel
from d2denv.support import checks
from d2denv.support.arrays import Floats, Ints
from d2denv.tasks.underlay.problem import UnderlayProblem
from d2denv.tasks.underlay.rules import FIRST_LEVEL_W, SILENT

from ..search.deadline import Deadline
from .band import added_reward, list_senders, new_senders

PERTURBATIONS = 100
# A change must gain more than rounding can, or two equal choices might alternate for ever.
_LEAST_GAIN = 1e-12


def random_choices(problem: UnderlayProblem, seed: int | list[int] | None = None) -> Ints:
    """Draw each pair's choice uniformly, with silence as one of the choices.

    Args:
        problem: The cell of n pairs.
        seed: Seeds the draw.

    Returns:
        The action, (n,) integers.
    """
    checks.instance_of("problem", problem, UnderlayProblem)
    return np.random.default_rng(seed).integers(problem.num_choices, size=len(problem))


def matching(problem: UnderlayProblem) -> Ints:
    """Find the best action with at most one pair on each band, by a maximum-weight matching.

    Args:
        problem: The cell of n pairs.

    Returns:
        The action, (n,) integers.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    alone = rewards_alone(problem)
    weights = alone.max(axis=2, initial=0.0)
    pairs, bands = linear_sum_assignment(weights, maximize=True)
    choices = 1 + bands * problem.num_levels + alone[pairs, bands].argmax(axis=1)
    action = np.zeros(len(problem), np.int64)
    action[pairs] = np.where(weights[pairs, bands] > 0.0, choices, SILENT)
    return action


def greedy(problem: UnderlayProblem, by_regret: bool = False) -> Ints:
    """Add the pair, band and level that raise the reward most, until none raises it.

    Args:
        problem: The cell of n pairs.
        by_regret: Whether the next pair is instead the one that would lose most by taking its
            second-best band, or silence. It still gets its best choice.

    Returns:
        The action, (n,) integers. It needs no repair.
    """
    added = rewards_alone(problem)
    action = np.zeros(len(problem), np.int64)
    while added.flat[best := added.argmax()] > 0.0:
        pair = _highest_regret(added) if by_regret else int(best) // (problem.num_choices - 1)
        choice = int(added[pair].argmax())
        band = choice // problem.num_levels
        action[pair] = 1 + choice
        added[pair] = -np.inf
        _fill_added_rewards(problem.all_gains, problem.budget, action, band, band + 1, added)
    return action


def _highest_regret(added: Floats) -> int:
    ranked = np.sort(added.max(axis=2, initial=0.0), axis=1)
    regret = ranked[:, -1] - ranked[:, :-1].max(axis=1, initial=0.0)
    return int(np.where(ranked[:, -1] > 0.0, regret, -1.0).argmax())


def local_search(
    problem: UnderlayProblem, perturbations: int = PERTURBATIONS, time_limit_s: float | None = None
) -> Ints:
    """Start from `greedy`, and change one pair's choice at a time while that raises the reward.

    Each perturbation then silences a random half of the pairs and climbs again. The result is kept
    if it is better. The random numbers are the same in every call.

    Args:
        problem: The cell of n pairs.
        perturbations: The number of perturbations.
        time_limit_s: When to stop improving on `greedy`; None is no limit.

    Returns:
        The action, (n,) integers. It needs no repair.

    Raises:
        ValueError: `perturbations` or `time_limit_s` is negative.
    """
    deadline = Deadline(time_limit_s)
    perturbations = checks.whole_number("perturbations", perturbations, 0)
    return improved(problem, greedy(problem), deadline, perturbations)[0]


def improved(
    problem: UnderlayProblem, start: Ints, deadline: Deadline, perturbations: int
) -> tuple[Ints, float]:
    """Run the local search from a feasible action. Return the best action and its reward."""
    gains, budget = problem.all_gains, problem.budget
    rng = np.random.default_rng(0)
    best, best_reward = start, float(problem.rewards([start])[0])
    for perturbation in range(perturbations + 1):
        action = best.copy()
        order = rng.permutation(len(action))
        if perturbation:
            action[order[: max(3, len(action) // 2)]] = SILENT
        least_gain = _LEAST_GAIN * best_reward
        while not deadline.passed() and _change_each_pair(gains, budget, action, order, least_gain):
            pass
        reward = float(problem.rewards([action])[0])
        if reward > best_reward:
            best, best_reward = action, reward
        if deadline.passed():
            break
    return best, best_reward


def rewards_alone(problem: UnderlayProblem) -> Floats:
    """Return what each choice would add if all other pairs were silent, (pairs, bands, levels)."""
    checks.instance_of("problem", problem, UnderlayProblem)
    added = np.empty((len(problem), problem.num_bands, problem.num_levels))
    silence = np.zeros(len(problem), np.int64)
    _fill_added_rewards(problem.all_gains, problem.budget, silence, 0, problem.num_bands, added)
    return added


@kernel
def _fill_added_rewards(
    gains: Floats, budget: Floats, action: Ints, first_band: int, end_band: int, added: Floats
) -> None:
    """Write what each silent pair would add on a range of bands."""
    senders = new_senders(len(action) + 1)
    for band in range(first_band, end_band):
        gain = gains[band]
        count = list_senders(gain, budget, band, action, senders)
        for pair in range(len(action)):
            if action[pair] == SILENT:
                for level, power_w in enumerate(budget[FIRST_LEVEL_W:]):
                    reward = added_reward(gain, budget, senders, count, pair, power_w)
                    added[pair, band, level] = reward


@kernel
def _change_each_pair(
    gains: Floats, budget: Floats, action: Ints, order: Ints, least_gain: float
) -> bool:
    """Give each pair in turn its best choice beside the others. Return whether any has changed."""
    senders = new_senders(len(action) + 1)
    has_changed = False
    for pair in order:
        before = action[pair]
        action[pair] = best = choice = SILENT
        best_reward = least_gain if before == SILENT else 0.0
        for band in range(len(gains)):
            gain = gains[band]
            count = list_senders(gain, budget, band, action, senders)
            for power_w in budget[FIRST_LEVEL_W:]:
                choice += 1
                reward = added_reward(gain, budget, senders, count, pair, power_w)
                if choice == before:
                    reward += least_gain + _LEAST_GAIN * abs(reward)
                if reward > best_reward:
                    best = choice
                    best_reward = reward
        action[pair] = best
        has_changed |= best != before
    return has_changed
