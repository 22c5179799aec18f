"""Distributed constrained power control and its removal rule, compiled."""

import numpy as np

from d2denv.kernels.compiler import inner_kernel, kernel
from d2denv.kernels.power import System, build_system, reaches
from d2denv.kernels.ranking import full_power_snr
from d2denv.kernels.repair import TIE, members_of
from d2denv.kernels.types import Links
from d2denv.support.arrays import Bools, Floats


@inner_kernel
def converged_power(system: System) -> Floats:
    """The limit of x <- min(1, x v / SINR), as fractions of each link's most power.

    The iteration can crawl, so we solve for its fixed point: from full power, free every link
    that needs less, solve for the free ones, and repeat.
    """
    coupling, inverse_snr, floor, _, _ = system
    k = len(floor)
    power, free = np.ones(k), np.zeros(k, np.bool_)
    while True:
        freed = False
        for i in range(k):
            disturbance = inverse_snr[i]
            for j in range(k):
                disturbance += coupling[i, j] * power[j]
            if not free[i] and floor[i] * disturbance < 1.0:
                free[i] = freed = True
        if not freed:
            return power
        rows = members_of(free)
        m = len(rows)
        part = System(np.empty((m, m)), np.empty(m), np.empty(m), np.empty((m, m)), np.ones(m))
        for a, i in enumerate(rows):
            part.min_sinr[a], part.inverse_snr[a] = floor[i], inverse_snr[i]
            for j in range(k):
                part.inverse_snr[a] += 0.0 if free[j] else coupling[i, j]
            for b, j in enumerate(rows):
                part.coupling[a, b] = coupling[i, j]
        reaches(part, 0.0)
        for a, i in enumerate(rows):
            power[i] = part.power[a]


@kernel
def remove_by_dcpc(links: Links, kept: Bools) -> None:
    """Until the set is feasible, remove the link that causes or receives the most interference."""
    gain, noise_w, max_power_w, min_sinr, _, _ = links
    snr = full_power_snr(links)
    while True:
        members = members_of(kept)
        system = build_system(links, members)
        if reaches(system, 0.0):
            return
        power = converged_power(system)
        worst, worst_score = members[0], -np.inf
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
                worst, worst_score = link, score
        kept[worst] = False
