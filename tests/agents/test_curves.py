"""Learning curves from our runs and from SB3, and pictures of them that do not mislead."""

import csv
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from samples import ROOT, refusal
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.monitor import Monitor

from d2denv.agents import train
from d2denv.agents.curves import Curve, main, plot_curves, read_curves


def drawn(axes):
    return {line.get_label(): line for line in axes.lines if line.get_label()[0] != "_"}


def test_the_mean_and_its_band_cover_only_what_all_seeds_reach():
    seeds = [Curve([0, 10], [0, 10]), Curve([0, 5, 20], [1, 7, 22]), Curve([2, 40], [7, 45])]
    with pytest.warns(UserWarning, match="ends with its shortest seed, at 10 steps"):
        [axes] = plot_curves({"m": seeds, "one": Curve([0, 0, 5], [1, 8, 9])}).axes
    mean, single = drawn(axes).values()
    assert list(drawn(axes)) == ["m (3 seeds)", "one (1 seed, no band, after a warm start)"]
    np.testing.assert_allclose(mean.get_xydata(), [[2, 12.4 / 3], [5, 22 / 3], [10, 37 / 3]])
    assert single.get_xydata().tolist() == [[0, 8], [5, 9]]
    [band] = axes.collections
    half = 4.302653 * np.std([10, 12, 15], ddof=1) / 3**0.5
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(37 / 3 + half)
    assert max(line.get_xdata()[-1] for line in axes.lines) == 40


def test_curves_that_do_not_belong_together():
    rate, links = (Curve([0, 1], [1, 2], unit=unit) for unit in ("bit/s/Hz", "links"))
    here, there = (Curve([0, 1], [1, 2], validation=name) for name in "ab")
    for cause, methods, options in [
        ("different units", {"m": [rate, links]}, {}),
        ("label each", {"m": [here, there]}, {}),
        ("share no range", {"m": [Curve([0], [1]), Curve([1], [1])]}, {}),
        ("does not record its seconds", {"m": rate}, {"x": "seconds"}),
        ("a reference has no unit", {"a": rate, "b": links}, {"references": {"greedy": 1}}),
        ("at least one curve", {"m": []}, {}),
    ]:
        with pytest.raises(ValueError, match=cause):
            plot_curves(methods, **options)
    for cause, methods in {
        "may not be comparable": {"a": here, "b": there},
        "given twice": {"m": [rate, rate]},
    }.items():
        with pytest.warns(UserWarning, match=cause):
            plot_curves(methods)


def test_sb3s_file_shares_a_panel_with_ours_only_once_its_unit_is_given(tmp_path, capsys):
    env = Monitor(gym.make("D2DPairs-v0", num_links=3))
    callback = EvalCallback(env, eval_freq=4, n_eval_episodes=3, log_path=tmp_path / "lr=1/0")
    model = PPO("MultiInputPolicy", gym.make("D2DPairs-v0", num_links=3), n_steps=8, batch_size=8)
    model.learn(8, callback)
    [curve] = read_curves(tmp_path / "lr=1")
    assert list(curve.steps) == [4, 8]
    assert curve.rewards[-1] == pytest.approx(callback.last_mean_reward)
    (tmp_path / "ours.csv").write_text("steps,reward,unit\n0,1,bit/s/Hz\n9,2,bit/s/Hz\n")
    methods = {"sb3": curve, "ours": tmp_path / "ours.csv"}
    with pytest.warns(UserWarning, match="--unit"):
        assert [len(drawn(axes)) for axes in plot_curves(methods).axes] == [1, 1]
    paths = [str(tmp_path / "lr=1"), f"$ours^={tmp_path / 'ours.csv'}"]
    flags = "--unit bit/s/Hz --log-x --reference greedy=3 --out"
    main([*paths, *flags.split(), str(tmp_path / "curves.svg")])
    assert "note" not in capsys.readouterr().err
    assert "greedy" in (tmp_path / "curves.svg").read_text("utf-8")


@pytest.mark.parametrize("release", [pytest.param("d17ff49", marks=pytest.mark.slow), "463ff6f"])
def test_a_run_of_an_earlier_release_has_its_whole_curve(release, tmp_path):
    folder = shutil.copytree(ROOT / "tests/releases" / release / "run", tmp_path / "run")
    earlier = torch.load(folder / "checkpoint.pt", weights_only=True)["history"]
    assert list(read_curves(folder)[0].rewards) == [point["reward"] for point in earlier]
    train.main(["--out", str(folder), "--resume", "--timesteps", str(earlier[-1]["steps"] + 1)])
    with (folder / "learning_curve.csv").open() as file:
        *old, new = csv.DictReader(file)
    assert [{key: float(row[key]) for key in earlier[0]} for row in old] == earlier
    assert (new["format_version"], new["unit"], new["reference"]) == ("1", "bit/s/Hz", "optimum")
    assert int(new["steps"]) > earlier[-1]["steps"]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "step,r\n1,2", "columns steps and reward"),
        ("a.csv", "steps,reward\n1,nan", "finite"),
        ("a.csv", "steps,reward\n1,2\n3", "could not convert"),
        ("a.csv", "steps,reward\n5,1\n0,1", "never fall"),
        ("a.csv", "steps,reward,seed\n0,1,0\n0,1,1", "differ in seed"),
        ("a.csv", "steps,reward,format_version\n0,1,2", "later d2denv"),
        ("evaluations.npz", "PK\x03\x04", "cannot be read"),
        ("evaluations.npz", "", "cannot be read"),
    ],
)
def test_bad_files(name, text, cause, tmp_path, capsys):
    (tmp_path / name).write_text(text)
    assert cause in refusal(main, capsys, tmp_path / name, "--out", tmp_path / "curves.png")


def test_a_seed_without_a_curve_is_not_left_out_silently(tmp_path):
    for name in ("seed-0", "seed-1"):
        (tmp_path / name).mkdir()
    (tmp_path / "seed-0/learning_curve.csv").write_text("steps,reward\n0,1\n")
    with pytest.warns(UserWarning, match="seed-1 holds no curve"):
        assert len(read_curves(tmp_path)) == 1


def test_bare_numbers_are_no_curve():
    with pytest.raises(ValueError, match=r"Curve\(steps, rewards\)"):
        plot_curves({"mine": ([0, 1], [2, 3])})
