"""The underlay's cells, repair, reward and forms, against the model in plain NumPy."""

import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
import underlay_reference as reference
from matplotlib.figure import Figure
from pettingzoo.test import parallel_api_test, parallel_seed_test
from scipy.stats import ks_2samp, kstest

from d2denv import UnderlayProblem, UnderlayScenario
from d2denv.kernels.compiler import as_python, compile_kernels
from d2denv.multiagent import parallel_env
from d2denv.tasks.underlay.observation import local_views, observe_problem
from d2denv.tasks.underlay.problem import GAIN_NAMES
from d2denv.tasks.underlay.rendering import draw_cell
from d2denv.wrappers import (
    GraphObservation,
    LinkByLink,
    PaddedGraphObservation,
    UniformInfo,
    WeightsObservation,
)

ID = "D2DUnderlay-v0"
SMALL = {"num_pairs": 5, "num_bands": 2}
OWN = {"num_pairs": 3, "num_bands": 2}
RADIO = {
    "noise_dbm": -100,
    "cellular_power_dbm": 20,
    "min_cellular_sinr_db": -3,
    "cellular_weight": 2.5,
    "power_levels_dbm": (0, 10),
}
LINEAR_RADIO = {
    "noise_w": 1e-13,
    "cellular_power_w": 0.1,
    "min_cellular_sinr": 10**-0.3,
    "cellular_weight": 2.5,
    "power_levels_w": (0.001, 0.01),
}


def started(seed=0, **keywords):
    env = gym.make(ID, **keywords).unwrapped
    env.reset(seed=seed)
    return env


def gains_of(problem):
    return {name: getattr(problem, name) for name in GAIN_NAMES}


def own_cell(rng):
    return UnderlayProblem(**reference.draw_cell(rng, 3, 2))


def with_unrepeatable_uplink(rng):
    uplink_gain = np.random.default_rng().random(2)
    return UnderlayProblem(**reference.draw_cell(rng, 3, 2) | {"uplink_gain": uplink_gain})


@pytest.fixture(scope="module")
def cells():
    """A batch of 2,000 default cells, their problems, and as many of the reference's cells."""
    compile_kernels()
    envs = gym.make_vec(ID, 2000)
    envs.reset(seed=0)
    rng = np.random.default_rng(5)
    return envs, envs.problems, [reference.draw_cell(rng) for _ in range(2000)]


@pytest.mark.parametrize(
    "statistic",
    [
        lambda cell: cell["gain"][1, 2, 2],
        lambda cell: cell["gain"][3, 11, 0],
        lambda cell: cell["station_gain"][0, 5],
        lambda cell: cell["cellular_gain"][2, 11],
        lambda cell: cell["uplink_gain"],  # all four are independent
        # These ratios show which paths share their shadowing, and which their fading.
        lambda cell: cell["gain"][0, 1, 1] / cell["gain"][1, 1, 1],
        lambda cell: cell["gain"][0, 1, 2] / cell["gain"][0, 2, 1],
        lambda cell: cell["station_gain"][0, 4] / cell["station_gain"][3, 4],
        lambda cell: cell["cellular_gain"][0, 4] / cell["cellular_gain"][1, 4],
        lambda cell: cell["uplink_gain"][0] / cell["uplink_gain"][1],
    ],
)
def test_the_gains_have_the_laws_of_the_reference(cells, statistic):
    _, problems, theirs = cells
    ours = [statistic(gains_of(problem)) for problem in problems]
    assert ks_2samp(np.ravel(ours), np.ravel(list(map(statistic, theirs)))).pvalue > 0.001


def test_silence_and_random_choices_earn_what_they_do_in_the_reference(cells):
    _, problems, theirs = cells
    actions = np.random.default_rng(0).integers(0, 13, (600, 2, 12)) * [[0], [1]]
    ours = np.array([one.rewards(two) for one, two in zip(problems, actions, strict=False)])
    expected = [
        [reference.play(action, **cell)[0] for action in two]
        for cell, two in zip(theirs, actions, strict=False)
    ]
    error = ours.std(axis=0) * np.sqrt(2 / len(ours))
    assert (abs(ours.mean(axis=0) - np.mean(expected, axis=0)) < 3 * error).all()


def test_positions_are_uniform_and_give_the_path_loss(cells):
    envs, problems, _ = cells
    points = np.array(envs.get_attr("position_m")) @ [1, 1j]
    senders, offsets = points[:, :16].ravel(), (points[:, 16:] - points[:, :12]).ravel()
    for shares in (
        (abs(senders) ** 2 - 35**2) / (500**2 - 35**2),
        (abs(offsets) - 10) / 40,
        np.angle(senders) / (2 * np.pi) + 0.5,
        np.angle(offsets) / (2 * np.pi) + 0.5,
    ):
        assert 0 <= shares.min() <= shares.max() <= 1
        assert kstest(shares, "uniform").pvalue > 0.001
    mean_gains = np.array([problem.mean_gains for problem in problems])
    device_db = reference.device_loss_db(points[:, :16, None] - points[:, None, 16:])
    loss_db = np.dstack((device_db, reference.station_loss_db(points[:, :16])))
    assert device_db.min() == reference.device_loss_db(0.0)  # some devices are within 3 m
    assert np.allclose(-10 * np.log10(mean_gains[:, 2, :12]), loss_db[:, :12])
    assert np.allclose(-10 * np.log10(mean_gains[:, :, 12]), loss_db[:, 12:])
    ratios_db = 10 * np.log10([problem.all_gains for problem in problems] / mean_gains)
    assert ratios_db.std() == pytest.approx(np.hypot(8, 5.57), abs=0.05)  # 5.57 dB is Rayleigh's


def test_the_keywords_set_the_geometry_and_the_path_loss():
    ring = {"cell_radius_m": 80, "min_station_distance_m": 80}
    apart = {"min_distance_m": 5, "max_distance_m": 5, "min_device_distance_m": 10}
    loss = {"device_loss_db": 90, "device_loss_exponent": 3}
    loss |= {"station_loss_db": 70, "station_loss_exponent": 2}
    problem = started(fading=None, shadowing_db=0, **ring | apart | loss).problem
    assert np.allclose(problem.all_gains[:, :, -1], 1e-7 / 0.08**2, atol=0)
    assert np.allclose(problem.gain.diagonal(axis1=1, axis2=2), 1e-9 / 0.01**3, atol=0)


def test_a_seed_keeps_its_cell_compiled_or_not():
    with as_python():
        in_python = started().problem
    env = started()
    assert env.problem == in_python == pickle.loads(pickle.dumps(in_python))
    assert env.preview(np.arange(12))[0] == pytest.approx(75.07385853477291, rel=1e-12)


@pytest.mark.parametrize(("keywords", "linear"), [({}, {}), (RADIO, LINEAR_RADIO)])
def test_steps_equal_the_reference(keywords, linear):
    env = started(csi_error_db=5, **keywords)
    env.action_space.seed(0)
    removed = 0
    for _ in range(60):
        env.reset()
        action = env.action_space.sample()
        _, reward, terminated, truncated, info = env.step(action)
        expected, sinr, cellular_sinr, sends = reference.play(
            action, **gains_of(env.true_problem), **linear
        )
        assert (reward, terminated, truncated) == (pytest.approx(expected), True, False)
        assert np.allclose(info["sinr"], sinr)
        assert np.allclose(info["cellular_sinr"], cellular_sinr)
        assert info["d2d_rate"] == pytest.approx(np.log2(1 + sinr).sum())
        assert info["cellular_rate"] == pytest.approx(np.log2(1 + cellular_sinr).sum())
        assert info["throughput"] == info["d2d_rate"] + info["cellular_rate"]
        assert info["served"].tolist() == sends.tolist()
        assert info["repaired_action"].tolist() == (action * sends).tolist()
        assert info["links_served"] == sends.sum() == (action > 0).sum() - info["links_removed"]
        assert env.preview_rewards([action, info["repaired_action"]]).tolist() == [reward] * 2
        removed += info["links_removed"]
    assert removed > 60


def test_the_repair_at_a_tie_at_the_limit_and_without_protection():
    unit = {"noise_w": 1, "cellular_power_w": 1, "min_cellular_sinr": 2, "power_levels_w": 1}
    station_gain = [[1, 1, 0], [0, 0, 0]]
    problem = UnderlayProblem(np.ones((2, 3, 3)), station_gain, np.zeros((2, 3)), [4, 1], **unit)
    outcomes = problem.outcomes([[1, 1, 1], [2, 2, 2]])
    assert outcomes.repaired_action.tolist() == [[0, 1, 1], [0, 0, 0]]
    assert outcomes.cellular_sinr.tolist() == [[2, 1], [4, 1]]
    assert outcomes.reward[1] == pytest.approx(np.log2(5) + 1)
    assert problem.rewards(np.zeros((0, 3), int)).shape == (0,)


def test_the_observation_holds_the_estimates_and_the_truth_is_unchanged():
    env = started(csi_error_db=4, **RADIO)
    observation, _ = env.reset(seed=1)
    assert env.true_problem == started(1, **RADIO).problem
    errors_db = 10 * np.log10(env.problem.all_gains / env.true_problem.all_gains)
    assert kstest(errors_db.ravel() / 4, "norm").pvalue > 0.001
    power_dbm = np.append(np.full(12, 10), 20)[:, None]
    expected_db = 10 * np.log10(env.problem.all_gains) + power_dbm + 100
    assert np.allclose(100 * observation["csi"], expected_db.ravel(), atol=1e-4)
    assert np.allclose(100 * observation["budget"], [-3, 10 * np.log10(2.5), -10, 0], atol=1e-4)
    assert np.array_equal(observe_problem(env.problem)["csi"], observation["csi"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"num_links": 3}, "unknown keyword 'num_links'"),
        ({"num_bands": 0}, "num_bands must be"),
        ({"num_pairs": 1000, "num_bands": 200}, "num_bands must be a whole number from 1 to 33"),
        ({"power_levels_dbm": (10, 5)}, "the lowest first"),
        ({"power_levels_dbm": ()}, "power_levels_dbm must be"),
        ({"power_levels_dbm": (5, np.nan)}, r"power_levels_dbm\[1\]"),
        ({"cell_radius_m": 20}, "min_station_distance_m must be"),
        ({"max_distance_m": 5}, "max_distance_m must be"),
        ({"cellular_weight": -1}, "cellular_weight must be"),
        ({"fading": "rician"}, "fading must be"),
        ({"problems": []}, "a sequence of UnderlayProblems"),
        ({"generator": lambda rng: rng.random(3)}, "result of generator.* d2denv.UnderlayProblem"),
        ({"generator": lambda _: own_cell(np.random.default_rng()), **OWN}, "two different"),
        ({"generator": with_unrepeatable_uplink, **OWN}, "two different"),
        ({"generator": own_cell, "shadowing_db": 3}, "no effect on given gains"),
        ({"generator": own_cell, "noise_dbm": -90, **OWN}, "noise_dbm has no effect"),
        ({"generator": own_cell}, "the problem has 3 pairs.*num_pairs"),
    ],
)
def test_a_bad_keyword_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **keywords)


@pytest.mark.parametrize("action", [[0] * 4, [7] * 5, [-1] * 5, [0.5] * 5, [np.nan] * 5, None, "a"])
def test_a_bad_action_is_refused_and_the_episode_goes_on(action):
    env = started(**SMALL)
    with pytest.raises(ValueError, match=r"action.* must"):
        env.step(action)
    team = parallel_env(env_id=ID, **SMALL)
    team.reset()
    with pytest.raises(ValueError, match=r"actions.* must"):
        team.step(dict.fromkeys(team.agents, 0) | {"pair_1": action})
    env.step([6.0] * 5)
    with pytest.warns(UserWarning, match="after the episode ended"):
        env.step([0] * 5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gain": np.ones((3, 3))}, r"\(bands, pairs, pairs\)"),
        ({"station_gain": np.ones((3, 2))}, r"station_gain must have shape \(2, 3\)"),
        ({"uplink_gain": [-100, -90]}, r"uplink_gain\[0\] must be a linear .* dB"),
        ({"noise_w": -114}, "noise_w must be"),
        ({"power_levels_w": [0, 1]}, r"power_levels_w\[0\]"),
    ],
)
def test_a_bad_problem_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        UnderlayProblem(**reference.draw_cell(np.random.default_rng(0), 3, 2) | change)


def test_own_problems_are_played_with_their_own_link_budget():
    gains = reference.draw_cell(np.random.default_rng(0), 3, 2)
    problem = UnderlayProblem(**gains, **LINEAR_RADIO)
    expected = pytest.approx(reference.play([1, 4, 2], **gains, **LINEAR_RADIO)[0])
    listed = started(problems=[problem])
    assert listed.action_space.nvec.tolist() == [5] * 3
    assert (listed.step([1, 4, 2])[1], listed.problem_index) == (expected, 0)
    env = started(num_pairs=3, num_bands=2, power_levels_dbm=(0, 10), render_mode="rgb_array")
    drawn = env.problem
    env.reset(options={"problem": problem})
    assert (env.step([1, 4, 2])[1], env.problem, env.position_m) == (expected, problem, None)
    assert env.render().std() > 0
    env.reset(seed=0)
    assert env.problem == drawn
    with pytest.raises(ValueError, match="the problem has 3 pairs, 2 bands and 2 levels"):
        started().reset(options={"problem": problem})
    with pytest.raises(ValueError, match="unknown option 'network'"):
        env.reset(options={"network": problem})


def test_the_scenario_has_the_link_budget_that_all_stored_cells_share():
    gains = reference.draw_cell(np.random.default_rng(0), 3, 2)
    problem, other = (UnderlayProblem(**gains, **LINEAR_RADIO | {"noise_w": w}) for w in (1e-13, 1))
    assert started(problems=[problem]).scenario == UnderlayScenario(**OWN, **RADIO)
    mixed = started(problems=[problem, other]).scenario
    assert mixed == UnderlayScenario(**OWN, **RADIO | {"noise_dbm": -114})
    no_floor = UnderlayProblem(**gains, min_cellular_sinr=0)
    assert started(problems=[no_floor]).problem == no_floor
    with pytest.raises(ValueError, match="the problems differ in power_levels_w"):
        started(problems=[problem, UnderlayProblem(**gains, power_levels_w=(1, 2))])


def test_bools_and_a_single_row_are_refused():
    env = started(**SMALL)
    with pytest.raises(ValueError, match="true names no band"):
        env.step(np.ones(5, bool))
    for score, actions in itertools.product(
        (env.preview_rewards, env.problem.rewards), ([1] * 5, [[1], [1, 2]])
    ):
        with pytest.raises(ValueError, match=r"shape \(m, 5\)"):
            score(actions)


def test_a_preview_can_keep_to_the_estimates():
    env, action = started(csi_error_db=6), np.arange(12)
    seen, true = (env.preview(action, use_estimates=flag)[0] for flag in (True, False))
    assert env.problem.rewards([action]) == seen != true == env.true_problem.rewards([action])


def test_each_of_many_bands_has_its_own_colour():
    figure = Figure()
    draw_cell(figure, started(num_pairs=1, num_bands=25).problem, None, None)
    assert len({bar.get_facecolor() for bar in figure.axes[0].patches[:25]}) == 25


def test_a_generator_gives_each_seed_its_own_cell():
    first, again, other = (started(seed, generator=own_cell, **OWN).problem for seed in (0, 0, 1))
    assert first == again != other


def test_the_rows_of_a_batch_may_differ_in_scenario_and_source():
    envs = gym.make_vec(ID, 3, **SMALL)
    noisy = UnderlayScenario(csi_error_db=3, cellular_weight=0, **SMALL)
    envs.set_attr("scenario", [envs.scenario, noisy, noisy])
    given = started(9, cellular_weight=0, **SMALL).problem
    envs.reset(seed=0, options=[None, None, {"problem": given}])
    assert envs.problems[:2] == [started(**SMALL).problem, started(1, **noisy.keywords()).problem]
    assert envs.get_attr("true_problem")[2] == given != envs.problems[2]
    with pytest.raises(ValueError, match="would change the spaces"):
        envs.scenario = UnderlayScenario()


def test_the_blank_info_has_the_types_of_a_step():
    env = UniformInfo(WeightsObservation(started(**SMALL)))
    blank, info = env.reset()[1], env.step([1] * 5)[4]
    for name, value in info.items():
        assert np.asarray(blank[name]).dtype == np.asarray(value).dtype
        assert not np.any(blank[name])


@pytest.mark.parametrize("reward", ["team", "own", "marginal"])
def test_the_pettingzoo_form_shares_the_reward(reward):
    parallel_api_test(parallel_env(env_id=ID, reward=reward, **SMALL), 3)
    parallel_seed_test(lambda: parallel_env(env_id=ID, reward=reward, **SMALL))
    team = parallel_env(env_id=ID, reward=reward, **SMALL | RADIO)
    team.reset(seed=4)
    action = np.array([1, 2, 3, 0, 4])
    rewards = team.step(dict(zip(team.agents, action, strict=True)))[1]
    cell = gains_of(team.problem) | LINEAR_RADIO
    total, sinr, _, sends = reference.play(action, **cell)
    without = [reference.play(action * others, **cell)[0] for others in 1 - np.eye(5, dtype=int)]
    expected = {"team": total, "own": np.log2(1 + sinr), "marginal": total - np.array(without)}
    assert sends.sum() > 1
    assert np.allclose(list(rewards.values()), expected[reward])


@pytest.mark.parametrize(("pairs", "neighbours"), [(5, 2), (2, 3), (1, 1), (3, 0)])
def test_a_pair_observes_what_its_description_says(pairs, neighbours):
    keywords = {"num_pairs": pairs, "num_bands": 2, "csi_error_db": 3}
    team = parallel_env(neighbours, env_id=ID, **keywords)
    views, _ = team.reset(seed=1)
    inr = team.problem.all_gains * reference.LEVELS_W[-1] / reference.NOISE_W
    for i, band in itertools.product(range(pairs), range(2)):
        others = sorted({*range(pairs)} - {i}, key=lambda j: -(inr[:, i, j] * inr[:, j, i]).prod())
        g = inr[band]
        ratios = [g[i, i], g[-1, i], g[i, -1], g[-1, -1], g[others, i].sum(), g[others, -1].sum()]
        for j in others[:neighbours]:
            ratios += [g[j, j], g[-1, j], g[j, -1], g[j, i], g[i, j]]
        ratios += [0] * (6 + 5 * neighbours - len(ratios))
        expected = np.log10(np.maximum(ratios, 1e-20)) / 10
        assert np.allclose(views[f"pair_{i}"][5:].reshape(2, -1)[band], expected, atol=1e-6)
    batch, _ = gym.make_vec(ID, 2, **keywords).reset(seed=0)
    assert np.array_equal(local_views(batch, pairs, neighbours)[1], list(views.values()))


@pytest.mark.parametrize(
    "keywords", [{}, RADIO | {"csi_error_db": 4}, {"num_pairs": 1, "num_bands": 1}]
)
@pytest.mark.filterwarnings("error")
def test_pair_by_pair_rewards_are_the_changes_and_add_up(keywords):
    env = LinkByLink(gym.make(ID, **keywords))
    env.action_space.seed(0)
    for seed in range(4):
        observation, _ = env.reset(seed=seed)
        problem = env.unwrapped.problem
        action = np.zeros(len(problem), int)
        total, terminated = 0.0, False
        while not terminated:
            shown = dict(zip(env.view.features, observation, strict=True))
            choice = env.action_space.sample()
            trial = np.where(np.arange(len(problem)) == env.link, choice, action)
            before, after = problem.rewards([action, trial])
            fits = problem.outcomes([trial]).links_removed[0] == 0
            assert shown[f"fits_{choice}"] == fits
            observation, reward, terminated, _, _ = env.step(choice)
            if fits:
                action = trial
                relative = max((after - before) / 5 - shown["largest_change"] - 2, -5)
                assert shown[f"reward_change_{choice}"] == pytest.approx(relative, abs=1e-5)
            assert terminated or reward == pytest.approx(fits * (after - before))
            total += reward
        assert total == pytest.approx(env.unwrapped.preview(action)[0])


def test_the_costs_of_a_choice_are_as_described():
    env = LinkByLink(gym.make(ID, **SMALL))
    observation, _ = env.reset(seed=3)
    problem, shown = env.unwrapped.problem, env.link

    def best_rates(choice):
        actions = np.arange(7)[:, None, None] * np.eye(5, dtype=int)
        actions[:, :, shown] = choice
        outcomes = problem.outcomes(actions.reshape(-1, 5))
        sinr = (outcomes.sinr * (outcomes.links_removed == 0)[:, None]).reshape(7, 5, 5)
        return np.delete(np.log2(1 + sinr.diagonal(axis1=1, axis2=2).max(axis=0)), shown).sum()

    fits, _, taken, used = observation[:28].reshape(4, 7)
    expected = [best_rates(0) - best_rates(choice) for choice in range(7)]
    assert np.ptp(taken) > 0.1
    assert np.allclose(5 * taken, fits * expected, atol=1e-4)
    assert (4 * (observation[-2] + 1.5)) ** 2 == pytest.approx(best_rates(0), rel=1e-5)
    tolerated_w = problem.cellular_power_w * problem.uplink_gain / 10**0.5 - problem.noise_w
    shares = np.outer(problem.station_gain[:, shown] / tolerated_w, reference.LEVELS_W)
    assert np.allclose(used, np.where(fits, np.append(0, shares), 1), atol=1e-6)


def test_the_graph_has_the_pairs_as_nodes():
    env = PaddedGraphObservation(gym.make(ID, **SMALL))
    graph, _ = env.reset(seed=1)
    inr = env.unwrapped.problem.all_gains * reference.LEVELS_W[-1] / reference.NOISE_W
    db = 10 * np.log10(inr)
    node = [*db[:, 3, 3] - 45, *db[:, 5, 3], *db[:, 3, 5] - 25, *db[:, 5, 5] - 25, 5, 0, -18, -9, 0]
    edge = [*db[:, 1, 3] - db[:, 3, 3], *db[:, 3, 1] - db[:, 1, 1]]
    assert graph in env.observation_space
    assert np.allclose(20 * graph["nodes"][3], node, atol=1e-3)
    assert np.allclose(20 * graph["edges"][1, 3], edge, atol=1e-3)
    graphs, _ = GraphObservation(gym.make_vec(ID, 2, **SMALL)).reset(seed=0)
    assert np.array_equal(graphs[1].nodes, graph["nodes"])
