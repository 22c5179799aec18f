"""Users' own layouts in `D2DPairs-v0`, and exported ones read back."""

import io
import json
import re

import gymnasium as gym
import h5py
import numpy as np
import pytest
import scipy.io
from samples import assert_same, refusal

from d2denv import Layout, LinkProblem, PairsScenario, baselines
from d2denv.agents import PolicyAgent, load_agent, train
from d2denv.baselines import evaluate as evaluate_command
from d2denv.baselines import export, schedule
from d2denv.baselines.evaluation import evaluate, load_evaluation
from d2denv.baselines.pairs import task as pairs_task
from d2denv.model.seeds import evaluation_seeds
from d2denv.multiagent import parallel_env
from d2denv.readers import ReaderNote, read_layouts, read_problems

ID = "D2DPairs-v0"
N, K = 9, 6
RADIO = {"gap_db": 3.0, "max_power_dbm": 30.0, "noise_dbm_per_hz": -150.0}


def flags(keywords):
    return [f"--{name.replace('_', '-')}={value}" for name, value in keywords.items()]


@pytest.fixture
def gains():
    rng = np.random.default_rng(0)
    return 1e-10 * rng.exponential(size=(N, K, K)) * (1 + 30 * np.eye(K))


@pytest.fixture
def weights():
    return 10 ** np.random.default_rng(1).uniform(-2, 2, (N, K))


def rates(gain, on):
    """Each link's rate under RADIO, from physical gains."""
    received_w = gain * on[:, None]
    signal_w = received_w.diagonal()
    noise_w = 10 ** (-150 / 10) / 1000 * 5e6
    return np.log2(1 + signal_w / (received_w.sum(0) - signal_w + noise_w) / 10**0.3)


def best_by_enumeration(gain, weights):
    sets = np.arange(2**K)[:, None] >> np.arange(K) & 1
    return max(weights @ rates(gain, on) for on in sets)


@pytest.mark.parametrize("form", ["npz", "mat", "read_problems", "list"])
def test_the_scenario_supplies_power_noise_and_gap(form, gains, weights, tmp_path):
    np.savez(tmp_path / "l.npz", H=gains, weights=weights)
    scipy.io.savemat(tmp_path / "l.mat", {"H": gains.transpose(1, 2, 0), "weights": weights.T})
    np.savez(tmp_path / "turned.npz", H=gains, weights=weights.T)
    problems = {
        "npz": tmp_path / "l.npz",
        "mat": str(tmp_path / "l.mat"),
        "read_problems": read_problems(tmp_path / "turned.npz"),
        "list": [Layout(gain=g, weights=w) for g, w in zip(gains, weights, strict=True)],
    }[form]
    on = np.array([1, 0, 1, 1, 0, 1])
    env = gym.make(ID, problems=problems, **RADIO)
    envs = gym.make_vec(ID, 3, problems=problems, **RADIO)
    team = parallel_env(env_id=ID, reward="own", problems=problems, **RADIO)
    envs.reset(seed=0)
    in_batch = envs.step([on] * 3)[1]
    for seed in range(3):
        env.reset(seed=seed)
        index = env.unwrapped.problem_index
        expected = rates(gains[index], on)
        _, reward, *_, info = env.step(on)
        assert reward == in_batch[seed] == pytest.approx(weights[index] @ expected)
        assert info["throughput"] == pytest.approx(expected.sum())
        team.reset(seed=seed)
        paid = team.step(dict(zip(team.agents, on, strict=True)))[1]
        assert list(paid.values()) == pytest.approx(weights[index] * expected)


@pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")
@pytest.mark.parametrize("form", ["l.npz", "l.mat", "l.npy"])
def test_positions_play_as_the_drawn_layout_does(form, tmp_path):
    keywords = {"fading": "rayleigh", "shadowing_db": 4, "csi_error_db": 2, "phases_per_episode": 2}
    keywords |= {"antenna_gain_db": 1, "carrier_hz": 5e9, "field_side_m": 200, **RADIO}
    drawn = gym.make(ID, num_links=K, **keywords)
    first = drawn.reset(seed=5)
    ends_m = np.tile(drawn.unwrapped.network.position_m.reshape(K, 4), (3, 1, 1))
    np.save(tmp_path / "l.npy", ends_m)
    np.savez(tmp_path / "l.npz", tx_m=ends_m[..., :2], rx_m=ends_m[..., 2:])
    turned = ends_m.transpose(1, 2, 0)
    scipy.io.savemat(tmp_path / "l.mat", {"TxPos": turned[:, :2], "RxPos": turned[:, 2:]})
    stored = gym.make(ID, problems=tmp_path / form, **keywords)
    assert_same(stored.reset(seed=5), first)
    assert_same(stored.unwrapped.problem.mean_gain, drawn.unwrapped.problem.mean_gain)
    for _ in range(2):
        assert_same(stored.step(np.ones(K)), drawn.step(np.ones(K)))


@pytest.mark.parametrize(
    ("name", "channel"),
    [
        ("e.npz", {}),
        ("e.mat", {"fading": "rayleigh", "min_distance_m": 30, "field_side_m": 300}),
        ("e.h5", {"fading": "rayleigh", "shadowing_db": 6}),
    ],
)
def test_an_export_reads_back_to_the_bit(name, channel, tmp_path):
    path = tmp_path / name
    export.main([str(path), "--env", ID, "--phases=5", "--num-links=12", *flags(channel | RADIO)])
    load = {"npz": np.load, "mat": scipy.io.loadmat, "h5": h5py.File}[name[2:]]
    saved = load(io.BytesIO(path.read_bytes()))
    drawn = gym.make(ID, num_links=12, **channel, **RADIO).unwrapped
    for repeated in ({}, channel):  # the file's gains are never faded twice
        stored = gym.make(ID, problems=path, **repeated, **RADIO).unwrapped
        assert stored.scenario == drawn.scenario
        for index, layout in enumerate(read_layouts(path)):
            first = drawn.reset(seed=int(np.ravel(saved["seed"])[index]))
            assert_same(stored.reset(options={"problem": layout}), first)
            assert stored.problem == drawn.problem
            assert_same(layout.gain, baselines.without_gap(drawn.problem, 3).gain)
            np.testing.assert_allclose(stored.problem.mean_gain, drawn.problem.mean_gain, 1e-14)
            assert_same(saved["best"][index], baselines.exhaustive(drawn.problem))
            assert stored.step(saved["best"][index])[1] == np.ravel(saved["reward"])[index]
    with pytest.warns(ReaderNote, match="best sets are for"):
        without_gap = gym.make(ID, problems=path, gap_db=0).unwrapped
    without_gap.reset(options={"problem": layout})
    assert_same(without_gap.problem.gain, layout.gain)
    with pytest.warns(ReaderNote, match="--env D2DPairs-v0"):
        read_problems(path)


def western(observation):
    return observation["links"].reshape(-1, 7)[:, 2] < 0.5


def test_every_row_scores_stored_layouts_as_drawn_ones():
    scenario = PairsScenario(num_links=K, field_side_m=100)
    env, layouts = gym.make(ID, **scenario.keywords()).unwrapped, []
    for seed in evaluation_seeds(0, 5):
        env.reset(seed=seed)
        layouts.append(Layout(tx_m=env.network.position_m[::2], rx_m=env.network.position_m[1::2]))
    rows = {"schedulers": ["exhaustive", "itlinq", "random", "ppo-pairs"]}
    rows["agents"] = {"western": PolicyAgent(western)}
    drawn, stored = (
        evaluate(scenario, episodes=5, **rows),
        evaluate(scenario, problems=layouts, **rows),
    )
    assert [row.rewards for row in stored.rows] == [row.rewards for row in drawn.rows]


def test_the_commands_find_the_weighted_optimum(gains, weights, tmp_path, capsys):
    path, saved = tmp_path / "l.npz", tmp_path / "out.json"
    np.savez(path, gain=gains, weights=weights)
    common = ["--env", ID, "--json", str(saved), *flags(RADIO)]
    rows = ["--schedulers", "exhaustive", "strongest_links", "--slice", "2:"]
    evaluate_command.main([*common, "--problems", str(path), *rows])
    result = load_evaluation(saved)
    optima = list(map(best_by_enumeration, gains, weights))
    assert result["exhaustive"].rewards == pytest.approx(optima[2:])
    assert result.reference.name == "optimum"
    layouts = [Layout(gain=g, weights=w) for g, w in zip(gains[2:], weights[2:], strict=True)]
    physical = [one.problem_with(one.gain, 5e-12, 1.0, 1e-20, None) for one in layouts]
    usual = round(np.mean([baselines.fplinq(one).sum() for one in physical]))
    assert result["strongest_links"].settings == {"count": usual}
    row = result["exhaustive"]
    assert row.measures["mbit_per_s"] == pytest.approx(5 * row.throughput)
    schedule.main([str(path), *common, "--index", "4"])
    document = json.loads(saved.read_text())
    assert (document["weighted_sum_rate"], document["proven"]) == (pytest.approx(optima[4]), True)
    on = np.isin(np.arange(K), [link["link"] for link in document["links"]])
    assert document["throughput"] == pytest.approx(rates(gains[4], on).sum())
    capsys.readouterr()
    schedule.main([str(path), *common, "--index", "4", "--scheduler", "itlinq"])
    assert json.loads(saved.read_text())["ignored_weights"]
    assert "as if all weights were 1" in capsys.readouterr().out
    schedule.main([str(path), *common, "--index", "4", "--ignore-weights"])
    plain = best_by_enumeration(gains[4], np.ones(K))
    assert json.loads(saved.read_text())["throughput"] == pytest.approx(plain)


def test_training_holds_layouts_out(gains, weights, tmp_path, capsys):
    path, out = tmp_path / "l.npz", tmp_path / "run"
    np.savez(path, gain=gains, weights=weights)
    run = ["--env", ID, "--out", str(out), "--problems", str(path), "--checkpoints=1"]
    train.main([*run, "--width=16", "--depth=1", "--timesteps=64", "--phases-per-update=2"])
    assert "training ignores its weights" in capsys.readouterr().err
    result = evaluate(
        PairsScenario(), problems=path, schedulers=[], agents={"own": load_agent(out)}
    )
    assert result["own"].caveats[0].startswith("it was trained on 8 of these")
    assert result["own"].outside_training is None


@pytest.mark.parametrize(
    ("arrays", "keywords", "cause"),
    [
        ({"gain": 1e-9 * np.ones((3, K, K))}, {"fading": "rayleigh"}, "--fading has no effect"),
        ({"gain": 1e-9 * np.ones((3, K, K))}, {"num_links": 4}, "at least 6"),
        ({"gain": 1e-9 * np.ones((3, K, K)), "min_sinr": 2}, {}, "no minimum SINR"),
        ({"tx_m": np.ones((3, K, 2))}, {}, "together"),
        ({"tx_m": np.ones((3, K, 3)), "rx_m": np.ones((3, K, 3))}, {}, "must have shape"),
        ({"tx_m": np.ones((3, K, 2)), "rx_m": np.ones((4, K, 2))}, {}, "rx_m must have shape"),
        ({"tx_m": np.ones((K, 2)), "rx_m": np.full((K, 2), np.nan)}, {}, "layout 0: rx_m"),
        ({"tx_m": np.zeros((K, 2)), "rx_m": np.full((K, 2), 0.5)}, {}, "within a metre"),
        (
            {"tx_m": np.zeros((K, 2)), "rx_m": np.full((K, 2), 9)},
            {"min_distance_m": 5},
            "no effect",
        ),
    ],
)
def test_what_cannot_be_played_is_refused(arrays, keywords, cause, tmp_path, capsys):
    np.savez(tmp_path / "l.npz", **arrays)
    words = ["--env", ID, "--problems", tmp_path / "l.npz", *flags(keywords)]
    assert re.search(cause, refusal(evaluate_command.main, capsys, *words))


@pytest.mark.parametrize(
    ("wrong", "cause"), [(-np.ones(K), "holds -1"), (np.ones(K + 1), "each of 6 links")]
)
def test_layouts_are_read_without_weights_that_cannot_be_theirs(wrong, cause, gains, tmp_path):
    np.savez(tmp_path / "l.npz", gain=gains, weights=wrong)
    with pytest.warns(ReaderNote, match=f"'weights' is not used.*{cause}"):
        layouts = read_layouts(tmp_path / "l.npz")
    assert not layouts.has_weights
    assert layouts[1].weights is None


def test_gains_named_weights_and_other_weights_are_still_read(gains, tmp_path):
    np.savez(tmp_path / "a.npz", weights=gains)
    np.savez(tmp_path / "b.npz", gain=gains, weights=np.full((20, 3), 2.0))
    with pytest.warns(ReaderNote, match="weights.*not used"):
        beside = read_problems(tmp_path / "b.npz")[3]
    assert beside == read_problems(tmp_path / "a.npz")[3] == LinkProblem(gains[3])


def test_a_cell_schedules_with_the_weights_of_its_file(gains, weights, tmp_path, capsys):
    path, saved = tmp_path / "g.npz", tmp_path / "s.json"
    np.savez(path, gain=gains[0], weights=weights[0])
    assert read_problems(path)[0] == LinkProblem(gains[0], weights=weights[0])
    schedule.main([str(path), "--json", str(saved)])
    assert json.loads(saved.read_text())["proven"] is None
    assert "--power-control full" in capsys.readouterr().out
    counting = ["--objective", "links", "--json", str(saved)]
    schedule.main([str(path), *counting])
    assert "its weights are not used" in capsys.readouterr().err
    assert "weighted_sum_rate" not in json.loads(saved.read_text())
    evaluate_command.main(["--problems", str(path), *counting, "--schedulers", "greedy"])
    assert "its weights are not used" in capsys.readouterr().err
    served = baselines.greedy(LinkProblem(gains[0]), "links").sum()
    assert load_evaluation(saved)["greedy"].rewards == [served]


def test_what_has_two_readings_is_refused(gains, tmp_path):
    np.save(tmp_path / "l.npy", np.random.default_rng(0).uniform(0, 500, (K, K, 4)))
    with pytest.raises(ValueError, match="--axis first if it holds the positions"):
        read_layouts(tmp_path / "l.npy")
    with pytest.warns(ReaderNote, match="x and y"):
        assert len(read_layouts(tmp_path / "l.npy", axis="first")) == K
    with pytest.raises(ValueError, match="divided by the gap"):
        gym.make(ID, problems=[LinkProblem(gains[0])])


def test_links_are_counted_only_for_a_run_of_strongest_links(monkeypatch):
    counted = []
    monkeypatch.setattr(pairs_task, "_usual_count", lambda scenario: counted.append(scenario) or 2)
    scenario = PairsScenario(num_links=4)
    evaluate(scenario, episodes=1, schedulers=["greedy"])
    assert not counted
    result = evaluate(scenario, episodes=1, schedulers=["strongest_links"])
    assert result["strongest_links"].settings == {"count": 2}
