"""Training on the underlay, by train.py and by SB3, and scoring what was trained."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from samples import python
from stable_baselines3 import PPO
from underlay_reference import draw_cell

from d2denv import UnderlayScenario
from d2denv.agents import PolicyAgent, load_agent, train
from d2denv.agents.curves import read_curves
from d2denv.agents.underlay import trainer
from d2denv.agents.underlay.task import central_sizes, parallel_keywords, shared_sizes
from d2denv.baselines.evaluation import evaluate
from d2denv.baselines.evaluation.caveats import caveats_of_seeds
from d2denv.multiagent import parallel_env
from d2denv.tasks.underlay.problem import GAIN_NAMES
from d2denv.wrappers import FlatObservation

ID = "D2DUnderlay-v0"
TINY = f"--env {ID} --width 16 --depth 1 --phases-per-update 2 --checkpoints 1 --timesteps 8"


@pytest.mark.slow
def test_it_learns_from_random_weights(tmp_path):
    flags = f"--env {ID} --timesteps 15000 --validation-phases 40 --checkpoints 1 --out"
    train.main([*flags.split(), str(tmp_path)])
    first, last = read_curves(tmp_path)[0].rewards
    assert first < last / 2
    result = evaluate(UnderlayScenario(), episodes=60, schedulers=[], agents={"new": tmp_path})
    assert result["new"].percent_of_reference > 97


@pytest.mark.slow
@pytest.mark.parametrize(
    "source", ["--problems cells.npz", "--generator own_cells:draw --num-pairs 3 --num-bands 2"]
)
def test_it_trains_on_a_users_cells(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    cells = [draw_cell(np.random.default_rng(seed), 3, 2).values() for seed in range(10)]
    np.savez("cells.npz", **dict(zip(GAIN_NAMES, zip(*cells, strict=True), strict=True)))
    (tmp_path / "own_cells.py").write_text(
        "from d2denv import UnderlayProblem\nfrom underlay_reference import draw_cell\n"
        "def draw(rng): return UnderlayProblem(*draw_cell(rng, 3, 2).values())"
    )
    train.main(f"{TINY} {source} --validation-phases 2 --out run".split())
    train.main(["--resume", "--out", "run", "--timesteps", "16"])
    assert load_agent("run").description["steps"] == 16


@pytest.mark.slow
def test_training_shows_the_policy_only_the_estimates(tmp_path, monkeypatch):
    true, seen = [], []
    started, decide = trainer._started, trainer.decide_in_turn

    def note_true(*arguments):
        batch = started(*arguments)
        true[:] = [batch.problem(row, use_estimates=False) for row in batch.rows]
        return batch

    def note_seen(problems, *arguments):
        seen[:] = problems
        return decide(problems, *arguments)

    monkeypatch.setattr(trainer, "_started", note_true)
    monkeypatch.setattr(trainer, "decide_in_turn", note_seen)
    train.main([*f"{TINY} --csi-error-db 4 --validation-phases 2 --out".split(), str(tmp_path)])
    error_db = 10 * np.log10(seen[0].gain / true[0].gain)
    assert error_db.std() == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize(("bands", "levels", "neighbours"), [(4, 3, 4), (2, 1, 0), (5, 4, 11)])
def test_the_spaces_are_recognised(bands, levels, neighbours):
    keywords = {"num_pairs": 3, "num_bands": bands, "power_levels_dbm": tuple(range(levels))}
    for env in (gym.make(ID, **keywords), FlatObservation(gym.make(ID, **keywords))):
        sizes = central_sizes(env.observation_space, env.action_space)
        assert sizes == {"num_pairs": 3, "num_bands": bands}
    team = parallel_env(env_id=ID, neighbours=neighbours, **keywords)
    view = team.observation_space("pair_0")
    assert shared_sizes(view, team.action_space("pair_0")) is not None
    assert parallel_keywords(view, UnderlayScenario(**keywords)) == {"neighbours": neighbours}
    other = gym.make("D2DCachePlacement-v0", num_users=5)
    assert central_sizes(other.observation_space, other.action_space) is None


def test_a_central_zip_earns_what_it_earns_in_its_environment(tmp_path):
    env = gym.make(ID, num_pairs=3, num_bands=2)
    model = PPO("MultiInputPolicy", env, seed=0)
    model.save(tmp_path / "model.zip")
    action, _ = model.predict(env.reset(seed=0)[0], deterministic=True)
    options = {"episodes": 1, "schedulers": [], "agents": {"m": tmp_path / "model.zip"}}
    result = evaluate(UnderlayScenario(num_pairs=3, num_bands=2), **options)
    assert result["m"].throughput == pytest.approx(env.step(action)[1])
    with pytest.raises(ValueError, match="needs num_pairs=3 and num_bands=2"):
        evaluate(UnderlayScenario(), **options)


@pytest.mark.slow
def test_the_shared_policy_example_learns_and_fits_any_number_of_pairs(tmp_path):
    done = python("examples/underlay_shared_policy.py", 0, 100_000, tmp_path)
    assert done.returncode == 0, done.stderr
    options = {"episodes": 40, "schedulers": [], "agents": {"shared": tmp_path}}
    assert evaluate(UnderlayScenario(num_pairs=10), **options)["shared"].percent_of_reference > 80
    with pytest.raises(ValueError, match="sizes of its training"):
        evaluate(UnderlayScenario(num_bands=5), **options)


def test_seeds_whose_policy_class_came_from_a_script_are_one_method():
    def agent(name):
        return PolicyAgent(type(name, (), {"__call__": lambda *_: 0})())

    rows = [SimpleNamespace(training_steps=None, rewards=[reward]) for reward in (1, 2)]
    assert caveats_of_seeds([agent("BandPolicy"), agent("BandPolicy")], rows) == ()
    assert "kind of model" in caveats_of_seeds([agent("BandPolicy"), agent("Other")], rows)[0]
