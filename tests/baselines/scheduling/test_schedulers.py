import numpy as np
import pytest
import reference
from samples import CASES, case_problem, drawn_problems, from_inr_db, listed, uneven_problem

from d2denv import LinkProblem, Network, Scenario, allocate_power, baselines, is_feasible, repair
from d2denv.baselines import (
    cpc_removal,
    dcpc_removal,
    flashlinq,
    fplinq,
    itis,
    itlinq,
    multi_channel,
)
from d2denv.baselines.scheduling.removal import divide_links
from d2denv.core.env import D2DCacheEnv

ALWAYS_FEASIBLE = [
    "cpc_removal",
    "dcpc_removal",
    "exhaustive",
    "max_links",
    "local_search",
    "greedy",
    "strongest_link",
]
CONFLICT_FREE = ["itis", "itlinq", "flashlinq", "fplinq"]


@pytest.mark.parametrize("name", [*ALWAYS_FEASIBLE, *CONFLICT_FREE, "admit_all", "random_links"])
def test_every_answer_holds_up_under_eq_2(name):
    hard = [LinkProblem([]), from_inr_db([[-10]]), *drawn_problems(1, cell_side_m=0.01)]
    for problem in [*hard, *drawn_problems(10), *(uneven_problem(seed, 10) for seed in range(20))]:
        admitted = getattr(baselines, name)(problem)
        assert (admitted.dtype, admitted.shape) == (bool, (len(problem),))
        if name in CONFLICT_FREE:
            assert not reference.has_conflict(problem, listed(admitted))
        served = admitted if name in ALWAYS_FEASIBLE else repair(problem, admitted)
        power_w = allocate_power(problem, served).power_w
        assert not reference.has_conflict(problem, listed(served))
        assert (power_w <= problem.max_power_w).all()
        assert (reference.sinr(problem, power_w) >= problem.min_sinr * served * (1 - 1e-9)).all()


@pytest.mark.parametrize(
    "case", [case for case in CASES if "cpc_removal" in case], ids=lambda c: c["name"]
)
def test_known_schedules(case):
    assert listed(cpc_removal(case_problem(case))) == case["cpc_removal"]


def test_groups_equal_networkx_on_graphs_with_odd_cycles():
    for seed in range(300):
        problem = uneven_problem(seed, 3 + seed % 25, users=3 + seed % 19)
        groups = divide_links(problem)
        assert [
            listed(groups == group) for group in range(groups.max() + 1)
        ] == reference.algorithm_1(problem)


@pytest.mark.parametrize("cs_db", [0, 10, 30])
def test_algorithm_2_equals_the_reference(cs_db):
    for problem in drawn_problems(25) + [uneven_problem(seed, 12, users=15) for seed in range(25)]:
        assert listed(cpc_removal(problem, cs_db)) == reference.algorithm_2(
            problem, 10 ** (cs_db / 10)
        )


def iterated_dcpc_removal(problem, links, floors, order):
    links = list(links)
    while links and not reference.cpc(problem, links, floors[links]):
        gain, noise_w, v = problem.gain[np.ix_(links, links)], problem.noise_w[links], floors[links]
        direct, power_w = np.diag(gain), problem.max_power_w[links]
        cross = gain - np.diag(direct)
        for _ in range(1000):
            power_w = np.minimum(
                problem.max_power_w[links], v * (power_w @ cross + noise_w) / direct
            )
        score = (
            np.maximum(power_w * cross.sum(axis=1), power_w @ cross)
            + noise_w
            - direct * power_w / v
        )
        links.pop(score.argmax())
    return links


def test_dcpc_equals_its_iteration():
    differs = 0
    for problem in drawn_problems(12):
        assert listed(dcpc_removal(problem, 5)) == reference.algorithm_2(
            problem, 10**0.5, iterated_dcpc_removal
        )
        differs += (dcpc_removal(problem, 5) != cpc_removal(problem, 5)).any()
    assert differs


def test_dcpc_by_hand():
    # Both settle at full power. Link 0 scores 1000 + 1 - 100, and link 1 scores 1000 + 1 - 50.
    assert listed(dcpc_removal(LinkProblem([[100, 1000], [200, 50]], 1, 1))) == [0]


@pytest.mark.parametrize(
    ("scheduler", "rows", "expected"),
    [
        (itis, [[50, 20], [19, 40]], [0, 1]),  # 20 + 19 <= 40
        (itis, [[50, 20], [21, 40]], [0]),
        (itis, [[50, 30, 5], [5, 49, 5], [25, 5, 48]], [0, 1]),  # link 0 would have 30 out + 25 in
        (itlinq, [[60, 52], [52, 40]], [0, 1]),  # link 1 allows 25 + 0.7 x 40 = 53
        (itlinq, [[60, 54], [0, 40]], [0]),
        (itlinq, [[60, 0], [54, 40]], [0]),
        (flashlinq, [[50, 30], [40, 40]], [0, 1]),  # both ratios are 10 dB
        (flashlinq, [[50, 30], [42, 40]], [0]),  # link 1 would leave link 0 only 8 dB
        (flashlinq, [[50, 0, 29], [0, 45, 29], [0, 0, 40]], [0, 1]),  # 29 and 29 sum to 32
        (fplinq, [[50, 0], [0, 40]], [0, 1]),
        (fplinq, [[30, 25], [25, 15]], [0]),  # alone 10 bits; together 2.2
        (baselines.strongest_link, [[30, 0], [0, 40]], [1]),
    ],
)
def test_rules_by_hand(scheduler, rows, expected):
    assert listed(scheduler(from_inr_db(rows))) == expected


@pytest.mark.parametrize("scheduler", [itis, itlinq, flashlinq])
def test_priority(scheduler):
    problem = from_inr_db([[50, 90], [90, 51]])
    assert listed(scheduler(problem)) == [1]
    winners = [
        [listed(scheduler(problem, priority="random", seed=seed))[0] for seed in range(10)]
        for _ in range(2)
    ]
    assert winners[0] == winners[1]
    assert set(winners[0]) == {0, 1}
    with pytest.raises(ValueError, match="priority"):
        scheduler(problem, priority="weakest")


def test_clusters_by_hand():
    scenario = baselines.algorithm_a_scenario(Scenario(help_distance_m=100))
    env = D2DCacheEnv(**scenario.keywords())
    # 0 and 1 are close but in two clusters; 2 and 3 are both helped inside the first.
    position_m = [[99, 99], [101, 99], [1, 1], [90, 99], [150, 50]]
    network = Network(position_m, [[1], [2], [-1], [-1], [-1]], [2, 1, 1, 1, 2])
    env.reset(options={"network": network})
    assert env.problem.rx.tolist() == [3, 4, 2]
    assert listed(baselines.one_per_cluster(env.problem, network, 100)) == [0, 1]


@pytest.mark.parametrize(
    "scheduler", [cpc_removal, baselines.greedy, baselines.admit_all, flashlinq]
)
def test_channels_take_what_is_left(scheduler):
    for problem in drawn_problems(4):
        channel_of = multi_channel(problem, scheduler, 3)
        for channel in range(3):
            waiting = (channel_of < 0) | (channel_of >= channel)
            left_over = problem.subset(waiting)
            assert is_feasible(problem, channel_of == channel)
            assert listed(channel_of[waiting] == channel) == listed(
                repair(left_over, scheduler(left_over))
            )
        assert (multi_channel(problem, scheduler, 48) >= 0).all()
