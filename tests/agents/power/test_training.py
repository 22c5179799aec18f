import itertools

import numpy as np
import pytest
import torch
from samples import refusal

from d2denv import ContinuousPairsScenario, ContinuousScenario, LinkProblem
from d2denv.agents import load_agent
from d2denv.agents.mix import read_mix
from d2denv.agents.power import objective
from d2denv.agents.power.architecture import link_arrays
from d2denv.agents.power.torch_network import LayerChoice, as_tensors
from d2denv.agents.train import main
from d2denv.model.power import allocation_at

TINY = "--width 16 --depth 2 --links-per-update 40"
PAIRS = "--num-links 6 --field-side-m 100"
POWER = f"--env D2DPairsContinuous-v0 {PAIRS} --validation-phases 4"
FAIR = f"--env D2DPairsFair-v0 {PAIRS} --phases-per-episode 8 --validation-phases 8"


def test_the_gradient_is_that_of_the_expected_weighted_sum_rate():
    rng = np.random.default_rng(0)
    problem = LinkProblem(rng.exponential(size=(3, 3)), 0.05, 1.0, 1e-20, weights=[0.5, 1.0, 1.5])
    point = np.array([-1.0, 0.3, 1.0, 0.9, 0.2, 0.6])  # three logits, and three levels

    def expected_nats(point):
        on = 1.0 / (1.0 + np.exp(-point[:3]))
        return np.log(2.0) * sum(
            np.where(bits, on, 1.0 - on).prod()
            * allocation_at(problem, point[3:] * bits).weighted_sum_rate
            for bits in itertools.product([0, 1], repeat=3)
        )

    exact = [(expected_nats(point + h) - expected_nats(point - h)) / 2e-4 for h in 1e-4 * np.eye(6)]
    leaf = torch.tensor(point, dtype=torch.float32, requires_grad=True)
    logit, level = leaf.reshape(2, 1, 3).expand(2, 20_000, 3)
    links = as_tensors(link_arrays([problem]))
    links = links._make(array.expand(20_000, *array.shape[1:]) for array in links)
    torch.manual_seed(0)
    objective.sum_rate_loss(LayerChoice(logit, logit.sigmoid(), level), links, 0.0).backward()
    np.testing.assert_allclose(-leaf.grad * expected_nats(point), exact, atol=0.02)


@pytest.mark.slow
def test_a_run_on_stored_matrices_learns(tmp_path):
    gains = np.random.default_rng(0).exponential(size=(60, 5, 5)) * 1e-10
    np.save(tmp_path / "gain.npy", gains)
    flags = f"--env D2DCacheContinuous-v0 {TINY} --timesteps 300 --checkpoints 1".split()
    flags += ["--learning-rate", "0.03", "--min-sinr-db", "-100"]
    main([*flags, "--problems", str(tmp_path / "gain.npy"), "--out", str(tmp_path / "run")])
    first, last = torch.load(tmp_path / "run/checkpoint.pt")["history"]
    assert last["reward"] > first["reward"]
    assert load_agent(tmp_path / "run").description["trained_on"] == [{"matrix_links": [5, 5]}]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{FAIR} --start-from gnn-power", "a continuous --env"),
        ("--env D2DCacheContinuous-v0 --objective links", "throughput"),
        (f"{POWER} --mix a.toml --problems b.npy", "only one of"),
    ],
)
def test_bad_runs(flags, message, tmp_path, capsys):
    assert message in refusal(main, capsys, *flags.split(), "--out", tmp_path)


def test_a_part_of_a_mix_may_name_another_environment_with_the_same_actions(tmp_path):
    path = tmp_path / "mix.toml"
    path.write_text('[[part]]\nenv = "D2DCacheContinuous-v0"\nnum_users = 70')
    mix = read_mix(path, ContinuousPairsScenario(max_power_dbm=3))
    assert mix.draw(np.random.default_rng(0)).settings == ContinuousScenario(num_users=70)
    assert "trained on D2DCacheContinuous-v0" in mix.outside(ContinuousPairsScenario())[0]
    path.write_text('[[part]]\nenv = "D2DCache-v0"')
    with pytest.raises(ValueError, match="env must be one of"):
        read_mix(path, ContinuousPairsScenario())
