"""Power rules: which powers a set of links gets, and how an infeasible set is repaired.

To add a rule, give four kernels to `PowerRule`. All rules share the code for conflicts, rewards and
observations. The reward of an action is computed by `score`, inside `_scorer`.
"""

import math
from collections.abc import Callable
from typing import Any, Literal

from numpy.typing import NDArray

from ..support.arrays import Bools, Floats, Ints
from .compiler import inner_kernel, kernel
from .full_power import all_reach_min_sinrs, lowest_sinr, remove_furthest_below, send_at_limits
from .observe import to_scaled_db
from .power import allocate, common_sinr_of, meets_min_sinrs
from .repair import conflicts_with, drop_conflicts, members_of, remove_by_interference
from .types import Cell, Fields, Links, Outcomes, links_in, phases_in

PowerControl = Literal["max_min", "full"]
# The first five fields of `Outcomes`, for one action.
Totals = tuple[float, float, float, int, int]
# Its last three: `served`, `power_w` and `sinr`, (L,) each.
PerLink = tuple[Bools, Floats, Floats]
Choices = NDArray[Any]
"""A decoded action. For each slot, a bool that admits it, or its power divided by its limit."""

FILE_BITS = 30e6 * 8
BASE_STATION_BIT_PER_S = 120e3


ScoreKernel = Callable[[Links, Choices, Cell, int, PerLink], Totals]


class ActionScorer:
    """The kernels that score actions on the phases of a batch.

    Args:
        score: An inner kernel. `(links, action, cell, misses, results)` scores one action.
    """

    def __init__(self, score: ScoreKernel) -> None:
        self.score = score
        self.score_action = kernel(_row_scorer(score))
        self.score_actions = kernel(_batch_scorer(score))


class PowerRule(ActionScorer):
    """The kernels of one power rule. They are called only with links that share no user.

    Args:
        is_feasible: `(links, members)` says whether every member can reach its minimum SINR.
        remove: `(links, kept)` removes links from an infeasible set, (n,) bools, until it is
            feasible.
        allocate: `(links, members, power_w, sinr)` writes the members' powers and SINRs, and
            returns the throughput. For an infeasible set it writes nothing and returns -1.
        common_sinr_of: `(links, members, at_least)` returns the lowest SINR of a non-empty set,
            leaving out links that the rule holds at their minimum SINRs. It returns 0 if that is
            below `at_least`, or if the set is infeasible.
    """

    def __init__(
        self,
        is_feasible: Callable[[Links, Ints], bool],
        remove: Callable[[Links, Bools], None],
        allocate: Callable[[Links, Ints, Floats, Floats], float],
        common_sinr_of: Callable[[Links, Ints, float], float],
    ) -> None:
        def remove_until_feasible(links: Links, kept: Bools) -> None:
            """Make a set without conflicts, (n,) bools, feasible in place."""
            if not is_feasible(links, members_of(kept)):
                remove(links, kept)

        super().__init__(inner_kernel(_scorer(remove, allocate)))
        self.allocate = allocate
        self.remove_until_feasible = kernel(remove_until_feasible)
        self.observe_common_sinrs = kernel(_common_sinr_observer(common_sinr_of))


@kernel
def download_time_s(base_station_users: int, sinr: Floats, bandwidth_hz: float) -> float:
    """The time that all downloads of a phase take together (section VI).

    Args:
        base_station_users: The number of users whom the base station serves.
        sinr: (n,), the SINR of each D2D link, and 0 for a link that is off.
        bandwidth_hz: The bandwidth of the D2D links.

    Returns:
        The sum of the users' download times, in seconds.
    """
    total_s = base_station_users * FILE_BITS / BASE_STATION_BIT_PER_S
    last_sinr = 0.0
    last_s = 0.0
    for value in sinr:
        if value > 0.0:
            if value != last_sinr:  # links often share one SINR, and then one logarithm is enough
                last_sinr = value
                last_s = FILE_BITS * math.log(2.0) / (bandwidth_hz * math.log1p(value))
            total_s += last_s
    return total_s


def _scorer(
    remove: Callable[[Links, Bools], None], allocate: Callable[[Links, Ints, Floats, Floats], float]
) -> ScoreKernel:
    def score(links: Links, action: Bools, cell: Cell, misses: int, results: PerLink) -> Totals:
        """Repair and power the admitted links. `misses` counts the requests without a self hit."""
        served, power_w, sinr = results
        admitted = action[: len(links.tx)]
        num_admitted = 0
        for link in range(len(admitted)):
            num_admitted += admitted[link]
        kept = drop_conflicts(links, admitted)
        members = members_of(kept)
        while True:
            if len(members) < num_admitted and not cell.repairs:
                members = members[:0]
            throughput = allocate(links, members, power_w, sinr)
            if throughput >= 0.0:
                break
            remove(links, kept)
            members = members_of(kept)
        for link in members:
            served[link] = True
        reward = float(len(members)) if cell.rewards_links else throughput
        time_s = download_time_s(misses - len(members), sinr, cell.bandwidth_hz)
        return reward, throughput, time_s, len(members), num_admitted - len(members)

    return score


def _row_scorer(
    score: ScoreKernel,
) -> Callable[[Fields, int, Choices, bool, Fields, PerLink], Totals]:
    def score_action(
        stored: Fields,
        row: int,
        action: Choices,
        use_estimates: bool,
        cell: Fields,
        results: PerLink,
    ) -> Totals:
        """Score one action, (L,), on the phase of `row`. `results` must hold zeros."""
        phases = phases_in(stored)
        misses = phases.num_requests[row] - phases.self_hits[row]
        return score(links_in(stored, row, use_estimates), action, Cell(*cell), misses, results)

    return score_action


def _batch_scorer(
    score: ScoreKernel,
) -> Callable[[Ints, Ints, Choices, Fields, bool, Fields, Fields], None]:
    def score_actions(
        indices: Ints,
        rows: Ints,
        actions: Choices,
        stored: Fields,
        use_estimates: bool,
        cell: Fields,
        outcome_fields: Fields,
    ) -> None:
        """For each i of `indices`, score actions[i] on rows[i]. The outcomes must hold zeros."""
        phases = phases_in(stored)
        outcomes = Outcomes(*outcome_fields)
        for i in indices:
            links = links_in(stored, rows[i], use_estimates)
            misses = phases.num_requests[rows[i]] - phases.self_hits[rows[i]]
            results = outcomes.served[i], outcomes.power_w[i], outcomes.sinr[i]
            (
                outcomes.reward[i],
                outcomes.throughput[i],
                outcomes.download_time_s[i],
                outcomes.links_served[i],
                outcomes.links_removed[i],
            ) = score(links, actions[i], Cell(*cell), misses, results)

    return score_actions


def _common_sinr_observer(
    common_sinr_of: Callable[[Links, Ints, float], float],
) -> Callable[[Links, Bools, Bools, Floats], None]:
    def observe_common_sinrs(links: Links, admitted: Bools, allowed: Bools, sinrs: Floats) -> None:
        """Mark in `allowed`, which starts false, the links that can join the admitted ones.

        For each such link, `sinrs` gets the common SINR after it joins, in units of 100 dB. An
        admitted link gets the present common SINR, and every other slot gets 0.
        """
        members = members_of(admitted)
        present_sinr = common_sinr_of(links, members, 0.0) if len(members) else 0.0
        trial = admitted.copy()
        for link in range(len(sinrs)):
            sinrs[link] = present_sinr if admitted[link] else 1.0  # 1 becomes 0 dB
        for link in range(len(links.tx)):
            if not conflicts_with(links.tx, links.rx, link, members):
                trial[link] = True
                common_sinr = common_sinr_of(links, members_of(trial), 0.0)
                trial[link] = False
                if common_sinr > 0.0:
                    allowed[link] = True
                    sinrs[link] = common_sinr
        to_scaled_db(sinrs)

    return observe_common_sinrs


MAX_MIN = PowerRule(meets_min_sinrs, remove_by_interference, allocate, common_sinr_of)
"""The paper's rule: eqs. 17 to 19 remove links, and Algorithm 3 sets the powers."""

FULL = PowerRule(all_reach_min_sinrs, remove_furthest_below, send_at_limits, lowest_sinr)
"""Links send at their power limits. The link furthest below its minimum SINR is removed first."""

POWER_RULES: dict[str, PowerRule] = {"max_min": MAX_MIN, "full": FULL}
