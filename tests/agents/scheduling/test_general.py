"""The general features, mixes of scenarios, and the two forms of the forward pass."""

import json
import re

import gymnasium as gym
import numpy as np
import pytest
import torch
from samples import ROOT, drawn_problems, refusal, relabelled, uneven_problem
from stable_baselines3 import PPO

from d2denv import LinkProblem, Scenario
from d2denv.agents import LinkGraphPolicy, load_agent, train
from d2denv.agents.mix import generator_of, read_mix
from d2denv.agents.scheduling.agent import PolicyInput, observe, policy_input_of, with_progress
from d2denv.agents.scheduling.features import FEATURES
from d2denv.agents.scheduling.task import CELL_AGENTS, NOISY_CSI_AGENTS
from d2denv.agents.scheduling.torch_network import LinkGraphNetwork
from d2denv.agents.tasks import SHIPPED_AGENTS
from d2denv.baselines import evaluate as evaluate_command
from d2denv.baselines import schedule
from d2denv.baselines.evaluation import evaluate
from d2denv.core.batch import PhaseBatch
from d2denv.kernels.compiler import as_python
from d2denv.model.estimation import ChannelLaw

MIX = ROOT / "examples/general_mix.toml"
NOISY = {"fading": "rayleigh", "csi_error_db": 6}


def untrained(sequential):
    torch.manual_seed(0)
    network = LinkGraphNetwork(sequential, 16, 3, "general")
    for parameter in network.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    return network


@pytest.mark.parametrize(
    "name", [*CELL_AGENTS, *NOISY_CSI_AGENTS, "ppo-pairs", "general sequential"]
)
def test_numpy_and_torch_give_the_same_logits(name):
    network = load_agent(name).network if name in SHIPPED_AGENTS else untrained(sequential=True)
    ours, features = network.to_numpy(), FEATURES[network.architecture.features]
    problems = [LinkProblem([]), uneven_problem(0, 12), *drawn_problems(1, num_users=1000)]
    problems += drawn_problems(2, **NOISY) + drawn_problems(2, path_loss_exponent=4)
    for problem, objective in zip(problems, ["throughput", "links"] * 4, strict=False):
        policy_input = policy_input_of(problem, features, objective, ChannelLaw(**NOISY))
        observation = observe([policy_input])
        if network.sequential:
            first = np.arange(max(1, len(policy_input.problem)))[None] < min(
                1, len(policy_input.problem)
            )
            observation = with_progress(observation, [policy_input.problem], [0], first)
        np.testing.assert_allclose(ours.logits(observation), network.logits(observation), atol=2e-3)


@pytest.mark.parametrize("name", ["ppo", "ppo-pairs"])
def test_the_networks_kernels_give_the_same_bits_as_python_and_compiled(name):
    network = load_agent(name).numpy_network
    observation = observe([PolicyInput(uneven_problem(0, 9), {})])
    with as_python():
        expected = network.logits(observation)
    assert network.logits(observation).tobytes() == expected.tobytes()


def test_the_general_network_ignores_order_padding_and_hopeless_links():
    network, problem, order = untrained(False), uneven_problem(1, 9), np.roll(np.arange(9), 4)
    gain = np.pad(problem.gain, (1, 0), constant_values=1e-16)
    limits = (np.append(v[0], v) for v in (problem.noise_w, problem.max_power_w, problem.min_sinr))
    hopeless = LinkProblem(gain, *limits, np.append(900, problem.tx), np.append(901, problem.rx))

    def logits(*problems):
        policy_inputs = [
            policy_input_of(one, FEATURES["general"], "throughput", ChannelLaw())
            for one in problems
        ]
        return network.logits(observe(policy_inputs))[0]

    plain = logits(problem, uneven_problem(2, 30))[:9]
    assert np.ptp(plain[plain > -100]) > 1
    for found, expected in (
        (logits(relabelled(problem, order), problem), plain[order]),
        (logits(hopeless, uneven_problem(2, 30))[1:], plain),
    ):
        np.testing.assert_allclose(found[:9], expected, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keywords", "least"),
    [
        ({}, 98.7),
        ({"path_loss_exponent": 4}, 97.5),
        ({"max_power_dbm": -10}, 98),
        ({"min_sinr_db": 15}, 98),
        ({"fading": "rayleigh", "shadowing_db": 8}, 96),
        ({"objective": "links"}, 97.5),
        ({"path_loss": "itu_1411", "cell_side_m": 300, "carrier_hz": 5.8e9, "num_users": 80}, 96),
    ],
    ids=str,
)
def test_the_general_agent_holds_away_from_the_defaults(keywords, least):
    result = evaluate(Scenario(**keywords), episodes=150, schedulers=["ppo-general"])
    assert result["ppo-general"].percent_of_reference >= least


def test_the_general_agent_on_bare_matrices():
    gains = np.random.default_rng(0).exponential(size=(200, 16, 16))
    result = evaluate(problems=[LinkProblem(g, 0.01, 1) for g in gains], schedulers=["ppo-general"])
    assert result["ppo-general"].percent_of_reference >= 95


@pytest.mark.slow
def test_the_second_noisy_agent_is_level_with_posterior_search():
    result = evaluate(
        Scenario(**NOISY), episodes=400, schedulers=["ppo-noisy-v2", "posterior_search"]
    )
    assert result["ppo-noisy-v2"].percent_of_reference >= 84.5
    assert abs(result.compare("ppo-noisy-v2", "posterior_search").difference) < 0.6


def test_an_agent_is_told_what_the_table_tells_it():
    agent, scenario = load_agent("ppo-general"), Scenario(objective="links", **NOISY)
    [problem], settings = drawn_problems(1, **NOISY), agent.settings_for(scenario)
    assert settings == {"objective": "links", **NOISY}
    assert agent(problem, objective="links").sum() > agent(problem).sum()
    assert evaluate(scenario, episodes=1, schedulers=["ppo-general"]).rows[0].settings == settings
    with pytest.raises(ValueError, match="objective"):
        agent(problem, objective="rate")
    with pytest.raises(TypeError, match="objective"):
        load_agent("ppo")(problem, objective="links")


def test_commands_say_when_an_agent_is_outside_its_training(capsys):
    flags = ["--episodes", "1", "--schedulers", "ppo", "ppo-general"]
    evaluate_command.main([*flags, "--num-users", "700"])
    assert "outside" not in capsys.readouterr().out
    evaluate_command.main([*flags, "--path-loss-exponent", "4"])
    assert re.findall(".*outside.*", capsys.readouterr().out) == [
        "ppo is outside its training: path_loss_exponent=4 (trained on 2)."
    ]
    matrix = [str(ROOT / "examples/gains_db.csv"), "--db", "--scheduler"]
    schedule.main([*matrix, "ppo"])
    assert "ppo is outside its training: a gain matrix" in capsys.readouterr().err
    schedule.main([*matrix, "ppo-general"])
    assert "outside" not in capsys.readouterr().err
    [difference] = load_agent("ppo-general").outside_training(Scenario(num_users=5000))
    assert difference.startswith("num_users=5000 (trained on ")


def test_the_example_is_the_shipped_agents_mix():
    first_stage = load_agent("ppo-general").description["started_from"]
    assert read_mix(MIX, Scenario()).parts == first_stage["trained_on"]


def test_a_mix_draws_what_it_says(tmp_path):
    (tmp_path / "mix.toml").write_text(
        "[common]\nmin_sinr_db = 3\n[[part]]\nweight = 3\nnum_users = { uniform = [10, 12] }\n"
        'fading = ["none", "rayleigh"]\n[[part]]\nmatrix_links = 4\nmin_sinr_db = 7\n',
        "utf-16",
    )
    mix, generator = (
        read_mix(tmp_path / "mix.toml", Scenario(cache_size=2)),
        np.random.default_rng(0),
    )
    drawn = [mix.draw(generator).scenario for _ in range(400)]
    cells = [one for one in drawn if one.min_sinr_db == 3]
    assert len(cells) == pytest.approx(300, abs=30)
    assert {one.cache_size for one in cells} == {2}
    assert {(one.num_users, one.fading) for one in cells} == {
        (users, fading) for users in (10, 11, 12) for fading in (None, "rayleigh")
    }


def test_synthetic_sources():
    batch = PhaseBatch(generator_of({"matrix_links": 40, "min_sinr_spread_db": 10}), 5)
    batch.start(batch.rows)
    gains = np.array([batch.problem(row).gain for row in range(5)])
    floors_db = 10 * np.log10(batch.phases.min_sinr)
    assert (gains.mean(), gains.std()) == pytest.approx((1, 1), abs=0.06)
    assert (floors_db.min(), floors_db.max()) == pytest.approx((-10, 10), abs=0.5)
    assert (batch.phases.max_power_w == 0.1).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("num_users = 3", "unknown table"),
        ("[common]", r"[[part]]"),
        ("[[part]\n", "line 1"),
        ("[[part]]\nnum_user = 3", "did you mean 'num_users'"),
        ("[[part]]\nname = 'far'\nnum_users = [300, 0]", "part 'far': num_users must be"),
        ("[[part]]\nnum_users = { uniform = [9, 3] }", "[low, high]"),
        ("[[part]]\nshadowing_db = { log_uniform = [0, 3] }", "positive"),
        ("[[part]]\nfading = []", "at least one choice"),
        ("[[part]]\nweight = 0", "weight"),
        (
            "[[part]]\npath_loss = ['log_distance', 'itu_1411']\npath_loss_exponent = [2, 3]",
            "left at 2",
        ),
        ("[[part]]\nmatrix_links = 5\nfading = 'rayleigh'", "no effect on a gain matrix"),
    ],
)
def test_bad_mixes(tmp_path, capsys, text, message):
    (tmp_path / "mix.toml").write_text(text)
    line = refusal(train.main, capsys, "--mix", tmp_path / "mix.toml", "--out", tmp_path / "run")
    assert "mix.toml" in line
    assert message in line


@pytest.mark.slow
def test_a_run_on_a_mix_goes_on_from_an_agent(tmp_path, capsys):
    (tmp_path / "mix.toml").write_text("[[part]]\npath_loss_exponent = { uniform = [3, 4] }\n")
    flags = ["--mix", tmp_path / "mix.toml", "--out", tmp_path / "run", "--timesteps", 1]
    flags += ["--start-from", "ppo-general", "--validation-phases", 32, "--phases-per-update", 2]
    needed = re.search(r"needs (.*) --features", refusal(train.main, capsys, *flags))[1]
    train.main([*map(str, flags), *needed.split()])
    assert float(re.search(r"\(([\d.]+)% of the optimum", capsys.readouterr().out)[1]) > 95
    description = json.loads((tmp_path / "run/agent.json").read_text())
    assert (description["format_version"], description["features"]) == (2, "general")
    assert description["started_from"] == load_agent("ppo-general").description
    assert not load_agent(tmp_path / "run").outside_training(Scenario(path_loss_exponent=3.5))


@pytest.mark.slow
def test_plain_ppo_takes_the_general_features(tmp_path):
    env = gym.make("D2DCache-v0", path_loss_exponent=4, objective="links")
    options = {"features_extractor_kwargs": {"features": "general", "width": 16, "depth": 2}}
    model = PPO(LinkGraphPolicy, env, n_steps=32, batch_size=32, policy_kwargs=options, seed=0)
    model.learn(64).save(tmp_path / "model")
    [row] = evaluate(
        env.unwrapped.scenario, episodes=9, schedulers=[], agents=[tmp_path / "model"]
    ).rows
    actions = (
        (seed, model.predict(env.reset(seed=seed)[0], deterministic=True)[0]) for seed in range(9)
    )
    assert row.rewards == [env.step(action)[1] for _, action in actions]
    assert sum(row.rewards) > 0
