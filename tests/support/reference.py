"""The model in plain NumPy, as the paper states it. Slow, and shares no code with d2denv."""

import itertools
import math

import networkx as nx
import numpy as np


def zipf(num_files, exponent):
    """Eq. 1."""
    weights = 1.0 / np.arange(1, num_files + 1) ** exponent
    return weights / weights.sum()


def draw_network(rng, num_users, side_m=1000.0, num_files=1000):
    position_m = rng.uniform(0, side_m, (num_users, 2))
    cached = rng.choice(num_files, (num_users, 1), p=zipf(num_files, 1.5))
    return position_m, cached, rng.choice(num_files, num_users, p=zipf(num_files, 0.6))


def free_space_gain(distance_m, carrier_hz=2.4e9):
    return (299_792_458 / carrier_hz / (4 * math.pi * np.maximum(distance_m, 1.0))) ** 2


def candidate_links(
    position_m, cached, requested, help_distance_m=1000 / 7, gain_at=free_space_gain
):
    """(tx, rx, gain, self hits), strongest link first."""
    distance_m = np.linalg.norm(position_m[:, None] - position_m, axis=2)
    user_gain, links, self_hits = gain_at(distance_m), [], 0
    for user, wanted in enumerate(requested):
        holders = (cached == wanted).any(axis=1)
        helpers = np.flatnonzero(holders & (distance_m[user] <= help_distance_m))
        if holders[user]:
            self_hits += 1
        elif len(helpers):
            links.append((helpers[user_gain[helpers, user].argmax()], user))
    links.sort(key=lambda link: -user_gain[link])
    tx, rx = np.array(links, int).reshape(-1, 2).T
    return tx, rx, user_gain[np.ix_(tx, rx)], self_hits


def snr(problem):
    return np.diag(problem.gain) * problem.max_power_w / problem.noise_w


def by_snr(problem):
    return np.argsort(-snr(problem), kind="stable").tolist()


def sinr(problem, power_w):
    """Eq. 2."""
    direct = np.diag(problem.gain)
    return power_w * direct / (power_w @ (problem.gain - np.diag(direct)) + problem.noise_w)


def has_conflict(problem, links):
    users = [*problem.tx[links], *problem.rx[links]]
    return len(set(users)) < len(users)


def powers(problem, links, targets):
    """Eqs. 14 to 16."""
    gain = problem.gain[np.ix_(links, links)]
    matrix = -gain.copy()
    np.fill_diagonal(matrix, np.diag(gain) / targets)
    return np.linalg.solve(matrix.T, problem.noise_w[links])


def cpc(problem, links, targets):
    """Section IV-B."""
    try:
        power_w = powers(problem, links, targets)
    except np.linalg.LinAlgError:
        return False
    return bool(((power_w > 0) & (power_w <= problem.max_power_w[links])).all())


def is_feasible(problem, links):
    return not has_conflict(problem, links) and cpc(problem, links, problem.min_sinr[links])


def algorithm_3(problem, links):
    """The members' SINRs, by bisection."""
    floors = problem.min_sinr[links]
    low, high = floors.min(), snr(problem)[links].min()
    while high - low > 1e-13 * high:
        middle = math.sqrt(low * high)
        low, high = (
            (middle, high) if cpc(problem, links, np.maximum(floors, middle)) else (low, middle)
        )
    return np.maximum(floors, low)


def throughput(problem, links):
    return float(np.log2(1 + algorithm_3(problem, links)).sum()) if len(links) else 0.0


def removal(problem, links, floors, order):
    """Lines 6 to 9 of Algorithm 2, with eqs. 17 to 19. Of tied links the last in `order` goes."""
    links = sorted(links)
    while links and not cpc(problem, links, floors[links]):
        gain, v = problem.gain[np.ix_(links, links)], floors[links]
        least_power_w = problem.noise_w[links] * v / np.diag(gain)
        cross = gain - np.diag(np.diag(gain))
        alpha = least_power_w * (cross @ (v / problem.max_power_w[links]))
        beta = v / problem.max_power_w[links] * (least_power_w @ cross)
        score = np.maximum(alpha, beta)
        tied = [
            link for link, one in zip(links, score, strict=True) if one >= score.max() * (1 - 1e-9)
        ]
        links.remove(max(tied, key=order.index))
    return links


def repair(problem, links):
    kept = []
    for link in by_snr(problem):
        if link in links and not has_conflict(problem, [*kept, link]):
            kept.append(link)
    return removal(problem, kept, problem.min_sinr, by_snr(problem))


def algorithm_1(problem, order=None):
    """Groups by networkx. Weights that halve along `order` make each matching unique."""
    left, groups = order or by_snr(problem), []
    while left:
        graph = nx.Graph()
        for rank, link in enumerate(reversed(left)):  # of two parallel links the stronger stays
            graph.add_edge(int(problem.tx[link]), int(problem.rx[link]), link=link, weight=2**rank)
        matching = nx.max_weight_matching(graph, maxcardinality=True)
        groups.append(sorted(graph.edges[edge]["link"] for edge in matching))
        left = [link for link in left if link not in groups[-1]]
    return groups


def algorithm_2(problem, cs=0.0, remove=removal, order=None):
    floors, order = np.maximum(problem.min_sinr, cs), order or by_snr(problem)
    return max(
        (remove(problem, group, floors, order) for group in algorithm_1(problem, order)),
        key=len,
        default=[],
    )


def feasible_sets(problem):
    for size in range(len(problem) + 1):
        for links in map(list, itertools.combinations(range(len(problem)), size)):
            if is_feasible(problem, links):
                yield links


def greedy(problem):
    links, best = [], []
    while fits := [
        [*links, link] for link in range(len(problem)) if is_feasible(problem, [*links, link])
    ]:
        links = max(fits, key=lambda trial: algorithm_3(problem, trial).min())
        best = max(best, links, key=lambda trial: throughput(problem, trial))
    return sorted(best)
