"""Exports of underlay cells read back, and answers to them are scored."""

import numpy as np
import pytest
import scipy.io

from d2denv import UnderlayProblem, UnderlayScenario, load_benchmark
from d2denv.agents import ScoreWarning
from d2denv.baselines import export, underlay
from d2denv.baselines.evaluation import evaluate

SMALL = UnderlayScenario(num_pairs=4, num_bands=2)


def exported(path, flags):
    export.main([str(path), "--env", "D2DUnderlay-v0", *flags.split()])
    return path


@pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("a.npz", "--phases 3 --num-pairs 3 --num-bands 3 --csi-error-db 3"),
        ("a.h5", "--phases 2 --num-pairs 4 --cellular-weight 2 --noise-dbm -100"),
        ("a.mat", "--phases 3 --num-pairs 2 --num-bands 1 --power-levels-dbm 10"),
        ("a.mat", "--phases 1 --num-pairs 3 --num-bands 2"),
    ],
)
def test_the_labels_are_the_optimum_of_the_cells_read_back(tmp_path, name, flags):
    path = exported(tmp_path / name, flags)
    answers = {"best": f"{path}:best"}
    result = evaluate(
        env_id=SMALL.env_id, problems=path, schedulers=["exhaustive"], answers=answers
    )
    assert result["best"].rewards == pytest.approx(result["exhaustive"].rewards, rel=1e-12)


def test_a_solver_needs_only_the_file_and_gets_no_true_gain(tmp_path):
    flags = "--for-answers --phases 5 --num-pairs 4 --num-bands 2 --csi-error-db 3 --noise-dbm -105"
    saved = scipy.io.loadmat(exported(tmp_path / "a.mat", flags))
    gains = ["gain", "station_gain", "cellular_gain", "uplink_gain"]
    assert not saved.keys() & {*gains, "best", "reward", "upper_bound"}
    scalars = ["noise_w", "cellular_power_w", "min_cellular_sinr", "cellular_weight"]
    rows = [
        underlay.greedy(
            UnderlayProblem(
                *(saved[f"estimated_{name}"][cell] for name in gains),
                power_levels_w=saved["power_levels_w"][cell],
                **{name: saved[name][cell, 0] for name in scalars},
            )
        )
        for cell in range(5)
    ]
    scipy.io.savemat(
        tmp_path / "b.mat", {"x": np.array(rows, float), "instance_id": saved["instance_id"]}
    )
    scenario = SMALL.with_keywords(csi_error_db=3, noise_dbm=-105)
    result = evaluate(
        scenario, episodes=5, schedulers=["greedy"], answers={"mine": tmp_path / "b.mat"}
    )
    assert result["mine"].rewards == result["greedy"].rewards
    assert result["mine"].percent_repaired == result["greedy"].percent_repaired


@pytest.mark.parametrize(
    ("entry", "cause"), [(7, "0 to 6, got 7.* counted from 0"), (0.2, "whole"), (True, "no band")]
)
def test_entries_that_are_no_action(entry, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate(SMALL, episodes=2, answers={"mine": np.full((2, 4), entry)})


def test_a_replay_of_actions_is_marked():
    class Replay:
        def __init__(self):
            self.rows = iter(np.arange(20).reshape(5, 4) % 7)

        def __call__(self, problem):
            return next(self.rows)

    with pytest.warns(ScoreWarning, match="--answers"):
        evaluate(SMALL, episodes=5, schedulers=[], agents={"mine": Replay()})


@pytest.mark.slow
def test_a_benchmark_is_exported_without_solutions_in_the_order_of_its_answers(tmp_path):
    export.main([str(tmp_path / "a.npz"), "--benchmark", "underlay-12x4"])
    saved = np.load(tmp_path / "a.npz")
    assert not set(saved) & {"best", "reward", "upper_bound", "power_w", "sinr"}
    benchmark = load_benchmark("underlay-12x4")
    np.savez(tmp_path / "b.npz", x=benchmark.solutions[:, 0], instance_id=saved["instance_id"])
    options = {"schedulers": [], "answers": {"best": tmp_path / "b.npz"}}
    named = evaluate(benchmark=benchmark.name, **options)["best"]
    assert (named.rewards, named.caveats) == (pytest.approx(benchmark.best_values), ())
    read_back = evaluate(env_id=SMALL.env_id, problems=tmp_path / "a.npz", episodes=3, **options)
    assert read_back["best"].rewards == named.rewards[:3]
