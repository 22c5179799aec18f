"""Power rules: what a set of links earns, and what is left of one that is infeasible.

A new rule is four kernels given to `PowerRule`. Conflicts, rewards and observations are shared.
"""

import math
from collections.abc import Callable
from typing import Any, Literal

from ..support.arrays import Bools, Floats, Ints
from .compiler import kernel
from .full_power import all_reach_min_sinrs, lowest_sinr, remove_furthest_below, send_at_limits
from .observe import links_of, to_scaled_db
from .power import allocate, common_sinr_of, meets_min_sinrs
from .repair import conflicts_with, drop_conflicts, members_of, remove_by_interference
from .storage import phases_in
from .types import Cell, Fields, Links, Outcomes

PowerControl = Literal["max_min", "full"]

FILE_BITS = 30e6 * 8
BASE_STATION_BIT_PER_S = 120e3


class PowerRule:
    """The four kernels of a rule, for sets without conflicts, and the kernels built on them.

    Args:
        name: Tells the rule's compiled code from that of others.
        is_feasible: (links, members) says whether every member can reach its floor.
        remove: (links, kept) thins an infeasible set, (n,) bools, until it is feasible.
        allocate: (links, members, power_w, sinr) writes the members' powers and SINRs, and returns
            the throughput; for an infeasible set it writes nothing and returns -1.
        common_sinr_of: (links, members, at_least) is the lowest SINR of a non-empty set, leaving
            out links that the rule holds at their floors; 0 if that is under `at_least`, or the
            set is infeasible.
    """

    def __init__(
        self,
        name: str,
        is_feasible: Callable[[Links, Ints], bool],
        remove: Callable[[Links, Bools], None],
        allocate: Callable[[Links, Ints, Floats, Floats], float],
        common_sinr_of: Callable[[Links, Ints, float], float],
    ) -> None:
        self.allocate = allocate
        self.remove_until_feasible = _named(name, _removing(is_feasible, remove))
        self.score_actions = _named(name, _scoring(remove, allocate))
        self.observe_common_sinrs = _named(name, _level_observing(common_sinr_of))


def _named(rule: str, function: Callable[..., None]) -> Callable[..., None]:
    function.__qualname__ = f"{function.__name__}_{rule}"
    return kernel(function)


@kernel
def download_time_s(base_station_users: int, sinr: Floats, bandwidth_hz: float) -> float:
    """Section VI's total over users, for those left to the base station and these D2D SINRs."""
    total_s = base_station_users * FILE_BITS / BASE_STATION_BIT_PER_S
    last_sinr = last_s = 0.0  # links often share one SINR, and then one logarithm
    for value in sinr:
        if value > 0.0:
            if value != last_sinr:
                last_sinr = value
                last_s = FILE_BITS * math.log(2.0) / (bandwidth_hz * math.log1p(value))
            total_s += last_s
    return total_s


def _removing(is_feasible: Any, remove: Any) -> Callable[..., None]:
    def remove_until_feasible(links: Links, kept: Bools) -> None:
        """Make a set without conflicts, (n,) bools, feasible in place."""
        if not is_feasible(links, members_of(kept)):
            remove(links, kept)

    return remove_until_feasible


def _scoring(remove: Any, allocate: Any) -> Callable[..., None]:
    def score_actions(
        actions: Ints,
        rows: Ints,
        admitted: Bools,
        stored: Fields,
        use_estimates: bool,
        cell_fields: Fields,
        outcome_fields: Fields,
    ) -> None:
        """For each of `actions`, play admitted[action] on rows[action], into zeroed outcomes."""
        phases, cell = phases_in(stored), Cell(*cell_fields)
        outcomes = Outcomes(*outcome_fields)
        for action in actions:
            row = rows[action]
            links = links_of(phases, row, use_estimates)
            asked = admitted[action][: len(links.tx)]
            num_asked = 0
            for link in range(len(asked)):
                num_asked += asked[link]
            kept = drop_conflicts(links, asked)
            members, power_w, sinr = (
                members_of(kept),
                outcomes.power_w[action],
                outcomes.sinr[action],
            )
            while True:
                if len(members) < num_asked and not cell.repairs:
                    members = members[:0]
                throughput = allocate(links, members, power_w, sinr)
                if throughput >= 0.0:
                    break
                remove(links, kept)
                members = members_of(kept)
            for link in members:
                outcomes.served[action, link] = True
            left = phases.num_requests[row] - phases.self_hits[row] - len(members)
            outcomes.reward[action] = len(members) if cell.rewards_links else throughput
            outcomes.throughput[action] = throughput
            outcomes.download_time_s[action] = download_time_s(left, sinr, cell.bandwidth_hz)
            outcomes.links_served[action] = len(members)
            outcomes.links_removed[action] = num_asked - len(members)

    return score_actions


def _level_observing(common_sinr_of: Any) -> Callable[..., None]:
    def observe_common_sinrs(links: Links, admitted: Bools, allowed: Bools, levels: Floats) -> None:
        """Mark the links that can join the admitted ones, and the scaled level each would leave.

        `allowed` starts false. An admitted link gets the present level.
        """
        members = members_of(admitted)
        present_level = common_sinr_of(links, members, 0.0) if len(members) else 0.0
        trial = admitted.copy()
        for link in range(len(levels)):
            levels[link] = present_level if admitted[link] else 1.0  # 1 becomes 0 dB
        for link in range(len(links.tx)):
            if not conflicts_with(links.tx, links.rx, link, members):
                trial[link] = True
                level = common_sinr_of(links, members_of(trial), 0.0)
                trial[link] = False
                if level > 0.0:
                    allowed[link], levels[link] = True, level
        to_scaled_db(levels)

    return observe_common_sinrs


MAX_MIN = PowerRule("max_min", meets_min_sinrs, remove_by_interference, allocate, common_sinr_of)
"""The paper's: eqs. 17 to 19 remove links, and Algorithm 3 sets the powers."""

FULL = PowerRule("full", all_reach_min_sinrs, remove_furthest_below, send_at_limits, lowest_sinr)
"""On or off: the link furthest below its floor is removed, and the others send at their limits."""

POWER_RULES: dict[str, PowerRule] = {"max_min": MAX_MIN, "full": FULL}
