import json
import pickle
import shutil

import pytest
from samples import drawn_problems

from d2denv import LinkProblem, Scenario
from d2denv.agents import load_agent
from d2denv.agents.placement.task import PLACEMENT_AGENTS
from d2denv.agents.tasks import SHIPPED_AGENTS, WEIGHTS_FOLDER
from d2denv.baselines.evaluation import evaluate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("users", "episodes", "one_step", "sequential"),
    [(300, 150, 99, 99.7), (100, 100, 97, 99), (600, 15, 97, 99)],
)
def test_shipped_agents_reach_their_scores(users, episodes, one_step, sequential):
    result = evaluate(
        Scenario(num_users=users),
        episodes=episodes,
        schedulers=["ppo", "ppo-sequential"],
        time_limit_s=None,
    )
    assert result["ppo"].percent_of_reference >= one_step
    assert result["ppo-sequential"].percent_of_reference >= sequential
    assert result["ppo-sequential"].percent_repaired == 0


@pytest.mark.slow
def test_the_noisy_agent_reaches_its_score():
    """Its lead over exact search on the estimates is too small to see on so few phases."""
    scenario = Scenario(fading="rayleigh", csi_error_db=6)
    result = evaluate(scenario, episodes=500, schedulers=["ppo-noisy", "greedy"])
    assert result["ppo-noisy"].percent_of_reference == pytest.approx(76, abs=1.5)
    assert result["ppo-noisy"].throughput > result["greedy"].throughput


@pytest.mark.parametrize("name", SHIPPED_AGENTS)
def test_shipped_files(name, monkeypatch):
    monkeypatch.setattr(pickle, "Unpickler", None)
    monkeypatch.setattr(pickle, "loads", None)
    agent = load_agent(name)
    monkeypatch.undo()
    assert {"format_version", "scenario", "command", "seed", "steps"} <= set(agent.description)
    assert agent.description["steps"] > 0
    assert (WEIGHTS_FOLDER / f"{name}.safetensors").stat().st_size < 2e6
    if name in (*PLACEMENT_AGENTS, "ppo-underlay"):
        return
    for problem in (LinkProblem([]), LinkProblem([[1e-8]]), *drawn_problems(1, cell_side_m=0.01)):
        admitted = agent(problem)
        assert admitted.dtype == (float if name == "gnn-power" else bool)
        assert admitted.shape == (len(problem),)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 99}, "format_version"),
        ({"width": 32}, "does not hold the network"),
        ({"env_id": "D2DCacheSequential-v0"}, "does not hold the network"),
        ({"depth": None}, "depth"),
        ({}, "cut off"),
    ],
)
def test_damaged_files(tmp_path, changes, message):
    weights = shutil.copy(WEIGHTS_FOLDER / "ppo.safetensors", tmp_path / "ppo.safetensors")
    with pytest.raises(ValueError, match=r"ppo\.json is missing"):
        load_agent(weights)
    description = json.loads((WEIGHTS_FOLDER / "ppo.json").read_text())
    (tmp_path / "ppo.json").write_text(json.dumps(description | changes))
    if not changes:
        weights.write_bytes(weights.read_bytes()[:9999])
    with pytest.raises(ValueError, match=message):
        load_agent(weights)


def test_things_that_are_not_agents(tmp_path):
    with pytest.raises(ValueError, match="holds neither"):
        load_agent(tmp_path)
    (tmp_path / "model.zip").write_bytes(b"PK")
    with pytest.raises(ValueError, match="cut off"):
        load_agent(tmp_path)
    with pytest.raises(ValueError, match="ppo-sequential"):
        load_agent("dqn")
