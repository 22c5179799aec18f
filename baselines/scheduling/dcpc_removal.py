"""The removal baseline of the paper, rebuilt from the paper's description of it.

It uses distributed constrained power control (DCPC) and its removal rule (Le and Hossain, 2008).
"""

import numpy as np

from d2denv.kernels.compiler import inner_kernel, kernel
from d2denv.kernels.power import System, build_system, reaches
from d2denv.kernels.ranking import full_power_snr
from d2denv.kernels.repair import TIE, members_of
from d2denv.kernels.types import Links
from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Bools, Floats

from .removal import largest_group


def dcpc_removal(problem: LinkProblem, cs_db: float | None = None) -> Bools:
    """Schedule like `cpc_removal`, but remove by distributed constrained power control (DCPC).

    At the powers p where DCPC converges, each link i gets a score: the larger of the interference
    that it causes and the interference that it receives, plus noise_i - g_ii p_i / min_sinr_i. The
    link with the highest score is removed, until the group is feasible.

    Source: L. B. Le and E. Hossain, "Resource Allocation for Spectrum Underlay in Cognitive Radio
    Networks", IEEE Trans. Wireless Commun. 7(12), 2008.

    Args:
        problem: The n candidate links.
        cs_db: The scheduling coefficient, as in `cpc_removal`.

    Returns:
        The admitted links, (n,) bools.

    Raises:
        UnsupportedWeightsError: The problem has weights.
        ValueError: The problem is at full power, or `cs_db` is out of range.
    """
    return largest_group("dcpc_removal", problem, cs_db, remove_by_dcpc)


@inner_kernel
def converged_power(system: System) -> Floats:
    """Return the limit of x <- min(1, x * min_sinr / SINR), as fractions of the power limits.

    The iteration can be very slow, so this solves for its fixed point. All links start at full
    power. Each link that needs less becomes free, the powers of the free links are solved for, and
    that repeats until no more links become free.
    """
    coupling, inverse_snr, min_sinr, _, _ = system
    k = len(min_sinr)
    power = np.ones(k)
    free = np.zeros(k, np.bool_)
    while True:
        freed = False
        for i in range(k):
            interference = inverse_snr[i]
            for j in range(k):
                interference += coupling[i, j] * power[j]
            if not free[i] and min_sinr[i] * interference < 1.0:
                free[i] = freed = True
        if not freed:
            return power
        rows = members_of(free)
        m = len(rows)
        part = System(np.empty((m, m)), np.empty(m), np.empty(m), np.empty((m, m)), np.ones(m))
        for a, i in enumerate(rows):
            part.min_sinr[a] = min_sinr[i]
            part.inverse_snr[a] = inverse_snr[i]
            for j in range(k):
                part.inverse_snr[a] += 0.0 if free[j] else coupling[i, j]
            for b, j in enumerate(rows):
                part.coupling[a, b] = coupling[i, j]
        reaches(part, 0.0)
        for a, i in enumerate(rows):
            power[i] = part.power[a]


@kernel
def remove_by_dcpc(links: Links, kept: Bools) -> None:
    """Until the set is feasible, remove the link that causes or receives the most interference.

    Of links with equal scores, the link with the lowest SNR is removed.
    """
    gain, noise_w, max_power_w, min_sinr, _, _ = links
    snr = full_power_snr(links)
    while True:
        members = members_of(kept)
        system = build_system(links, members)
        if reaches(system, 0.0):
            return
        power = converged_power(system)
        worst = members[0]
        worst_score = -np.inf
        for i, link in enumerate(members):
            power_w = power[i] * max_power_w[link]
            caused_w = received_w = 0.0
            for j, other in enumerate(members):
                if j != i:
                    caused_w += power_w * gain[link, other]
                    received_w += power[j] * max_power_w[other] * gain[other, link]
            score = (
                max(caused_w, received_w)
                + noise_w[link]
                - gain[link, link] * power_w / min_sinr[link]
            )
            tied = abs(score - worst_score) <= TIE * abs(score)
            if snr[link] <= snr[worst] if tied else score > worst_score:
                worst = link
                worst_score = score
        kept[worst] = False
