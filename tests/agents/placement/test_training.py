import numpy as np
import pytest
import torch
from samples import refusal

from d2denv import PlacementScenario
from d2denv.agents import load_agent
from d2denv.agents.placement.memory_network import LOG_SHARE, MemoryArchitecture
from d2denv.agents.placement.memory_trainer import MemoryTrainer, draw_examples, forecast_loss
from d2denv.agents.placement.torch_network import TRUE_SHARE, MemoryPolicy
from d2denv.agents.train import main
from d2denv.agents.training.torch_perceptrons import TorchPerceptrons

FLAGS = "--env D2DCachePlacement-v0 --num-users 30 --cell-side-m 300 --phases-per-episode 40"
FLAGS = [*FLAGS.split(), "--width", "16", "--validation-phases", "1", "--checkpoints", "1"]
MIX = """
[[part]]
new_files_per_phase = 1
file_lifetime_phases = 3

[[part]]
popularity_drift = 0.2
cache_size = 2
"""


@pytest.mark.slow
def test_a_run_trains_the_forecast_and_then_the_policy(tmp_path, monkeypatch):
    monkeypatch.setattr(MemoryTrainer, "steps_per_update", 120)
    (tmp_path / "mix.toml").write_text(MIX)
    out = str(tmp_path / "run")
    flags = ["--memory", "--mix", str(tmp_path / "mix.toml"), "--forecast-phases", "400"]
    main([*FLAGS, *flags, "--timesteps", "240", "--out", out])
    early = load_agent(out).numpy_network.weights
    main(["--out", out, "--resume", "--timesteps", "480"])
    agent = load_agent(out)
    assert (agent.description["format_version"], agent.description["steps"]) == (5, 480)
    for name, late in agent.numpy_network.weights.items():
        assert np.array_equal(early[name], late) == name.startswith("forecast"), name

    scenario = PlacementScenario(num_users=30, new_files_per_phase=1, file_lifetime_phases=3)
    examples = list(map(torch.from_numpy, draw_examples(scenario, np.random.default_rng(1))))
    trained = {name: torch.from_numpy(array) for name, array in early.items()}
    untrained = TorchPerceptrons(MemoryArchitecture(16, 2))
    assert forecast_loss(trained, *examples) < forecast_loss(untrained, *examples)


def test_only_the_critic_sees_the_true_popularity():
    policy = MemoryPolicy(MemoryArchitecture(16, 1), 0.1)
    for weight in policy.parameters():
        torch.nn.init.normal_(weight, std=0.1)
    features = torch.rand(5, 3, TRUE_SHARE + 2)
    other = features.clone()
    other[..., TRUE_SHARE] = features[..., LOG_SHARE]
    assert torch.equal(policy.logits(features), policy.logits(other))
    assert not torch.equal(policy.action_values(features), policy.action_values(other))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--forecast-phases", "5"], "is for --memory"),
        (["--width", "48", "--memory", "--start-from", "ppo-placement"], "needs --env"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, message, tmp_path, capsys):
    assert message in refusal(main, capsys, *FLAGS, "--out", tmp_path, *flags)
