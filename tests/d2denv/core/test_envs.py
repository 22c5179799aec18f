import gymnasium as gym
import numpy as np
import pytest
import reference
from samples import drawn_problems, from_inr_db, listed, uneven_problem, value

from d2denv import LinkProblem, is_feasible
from d2denv.baselines import exhaustive

IDS = ["D2DCache-v0", "D2DCacheSequential-v0"]
REALISTIC = {"fading": "rayleigh", "shadowing_db": 8, "csi_error_db": 6, "phases_per_episode": 3}


def test_a_step_equals_the_reference():
    env = gym.make("D2DCache-v0")
    env.action_space.seed(0)
    for seed in range(40):
        env.reset(seed=seed)
        problem, action = env.unwrapped.problem, env.action_space.sample()
        _, reward, terminated, truncated, info = env.step(action)
        n = len(problem)
        kept = reference.repair(problem, listed(action[:n]))
        assert (terminated, truncated) == (True, False)
        assert reward == pytest.approx(reference.throughput(problem, kept), rel=1e-9)
        assert (listed(info["served"]), info["links_served"]) == (kept, len(kept))
        assert info["links_removed"] == action[:n].sum() - len(kept)
        np.testing.assert_allclose(
            reference.sinr(problem, info["power_w"][:n]), info["sinr"][:n], rtol=1e-9
        )
        d2d_s = (240 / np.log2(1 + info["sinr"][kept])).sum()
        assert info["download_time_s"] == pytest.approx(
            2000 * (300 - info["self_hits"] - len(kept)) + d2d_s, rel=1e-12
        )


def test_the_observation_is_enough_to_find_the_optimum():
    env = gym.make("D2DCache-v0")
    for problem in [*drawn_problems(5), *(uneven_problem(seed, 12) for seed in range(5))]:
        observation, _ = env.reset(options={"problem": problem})
        links, n = observation["links"].reshape(48, 7).astype(float), len(problem)
        assert links[:, 0].sum() == n
        inr = 10 ** (10 * observation["csi"].reshape(48, 48)[:n, :n].astype(float))
        inr[observation["conflicts"].reshape(48, 48)[:n, :n] == 1] = 1e25
        action = env.unwrapped.to_action(
            exhaustive(LinkProblem(inr, 1.0, 1.0, 10 ** (10 * links[:n, 6])))
        )
        assert env.step(action)[1] == pytest.approx(value(problem, exhaustive(problem)), rel=1e-6)


def test_csi_is_in_units_of_100_db_and_bounded():
    inr_db = np.random.default_rng(0).uniform(-250, 250, (48, 48))
    inr_db[0, 1] = -np.inf
    observation, _ = gym.make("D2DCache-v0").reset(options={"problem": from_inr_db(inr_db)})
    np.testing.assert_allclose(
        observation["csi"], np.clip(inr_db / 100, -2, 2).ravel(), atol=1.3e-7
    )


def test_positions_and_cache_hits():
    env = gym.make("D2DCache-v0").unwrapped
    observation, _ = env.reset(seed=1)
    network, problem = env.network, env.problem
    ends = np.hstack((network.position_m[problem.tx], network.position_m[problem.rx])) / 1000
    np.testing.assert_allclose(
        observation["links"].reshape(48, 7)[: len(problem), 2:6], ends, rtol=1e-6
    )
    assert listed(observation["cache_hits"] == 0.5) == sorted(problem.rx)
    assert listed(observation["cache_hits"] == 1) == listed(
        network.cached[:, 0] == network.requested
    )


@pytest.mark.parametrize(
    ("keywords", "served"), [({"on_infeasible": "zero"}, 0), ({"objective": "links"}, 2)]
)
def test_reward_options(keywords, served):
    env = gym.make("D2DCache-v0", max_links=3, **keywords)
    env.reset(options={"problem": from_inr_db([[40, 0, 0], [0, 40, 0], [0, 0, -5]])})
    assert env.unwrapped.preview([1, 1, 0])[0] > 0
    _, reward, _, _, info = env.step([1, 1, 1])
    assert (reward, info["links_served"], info["links_removed"]) == (served, served, 3 - served)


def test_a_phase_without_candidates_gives_zero():
    env = gym.make("D2DCache-v0", help_distance_m=0)
    env.reset(seed=0)
    assert len(env.unwrapped.problem) == 0
    assert env.step(np.ones(env.action_space.n))[1] == 0


def test_overflow_keeps_the_strongest_and_warns_once():
    env, [whole] = gym.make("D2DCache-v0", max_links=4), drawn_problems(1)
    with pytest.warns(RuntimeWarning, match="max_links=4") as caught:
        infos = [env.reset(seed=seed)[1] for seed in (1, 0)]
    assert len(caught) == 1
    assert infos[1]["links_overflowed"] == len(whole) - 4
    assert env.unwrapped.problem == whole.subset(np.arange(len(whole)) < 4)


def test_actions_of_any_type():
    env = gym.make("D2DCache-v0").unwrapped
    env.reset(seed=0)
    bits = np.arange(48) % 2
    forms = [
        bits.tolist(),
        bits == 1,
        bits.astype(np.float32),
        tuple(bits),
        np.repeat(bits, 2)[::2],
    ]
    assert {env.preview(form)[0] for form in forms} == {env.step(bits)[1]}


@pytest.mark.parametrize(
    ("env_id", "action"),
    [
        *(
            (IDS[0], action)
            for action in (
                [1] * 47,
                [[1] * 48],
                [2] * 48,
                [0.5] * 48,
                [np.nan] * 48,
                ["1"] * 48,
                None,
            )
        ),
        *((IDS[1], action) for action in (49, -1, 1.5, [1, 2], np.nan, "3")),
    ],
)
def test_bad_actions(env_id, action):
    env = gym.make(env_id).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"action.* must"):
        env.step(action)


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        ("num_users", 0),
        ("num_users", 10_001),
        ("num_users", 2.5),
        ("num_users", True),
        ("num_files", 10**7 + 1),
        ("max_links", 4097),
        ("cache_size", 1001),
        ("cell_side_m", -1),
        ("min_sinr_db", float("nan")),
        ("bandwidth_hz", "wide"),
        ("fading", "rice"),
        ("on_infeasible", "skip"),
        ("caching", [1, 2]),
        ("caching", [0] * 1000),
        ("path_loss", "hata"),
        ("phases_per_episode", 0),
        ("num_user", 3),
    ],
    ids=lambda item: str(item)[:20],
)
def test_bad_keywords(name, bad):
    with pytest.raises(ValueError, match=name):
        gym.make("D2DCache-v0", **{name: bad})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"problme": 1}, "unknown option"),
        ({"problem": np.eye(2)}, "LinkProblem"),
        ({"network": 1}, "Network"),
        ({"problem": LinkProblem(np.eye(49))}, "49 links.*max_links=48"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make("D2DCache-v0").reset(options=options)


@pytest.mark.parametrize(
    "keywords", [{}, {"objective": "links"}, {"fading": "rayleigh", "csi_error_db": 6}], ids=str
)
def test_sequential_rewards_sum_to_the_one_step_reward(keywords):
    env, one_step = (gym.make(env_id, **keywords).unwrapped for env_id in IDS[::-1])
    rng = np.random.default_rng(0)
    for seed in range(6):
        observation, _ = env.reset(seed=seed)
        one_step.reset(seed=seed)
        problem, total, ended = env.problem, 0.0, False
        assert problem == one_step.problem
        while not ended:
            legal, chosen = env.action_masks(), observation["admitted"][: len(problem)] == 1
            for link in np.flatnonzero(~chosen):
                assert legal[link] == is_feasible(
                    problem, chosen | (np.arange(len(problem)) == link)
                )
            slot = rng.choice(listed(legal[:-1]) or [48])
            if slot < 48:
                level = reference.algorithm_3(problem, [*listed(chosen), slot]).min()
                assert observation["levels"][slot] == pytest.approx(np.log10(level) / 10, abs=1e-6)
            observation, reward, ended, _, info = env.step(slot)
            total += reward
        assert not info["masked_action"]
        assert total == pytest.approx(one_step.step(observation["admitted"])[1], abs=1e-9)


def test_sequential_steps_do_not_show_the_true_gains():
    env = gym.make("D2DCacheSequential-v0", csi_error_db=6).unwrapped
    env.reset(seed=0)
    seen, truth = env.problem.snr[0], env.true_problem.snr[0]
    _, reward, _, _, info = env.step(0)
    assert (reward, info["sinr"][0]) == pytest.approx((np.log2(1 + seen), seen))
    assert env.step(48)[1] == pytest.approx(np.log2((1 + truth) / (1 + seen)))


def test_a_masked_action_ends_with_the_set_as_it_stands():
    env = gym.make("D2DCacheSequential-v0")
    env.reset(seed=0)
    env.step(np.array(0))
    _, reward, terminated, _, info = env.step(0)
    assert (reward, terminated, info["masked_action"], info["links_served"]) == (0, True, True, 1)


@pytest.mark.parametrize(
    "options", [None, {"problem": uneven_problem(0, 5)}, {"problem": LinkProblem([])}]
)
def test_pictures_show_the_action(options):
    env = gym.make("D2DCache-v0", render_mode="rgb_array")
    env.reset(seed=0, options=options)
    before = env.render()
    env.step(np.ones(48))
    assert (before.shape, before.dtype) == ((720, 640, 3), np.uint8)
    assert (before != env.render()).any()
