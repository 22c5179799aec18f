"""Every release's programs still run, and all that it stored still opens. See pin.py."""

import csv
import dataclasses
import gzip
import hashlib
import importlib
import inspect
import json
import operator
import pickle
import re
import shutil
from pathlib import Path

import gymnasium as gym
import h5py
import numpy as np
import pytest
import recordings
import replay
import scipy.io
import stored
from gymnasium.envs.registration import EnvSpec
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from d2denv import agents, allocate_power, baselines
from d2denv.agents import load_agent, train
from d2denv.baselines import evaluate as evaluate_command
from d2denv.baselines import figures, schedule
from d2denv.baselines.evaluation import evaluate, load_evaluation, load_sweep
from d2denv.baselines.paper.points import _load as load_point
from d2denv.readers import read_problems

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


def having(pattern):
    """Parametrize `path` by the fixtures of every release that match."""
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda one: f"{one.parent.name}/{one.name}")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def read_json(path):
    return json.loads(path.read_text("utf-8"))


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_holds(old, new, where=""):
    """`new` has all of `old`, and maybe more keys. Times and versions may differ."""
    if isinstance(old, dict):
        for name, value in old.items():
            assert name in new, f"{where}/{name} is gone"
            if not name.startswith(
                ("decision_time_s", "versions", "d2denv_version", "format_version")
            ):
                assert_holds(value, new[name], f"{where}/{name}")
    elif isinstance(old, list):
        if old and isinstance(old[0], dict) and "name" in old[0]:
            return assert_holds(*({row["name"]: row for row in rows} for rows in (old, new)), where)
        for one, other in zip(old, new, strict=True):
            assert_holds(one, other, where)
    elif isinstance(old, float) or (isinstance(old, str) and re.fullmatch(r"-?\d[\d.e+-]*", old)):
        assert float(new) == pytest.approx(float(old), rel=1e-8, abs=1e-9), where
    else:
        assert new == old, where
    return None


def test_there_is_a_release():
    assert RELEASES


@pytest.mark.parametrize("scenario", recordings.SCENARIOS)
@pytest.mark.parametrize("recorder", recordings.RECORDERS)
def test_seeded_behaviour_of_the_first_release(recorder, scenario):
    with np.load(Path(__file__).parent / "d17ff49" / f"{recorder}.npz") as file:
        prefix = f"{scenario}:"
        pinned = {key.removeprefix(prefix): file[key] for key in file if key.startswith(prefix)}
    now = recordings.RECORDERS[recorder](recordings.SCENARIOS[scenario])
    assert pinned
    for path, old in pinned.items():
        assert now[path].dtype == old.dtype, path
        if old.dtype.kind == "f":  # the last bits of exp and log differ between C libraries
            rtol = 1e-6 if old.dtype == np.float32 else 1e-9
            atol = 1e-9 if path.endswith("reward") else 0.0  # some rewards are differences
            np.testing.assert_allclose(now[path], old, rtol, atol, err_msg=path)
        else:
            np.testing.assert_array_equal(now[path], old, path)


@having("cases.json.gz")
@pytest.mark.parametrize("kind", ["single", "batch", "pettingzoo", "decisions"])
def test_seeded_cases(path, kind, monkeypatch):
    monkeypatch.chdir(path.parent)
    cases = [one for one in json.loads(gzip.decompress(path.read_bytes())) if one["play"] == kind]
    assert cases
    for case in cases:
        now = replay.play(case)
        for name, (dtype, size, magnitude, weighted) in case.pop("gave").items():
            tolerance = (1e-7 if dtype == "<f4" else 1e-9) * (1.0 + magnitude)
            sums = [pytest.approx(one, rel=0, abs=tolerance) for one in (magnitude, weighted)]
            assert replay.summary(now[name]) == [dtype, size, *sums], (name, case)


def test_shipped_agents_keep_their_weights(release):
    for name, checksum in read_json(release / "interface.json").get("weights", {}).items():
        [path] = Path(agents.__file__).parent.rglob(f"{name}.safetensors")
        assert hashlib.sha256(path.read_bytes()).hexdigest() == checksum, name


def test_documented_names_keep_their_parameters_and_attributes(release):
    for name, entry in read_json(release / "interface.json")["names"].items():
        found = replay.resolve(name)
        for attribute in entry.get("attributes", ()):
            assert hasattr(found, attribute), f"{name}.{attribute}"
        if "parameters" in entry:
            now = inspect.signature(found).parameters
            old = dict(parameter.split(":") for parameter in entry["parameters"])
            by_position = [one for one, kind in old.items() if kind.startswith("POSITIONAL")]
            assert list(now)[: len(by_position)] == by_position, name
            assert old.items() <= {one: now[one].kind.name for one in now}.items(), name
            assert all(now[one].default is not inspect.Parameter.empty for one in now.keys() - old)


def test_commands_keep_their_flags(release, capsys):
    for script, flags in read_json(release / "interface.json")["flags"].items():
        with pytest.raises(SystemExit):
            replay.run_script(f"{script} --help")
        assert set(flags) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out)), script


def test_an_evaluation_keeps_its_keys_rows_and_numbers(release, tmp_path):
    saved = [tmp_path / "evaluation.json", tmp_path / "evaluation.csv"]
    flags = ["--episodes", "3", "--tuning-episodes", "2", "--num-users", "200"]
    evaluate_command.main([*flags, "--json", str(saved[0]), "--csv", str(saved[1])])
    assert_holds(read_json(release / saved[0].name), read_json(saved[0]))
    assert_holds(read_csv(release / saved[1].name), read_csv(saved[1]))


def test_a_schedule_keeps_its_keys_and_numbers(release, tmp_path):
    saved = [tmp_path / "schedule.json", tmp_path / "schedule.csv"]
    schedule.main([str(release / "users.csv"), "--json", str(saved[0]), "--csv", str(saved[1])])
    assert_holds(read_json(release / saved[0].name), read_json(saved[0]))
    assert_holds(read_csv(release / saved[1].name), read_csv(saved[1]))


def test_a_figure_keeps_its_columns_and_points(release, tmp_path):
    figures.main(["--quick", "--figure", "10", "--jobs", "1", "--out", str(tmp_path)])
    assert_holds(read_csv(release / "figure_10.csv"), read_csv(tmp_path / "figure_10.csv"))
    old = load_point(release / "sweep_point.npz")
    assert "throughput" in old
    assert any(
        all(np.allclose(load_point(path)[name], old[name], rtol=1e-9) for name in old)
        for path in (tmp_path / "points").iterdir()
    )


@having("evaluation*.json")
def test_a_saved_evaluation_opens_whole(path, tmp_path):
    assert_opens_whole(load_evaluation, path, tmp_path)


@having("sweep.json")
def test_a_saved_sweep_opens_whole(path, tmp_path):
    assert_opens_whole(load_sweep, path, tmp_path)


def assert_opens_whole(load, path, scratch):
    assert_holds(read_json(path), json.loads(json.dumps(load(path).to_dict())))
    load(path.with_suffix(".csv")).save_csv(scratch / "again.csv")
    assert_holds(read_csv(path.with_suffix(".csv")), read_csv(scratch / "again.csv"))


def read_variables(path):
    if path.suffix == ".mat":
        return {name: value for name, value in scipy.io.loadmat(path).items() if name[0] != "_"}
    with h5py.File(path) if path.suffix == ".h5" else np.load(path) as file:
        return {name: np.asarray(file[name][()]) for name in file}


@having("labels*")
def test_exported_labels_are_read_and_written_as_before(path, tmp_path, monkeypatch):
    old, problems = read_variables(path), read_problems(path)
    for problem, gain, size in zip(problems, old["gain"], old["num_links"].ravel(), strict=True):
        np.testing.assert_array_equal(problem.gain, gain[:size, :size])
    monkeypatch.chdir(tmp_path)
    replay.run_script(read_json(path.parent / "commands.json")[path.name])
    new = read_variables(tmp_path / path.name)
    assert_holds(*(json.loads(one.pop("scenario").item()) for one in (old, new)))
    for name in old.keys() - {"d2denv_version"}:
        assert new[name].dtype == old[name].dtype, name
        np.testing.assert_allclose(new[name], old[name], rtol=1e-9, err_msg=name)


def untuned_rewards(document):
    """Tuning may find better settings in a later release. The other rows are fixed."""
    return [
        {row["name"]: row["rewards"] for row in one["rows"] if not row["name"].endswith("_tuned")}
        for one in document.get("evaluations", [document])
    ]


@having("commands.json")
def test_evaluations_and_sweeps_give_the_rewards_that_they_gave(path, tmp_path, monkeypatch):
    shutil.copy(path.parent / "labels.npz", tmp_path)
    monkeypatch.chdir(tmp_path)
    for name, line in read_json(path).items():
        if name.endswith(".json"):
            old = untuned_rewards(read_json(path.parent / name))
            replay.run_script(f"{line} --schedulers {' '.join(old[0])}")
            assert_holds(old, untuned_rewards(read_json(tmp_path / name)), name)


def test_saved_models_earn_what_they_did(release):
    for name, pinned in read_json(release / "model_scores.json").items():
        env = gym.make(pinned.get("env_id", "D2DCache-v0"), **pinned["scenario"]).unwrapped
        episodes = len(pinned["rewards"])
        result = evaluate(
            env.scenario,
            episodes=episodes,
            tuning_episodes=1,
            time_limit_s=0,  # the reference's score is not pinned here
            schedulers=[],
            agents={"m": release / name},
        )
        assert result["m"].rewards == pytest.approx(pinned["rewards"], rel=1e-9), name
        assert sum(result["m"].rewards) > 0


@pytest.mark.parametrize(
    ("name", "algorithm", "env_id"),
    [("graph", PPO, "D2DCache-v0"), ("maskable_graph", MaskablePPO, "D2DCacheSequential-v0")],
)
def test_sb3_goes_on_training_a_zip(release, name, algorithm, env_id):
    model = algorithm.load(release / f"{name}.zip", gym.make(env_id, num_users=120))
    assert model.learn(64, reset_num_timesteps=False).num_timesteps == 256 + 64


@having("run*")
def test_a_checkpoint_resumes(path, tmp_path):
    folder = shutil.copytree(path, tmp_path / path.name)
    steps = load_agent(folder).description["steps"]
    train.main(["--out", str(folder), "--resume", "--timesteps", str(steps + 1)])
    assert steps < load_agent(folder).description["steps"] <= 2 * steps + 1000


def test_a_spec_and_pickles_open(release):
    env = gym.make(EnvSpec.from_json((release / "spec.json").read_text("utf-8"))).unwrapped
    old = pickle.loads((release / "objects.pickle").read_bytes())
    assert old["scenario"] == env.scenario == dataclasses.replace(old["scenario"])
    env.reset(seed=0)
    problem = old["problem"]
    np.testing.assert_allclose(problem.gain, env.problem.gain, rtol=1e-9)
    assert problem == problem.subset(np.ones(len(problem)))
    throughput = allocate_power(problem, baselines.greedy(problem)).throughput
    assert old["allocation"].throughput == pytest.approx(throughput)
    assert (old["search_result"].optimal_set() == baselines.exhaustive(problem)).all()
    env.reset(seed=0, options={"network": old["network"]})
    np.testing.assert_allclose(problem.gain, env.problem.gain, rtol=1e-9)
    assert env.reset(options={"network": old["named_network"]})[1]["self_hits"] == 1
    now = evaluate(episodes=2, schedulers=["greedy"])
    assert_holds(old["evaluation"].to_dict(), now.to_dict())


@having("commands.json")
def test_later_pickles_open(path):
    old = pickle.loads((path.parent / "objects.pickle").read_bytes())
    for spec, keywords, scenario in old["environments"]:
        env = gym.make(EnvSpec.from_json(spec))
        assert scenario == gym.make(env.spec.id, **keywords).unwrapped.scenario
        assert scenario.delivery == dataclasses.replace(scenario).delivery
        gym.make(env.spec.id, **scenario.keywords()).reset(seed=0)
    problem, result = old["full_power"]
    assert problem.power_control == "full"
    assert (result.optimal_set() == baselines.exhaustive(problem)).all()
    assert old["free_power"].throughput <= baselines.free_power(old["problem"]).throughput + 1e-9
    for name, saved in (old["evaluations"] | {"sweep.json": old["sweep"]}).items():
        assert_holds(read_json(path.parent / name), json.loads(json.dumps(saved.to_dict())))


@having("scenarios.pickle")
def test_pickled_scenarios_earn_what_they_did(path):
    for env_id, scenario, rewards in pickle.loads(path.read_bytes()):
        now = replay.single(env_id, scenario.keywords())["step/reward"]
        assert now.tolist() == pytest.approx(rewards, rel=1e-9, abs=1e-9), scenario


@having("paths.json")
def test_module_paths_that_stored_files_can_name_are_found(path):
    for name in read_json(path):
        module, _, attribute = name.partition(":")
        found = importlib.import_module(module)
        assert not attribute or callable(operator.attrgetter(attribute)(found)), name


def test_fixtures_hold_no_absolute_path(release):
    for path in filter(Path.is_file, release.rglob("*")):
        for data in stored.contents(path):
            assert not re.search(rb"(?<![\w./+])(/[a-z][\w.-]{2,}){2,}|site-packages", data), path
