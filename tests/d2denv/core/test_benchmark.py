import dataclasses
import inspect
import json
import sys

import numpy as np
import pytest
import tiny_benchmarks
from gymnasium.utils.seeding import np_random
from samples import ROOT
from tiny_benchmarks import TOOL, declare, make

import d2denv
from d2denv import baselines, load_benchmark
from d2denv.baselines import export
from d2denv.baselines.evaluation import evaluate, tuning
from d2denv.baselines.evaluation.plan import plan_evaluation
from d2denv.console.workers import Workers
from d2denv.core.benchmark import Declaration, declarations, read_arrays
from d2denv.model import seeds
from d2denv.model.registry import load

SHIPPED = declarations()
PROVEN = [
    name
    for name, one in SHIPPED.items()
    if read_arrays(one.path.with_suffix(".npz"))["proven"].any()
]
PAIRS = "D2DPairs-v0", {"num_links": 8, "field_side_m": 400}


def is_quick(declared):
    is_larger = {"num_users", "num_pairs"} & declared.keywords.keys()
    return declared.scenario.delivery.phases_per_episode == 1 and not is_larger


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (not is_quick(one))) for n, one in SHIPPED.items()],
)
def test_every_shipped_solution_earns_its_value(name):
    benchmark = load_benchmark(name)
    env = benchmark.make_env()
    values = [benchmark.play(env, *numbered) for numbered in enumerate(benchmark.solutions)]
    np.testing.assert_allclose(values, benchmark.best_values, rtol=1e-9)
    assert len(values) == benchmark.instances
    gaps = benchmark.bounds / benchmark.best_values - 1.0
    assert (gaps >= 0.0).all()
    assert (gaps[benchmark.proven] < 3e-9).all()
    assert benchmark.solutions[0, 0].astype(env.action_space.dtype) in env.action_space


@pytest.mark.slow
@pytest.mark.parametrize("name", PROVEN)
def test_a_sample_of_the_optima_is_proven_again(name):
    benchmark = load_benchmark(name)
    env = benchmark.make_env()
    for index in np.flatnonzero(benchmark.proven)[::50][:8].tolist():
        env.reset(seed=benchmark.seeds[index])
        actions, _, proven = load(benchmark.search or TOOL["exact_search"])(env, None, None)
        assert proven
        assert benchmark.play(env, index, actions) == pytest.approx(
            benchmark.best_values[index], rel=2e-9
        )


def test_every_task_has_a_benchmark_and_all_are_finished_and_small():
    tasks = {path.parent for path in ROOT.glob("d2denv/tasks/*/__init__.py")}
    assert {one.path.parents[1] for one in SHIPPED.values()} == tasks
    assert declarations(with_unfinished=True).keys() == SHIPPED.keys()
    assert sum(path.stat().st_size for path in ROOT.glob("d2denv/tasks/*/benchmarks/*")) < 2e6


def test_the_problems_are_those_of_the_seeds_and_an_unknown_name_lists_the_known():
    benchmark = load_benchmark("cache-fading")
    env = d2denv.D2DCacheEnv(fading="rayleigh", shadowing_db=8)
    env.reset(seed=7)
    assert benchmark.scenario == env.scenario
    assert benchmark.problems[7] == env.problem
    assert baselines.exhaustive_search(env.problem).value == pytest.approx(benchmark.best_values[7])
    with pytest.raises(ValueError, match="read-only"):
        benchmark.best_values[0] = 0.0
    with pytest.raises(ValueError, match=r"did you mean 'pairs-50'.*cache-300, "):
        load_benchmark("pairs50")


@pytest.fixture
def small(tmp_path, monkeypatch):
    declare(tmp_path, monkeypatch, "small", *PAIRS)
    return make("small")


def test_the_checksum_tolerates_the_last_bits_and_no_more(small, monkeypatch):
    stored = read_arrays(small.path.with_suffix(".npz"))["fingerprints"]

    def check_with(**keywords):
        """Stands for a platform, or a later version, that computes the gains otherwise."""
        env = d2denv.env_record(small.env_id).make("single", **small.keywords | keywords)
        monkeypatch.setattr(Declaration, "make_env", lambda _: env)
        small.check_instances(stored)

    check_with(antenna_gain_db=2.5 + 1e-11, carrier_hz=2.4e9 * (1 + 1e-12))
    assert not np.array_equal(small.draw_fingerprints(), stored)
    for changed in ({"antenna_gain_db": 2.501}, {"noise_dbm_per_hz": -169.01}, {"gap_db": 6.001}):
        with pytest.raises(ValueError, match="differ from the published"):
            check_with(**changed)


def test_an_episode_is_checked_to_its_end(tmp_path, monkeypatch):
    keywords = {"num_users": 30, "cell_side_m": 300, "phases_per_episode": 20}
    path = declare(tmp_path, monkeypatch, "slow", "D2DCachePlacement-v0", keywords, 2)
    declared = Declaration.read(path)
    drifting = dataclasses.replace(declared, keywords=keywords | {"popularity_drift": 0.05})
    with pytest.raises(ValueError, match="differ from the published"):
        drifting.check_instances(declared.draw_fingerprints())


@pytest.mark.parametrize("change", [{"instances": 5}, {"keywords": {"num_links": 8}}], ids=str)
def test_a_published_benchmark_cannot_be_changed(small, change):
    before = small.path.with_suffix(".npz").read_bytes()
    small.path.write_text(json.dumps(json.loads(small.path.read_text()) | change))
    with pytest.raises(ValueError, match="a different one needs a new name"):
        make("small", "--again", 1)
    with pytest.raises(ValueError, match="a different one needs a new name"):
        d2denv.core.benchmark._checked_arrays.__wrapped__(small.path)
    assert small.path.with_suffix(".npz").read_bytes() == before


def test_a_stopped_search_resumes_and_is_published_only_when_whole(tmp_path, monkeypatch):
    declare(tmp_path, monkeypatch, "poor", *PAIRS, search="tiny_benchmarks:all_on")
    all_on, calls = tiny_benchmarks.all_on, []

    def stopping(*arguments):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return all_on(*arguments)

    monkeypatch.setattr(tiny_benchmarks, "all_on", stopping)
    with pytest.raises(KeyboardInterrupt):
        make("poor")
    assert declarations() == {}
    assert np.isfinite(make("poor").best_values).all()
    assert len(calls) == 7


def test_only_better_solutions_are_taken_and_a_broken_proof_is_refused(small, monkeypatch):
    declare(small.path.parents[2], monkeypatch, "poor", *PAIRS, search="tiny_benchmarks:all_on")
    poor = make("poor")
    sent = small.path.parents[2] / "sent.json"
    document = evaluate(benchmark="poor", schedulers=[]).to_dict()

    def take(solutions, checksum=poor.checksum):
        listed = [
            {"instance": i, "actions": one.tolist()}
            for i, one in zip([1, 4], solutions, strict=True)
        ]
        record = {"name": "poor", "checksum": checksum, "better_solutions": listed}
        sent.write_text(json.dumps(document | {"benchmark": record}))
        return make("poor", "--take", sent)

    better = take([small.solutions[1], 0 * small.solutions[4]])
    assert better.checksum == poor.checksum
    assert np.flatnonzero(better.best_values != poor.best_values).tolist() == [1]
    assert better.best_values[1] == small.best_values[1]
    with pytest.raises(ValueError, match="is not a result on benchmark poor"):
        take(small.solutions[[1, 4]], "0" * 16)
    with pytest.raises(ValueError, match="action"):
        take(small.solutions[[1, 4]] * 1.5)
    with pytest.raises(ValueError, match="a proof or the environment is wrong"):
        TOOL["Solutions"](better).offer(4, small.solutions[4], poor.best_values[4])


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("power-50", {"num_links": 4, "field_side_m": 150}),
        ("fair-30", {"num_links": 3, "field_side_m": 70, "phases_per_episode": 4}),
        ("placement-drift", {"num_users": 40, "popularity_drift": 0.1, "phases_per_episode": 15}),
    ],
)
@pytest.mark.slow
def test_the_long_searches_lie_between_random_actions_and_their_bounds(
    name, keywords, tmp_path, monkeypatch
):
    like = SHIPPED[name]
    fields = {"search": like.search, "score_attribute": like.score_attribute}
    declare(tmp_path, monkeypatch, "small", like.env_id, keywords, 2, **fields)
    benchmark = make("small")
    env = benchmark.make_env()
    env.action_space.seed(0)
    for index, solution in enumerate(benchmark.solutions):
        tries = ([env.action_space.sample() for _ in solution] for _ in range(300))
        best_try = max(benchmark.play(env, index, actions) for actions in tries)
        assert best_try <= benchmark.best_values[index] * (1 + 1e-9)
        assert benchmark.best_values[index] <= benchmark.bounds[index]
    if not benchmark.is_one_step:
        with pytest.raises(ValueError, match="is an episode of"):
            _ = benchmark.problems


LAST_SEED = max(one.seeds[-1] for one in SHIPPED.values())


def test_no_other_range_of_seeds_reaches_a_benchmark():
    runs = [(seed, start) for seed in (0, 1, seeds.MAX_SEED) for start in (0, 1, 2, 4, 2**40)]
    firsts = [seeds.training_seed(*run) for run in runs]
    firsts += [seeds.tuning_seeds(1)[0], seeds.validation_seeds(1)[0]]
    assert min(*firsts, seeds.evaluation_seeds(1, 1)[0]) > LAST_SEED
    with pytest.raises(ValueError, match="seed"):
        seeds.training_seed(-1)


@pytest.fixture(scope="module")
def benchmark_keys():
    return {seeds.next_key(np_random(seed)[0]) for seed in range(LAST_SEED + 1)}


@pytest.fixture
def drawn_keys(monkeypatch):
    """The key of each episode that any simulator starts. A key determines its episode."""
    keys = set()

    def recording(start):
        def recorded(self, drawn, *arguments, **keywords):
            keys.update(np.ravel(drawn).tolist())
            return start(self, drawn, *arguments, **keywords)

        return recorded

    for one in SHIPPED.values():
        one.make_env()  # this imports its simulator
    modules = [module for name, module in sys.modules.items() if name.startswith("d2denv.")]
    defined = (one for module in modules for one in vars(module).values())
    for kind in {one for one in defined if isinstance(one, type)}:
        start = vars(kind).get("start")
        if inspect.isfunction(start) and "keys" in inspect.signature(start).parameters:
            monkeypatch.setattr(kind, "start", recording(start))
    return keys


@pytest.mark.parametrize("env_id", {one.env_id: None for one in SHIPPED.values()})
def test_the_recorded_keys_show_a_benchmarks_instance(env_id, drawn_keys, benchmark_keys):
    d2denv.env_record(env_id).make("single").reset(seed=LAST_SEED)
    assert len(drawn_keys & benchmark_keys) == 1


@pytest.mark.parametrize(
    "flags", ["", "--seed 1 --phases-per-episode 2", "--env D2DPairs-v0 --num-links 5 --seed 0"]
)
def test_no_ordinary_export_draws_an_instance(flags, tmp_path, drawn_keys, benchmark_keys):
    export.main([str(tmp_path / "labels.npz"), "--phases", "4", *flags.split()])
    assert drawn_keys
    assert not drawn_keys & benchmark_keys


@pytest.mark.parametrize("seed", [0, 3])
def test_no_tuning_draws_an_instance(seed, drawn_keys, benchmark_keys):
    scenario = d2denv.Scenario(num_users=60)
    plan = plan_evaluation(scenario, seed=seed, schedulers=["itis_tuned"], tuning_episodes=3)
    trials = dataclasses.replace(plan.job, seeds=plan.folds[0].tuning, reference=None)
    tuning.tune(trials, Workers(), "")
    assert drawn_keys
    assert not drawn_keys & benchmark_keys


_PPO = "--width 16 --depth 1 --phases-per-update 4 --tries 2 --timesteps 100"
_DIRECT = "--width 16 --depth 2 --links-per-update 40 --timesteps 30 --num-links 6"
_PLACEMENT = "--env D2DCachePlacement-v0 --width 16 --num-users 20 --phases-per-episode 40"
RECIPES = [
    f"{_PPO} --num-users 100",
    f"{_PPO} --sequential --warm-start-phases 20 --num-users 100",
    f"{_PPO} --mix {ROOT / 'examples/pairs_mix.toml'} --env D2DPairs-v0 --seed 1",
    "--policy stock --num-users 20 --timesteps 1",
    "--policy stock --sequential --num-users 20 --timesteps 1 --seed 2",
    f"{_DIRECT} --env D2DPairsContinuous-v0",
    f"{_DIRECT} --env D2DPairsFair-v0 --phases-per-episode 8",
    f"{_PPO} --env D2DUnderlay-v0 --mix {ROOT / 'examples/underlay_mix.toml'}",
    f"{_PLACEMENT} --timesteps 400",
    f"{_PLACEMENT} --memory --forecast-phases 40 --timesteps 400",
]


@pytest.mark.slow
@pytest.mark.parametrize("flags", RECIPES)
def test_no_training_draws_an_instance(flags, tmp_path, drawn_keys, benchmark_keys):
    from d2denv.agents import train

    train.main([*flags.split(), "--validation-phases", "4", "--out", str(tmp_path)])
    train.main(["--resume", "--out", str(tmp_path), "--timesteps", "500"])
    assert drawn_keys
    assert not drawn_keys & benchmark_keys
