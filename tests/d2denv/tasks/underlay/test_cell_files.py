"""Files of underlay cells."""

import itertools
import pickle

import gymnasium as gym
import h5py
import numpy as np
import pytest
import scipy.io
import underlay_reference as reference

from d2denv import UnderlayProblem, UnderlayScenario
from d2denv.baselines import evaluate, schedule
from d2denv.baselines.evaluation import sweep
from d2denv.readers import ReaderNote
from d2denv.tasks.underlay.data_sets import read_cells

ID = "D2DUnderlay-v0"
pytestmark = pytest.mark.filterwarnings("error::d2denv.readers.ReaderNote")


def drawn(count=5, pairs=3, bands=2):
    """The problems, and their arrays stacked along a first axis."""
    rng = np.random.default_rng(0)
    cells = [reference.draw_cell(rng, pairs, bands) for _ in range(count)]
    stacked = {name: np.array([cell[name] for cell in cells]) for name in cells[0]}
    return [UnderlayProblem(**cell) for cell in cells], stacked


def saved(path, arrays):
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    else:
        with h5py.File(path, "w") as file:
            file.create_group("cells").update(arrays)
    return path


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
@pytest.mark.parametrize("sizes", [(5, 3, 2), (5, 3, 1), (1, 3, 2), (4, 1, 2), (3, 3, 3)])
def test_every_format_and_order_of_axes_gives_the_cells(tmp_path, suffix, sizes):
    problems, first = drawn(*sizes)
    last = {name: np.moveaxis(array, 0, -1) for name, array in first.items()}
    single = {name: array[0] for name, array in first.items()}
    for axis, arrays in (("first", first), ("last", last)):
        path = saved(tmp_path / f"{axis}{suffix}", arrays)
        assert list(read_cells(path, axis=axis if sizes == (3, 3, 3) else None)) == problems
    assert list(read_cells(saved(tmp_path / f"one{suffix}", single))) == problems[:1]


def test_an_environment_plays_a_file_a_folder_or_a_slice(tmp_path):
    problems, arrays = drawn()
    path = saved(tmp_path / "cells.npz", arrays)
    for given, start in ((path, 0), (tmp_path, 0), (read_cells(path)[3:], 3)):
        envs = pickle.loads(pickle.dumps(gym.make_vec(ID, 40, problems=given)))
        envs.reset(seed=0)
        indices = [start + index for index in envs.get_attr("problem_index")]
        assert set(indices) == set(range(start, 5))
        assert envs.problems == [problems[index] for index in indices]


@pytest.mark.parametrize(
    ("write", "option"),
    [
        (lambda gain: 10 * np.log10(gain), "db"),
        (lambda gain: -10 * np.log10(gain), "loss_db"),
        (lambda gain: gain.mT if gain.ndim == 4 else gain, "transpose"),
    ],
)
def test_the_options_convert_all_arrays(tmp_path, write, option):
    problems, arrays = drawn()
    path = saved(tmp_path / "cells.npz", {name: write(array) for name, array in arrays.items()})
    read = read_cells(path, **{option: True})[4]
    assert np.allclose(read.all_gains, problems[4].all_gains, rtol=1e-12, atol=0)


def test_a_set_keyword_beats_the_file_which_beats_a_default(tmp_path):
    budget = {"noise_w": np.arange(1, 6) * 1e-15, "power_levels_w": [0.1, 0.2]}
    path = saved(tmp_path / "cells.mat", drawn()[1] | budget | {"cellular_weight": 3})
    with pytest.warns(ReaderNote) as notes:
        env = gym.make(ID, problems=path, cellular_weight=0.5, cellular_power_dbm=20).unwrapped
    endings = [str(note.message).rpartition("; ")[2] for note in notes]
    assert {"its noise_w is used", "the keyword cellular_weight is used"} <= set(endings)
    env.reset(seed=0)
    noise_w = budget["noise_w"][env.problem_index]
    assert np.allclose(env.problem.budget, [noise_w, 0.1, 10**0.5, 0.5, 0.1, 0.2], atol=0)


def test_a_sweep_is_labelled_with_the_values_that_were_played(tmp_path):
    path = saved(tmp_path / "cells.npz", drawn()[1] | {"cellular_weight": [3] * 5})
    options = {"problems": path, "schedulers": ["greedy"]}
    with pytest.warns(ReaderNote), pytest.raises(ValueError, match="the sweep has already"):
        sweep("cellular_weight", [1, 3], UnderlayScenario(), **options)
    with pytest.warns(ReaderNote):
        result = sweep("cellular_weight", [0, 1], UnderlayScenario(), **options)
    assert result.values == [0, 3]  # at the keyword's default, the file's value is played
    for weight, evaluation in zip(result.values, result.evaluations, strict=True):
        row = evaluation["greedy"]
        d2d_rate, cellular_rate = (row.measure(f"{side}_rate")[0] for side in ("d2d", "cellular"))
        assert np.mean(row.rewards) == pytest.approx(d2d_rate + weight * cellular_rate)


def test_files_with_different_budgets_keep_them(tmp_path):
    for weight in (2, 3):
        saved(tmp_path / f"{weight}.npz", drawn(1)[1] | {"cellular_weight": weight})
    with pytest.warns(ReaderNote):
        envs = gym.make_vec(ID, 20, problems=tmp_path)
    with pytest.warns(ReaderNote):
        envs.scenario = envs.scenario.with_keywords(csi_error_db=1)
    envs.reset(seed=0)
    assert {problem.cellular_weight for problem in envs.problems} == {2, 3}


def test_the_readers_scenario_lasts_and_an_environments_can_be_undone(tmp_path):
    cells = read_cells(saved(tmp_path / "cells.npz", drawn()[1]), UnderlayScenario(noise_dbm=-90))
    env = gym.make(ID, problems=cells, cellular_weight=2).unwrapped
    for weight in (2, 1):
        env.scenario = env.scenario.with_keywords(cellular_weight=weight)
        env.reset(seed=0)
        assert (env.problem.noise_w * 1e12, env.problem.cellular_weight) == pytest.approx(
            (1, weight)
        )


@pytest.mark.parametrize(
    ("name", "write", "options", "message"),
    [
        ("uplink_gain", None, {}, "it lacks uplink_gain"),
        ("gain", lambda gain: gain[:, :, :, :1], {}, r"gain has the shape \(5, 2, 3, 1\)"),
        ("gain", lambda _: np.ones((5, 3, 3, 3)), {}, "--axis first"),
        ("station_gain", lambda gain: gain.mT, {}, r"must have shape \(5, 2, 3\)"),
        ("station_gain", lambda gain: gain[0], {}, r"must have shape \(5, 2, 3\)"),
        ("cellular_gain", np.log10, {}, r"cell 0, cellular_gain\[0, 0\].* pass --db"),
        ("uplink_gain", lambda gain: -10 * np.log10(gain), {}, "half of uplink_gain.*--loss-db"),
        ("gain", lambda gain: gain, {"db": True}, "linear gains take no flag"),
        ("gain", lambda gain: gain * np.nan, {}, "nan is not a gain"),
        ("gain", lambda gain: gain, {"variable": "gain"}, "--variable has no effect"),
        ("noise_w", lambda _: -114, {}, "cell 0: noise_w must be"),
        ("noise_w", lambda _: [1, 2], {}, r"noise_w must have shape \(5,\)"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, name, write, options, message):
    arrays = drawn()[1]
    given = arrays.pop(name, None)
    path = saved(tmp_path / "cells.npz", arrays | ({name: write(given)} if write else {}))
    with pytest.raises(ValueError, match=message):
        gym.make(ID, problems=read_cells(path, **options))


def test_the_commands_score_a_file_or_say_that_they_cannot(tmp_path, capsys):
    problems, arrays = drawn()
    in_db = {name: 10 * np.log10(array) for name, array in arrays.items()}
    path = str(saved(tmp_path / "cells.mat", in_db))
    flags = ["--problems", path, "--db", "--slice", "1:", "--schedulers", "greedy", "--jobs", "1"]
    evaluate.main(["--env", ID, *flags])
    actions = list(itertools.product(range(7), repeat=3))
    optimum = np.mean([problem.rewards(actions).max() for problem in problems[1:]])
    assert f"The optimum is {optimum:.2f} " in capsys.readouterr().out
    with pytest.raises(SystemExit):
        schedule.main([path, "--env", ID])
    assert f"does not serve {ID}; --env may be D2DCache-v0" in capsys.readouterr().err
