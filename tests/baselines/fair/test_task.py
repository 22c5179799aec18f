"""`evaluate` for `D2DPairsFair-v0`: its measures, its bound, its files and users' agents."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from d2denv import FairScenario, Layout, baselines
from d2denv.agents import LinkGraphPolicy, PolicyAgent, load_agent
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate, load_evaluation, load_sweep, tuning
from d2denv.baselines.evaluation.tables import evaluation_table
from d2denv.baselines.fair.task import FAIR
from d2denv.tasks.fair.env import D2DPairsFairEnv
from d2denv.tasks.fair.multiagent import parallel_env
from d2denv.wrappers import FlatObservation

SMALL = FairScenario(num_links=5, field_side_m=300, phases_per_episode=6)
STALE = SMALL.with_keywords(fading="rayleigh", doppler_hz=10, csi_delay_slots=1)
FLAGS = "--env D2DPairsFair-v0 --num-links 5 --phases-per-episode 6 --tuning-episodes 1"


def plain_loop(scenario, policy, seed):
    """The return, and each link's mean rate."""
    env = D2DPairsFairEnv(**scenario.keywords())
    observation, _ = env.reset(seed=seed)
    total = 0.0
    for _ in range(6):
        observation, reward, *_ = env.step(policy(observation, env.problem))
        total += reward
    return total, env.problem.rate_sums / 6


def geometric_means(scenario, policy):
    return [np.exp(plain_loop(scenario, policy, seed)[0] / 5) / 6 for seed in range(2)]


def test_the_measures_are_those_of_a_plain_loop(tmp_path):
    result = evaluate(SMALL, episodes=2, schedulers=["greedy", "admit_all", "upper_bound"])
    row = result["greedy"]

    def greedy(_, problem):
        return baselines.greedy(problem)

    rates = np.array([plain_loop(SMALL, greedy, seed)[1] for seed in range(2)])
    assert row.rewards == pytest.approx(geometric_means(SMALL, greedy))
    assert row.link_rates == pytest.approx(rates.ravel())
    for key, values in {
        "geometric_mean_rate": row.rewards,
        "fifth_percentile_rate": np.percentile(rates, 5, axis=1),
        "throughput": rates.sum(axis=1),
        "jain_index": rates.mean(axis=1) ** 2 / (rates**2).mean(axis=1),
    }.items():
        assert row.measure(key) == pytest.approx((np.mean(values), 6.3531 * np.ptp(values)), 1e-4)
    assert [(one.name, one.caveats) for one in result.rows] == [("greedy", ()), ("admit_all", ())]
    assert result.reference.name == "best known"
    assert result.reference.reward < result.bound.reward
    assert evaluation_table(result, None, None).lines[0][0] == "(upper bound)"
    result.save_json(tmp_path / "result.json")
    result.save_csv(tmp_path / "result.csv")
    assert load_evaluation(tmp_path / "result.json") == result
    assert load_evaluation(tmp_path / "result.csv").bound == result.bound


def test_old_gains_bring_expected_forms_and_no_bound():
    names = [name for name, one in FAIR.baselines(STALE, None).items() if not one.grid]
    result = evaluate(STALE, episodes=2, tuning_episodes=1, schedulers=names)
    assert result.bound is None
    expected = geometric_means(STALE, lambda _, problem: baselines.greedy(problem.expected()))
    assert result["greedy_expected"].rewards == pytest.approx(expected)
    assert result["greedy"].rewards != pytest.approx(expected)
    with pytest.raises(ValueError, match="upper_bound holds only on a fixed channel"):
        evaluate(STALE, schedulers=["upper_bound"])


def test_the_command_sweeps_from_a_bound_to_none(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sweep = "--fading rayleigh --alpha 2 --sweep doppler_hz 0 10 --episodes 2 --csv sweep.csv"
    monkeypatch.setattr("d2denv.baselines.evaluation.report.plot_sweep", lambda *_: None)
    monkeypatch.setattr(tuning, "search_settings", lambda method, *_: method.grid[0])
    main(f"{FLAGS} {sweep}".split())
    printed = capsys.readouterr().out
    assert "Fair rate, by doppler_hz" in printed
    assert printed.count("(upper bound)") == 2  # it says nothing about the geometric mean
    fixed, fading = load_sweep("sweep.csv").evaluations
    assert fixed.bound.reward > fixed.rows[0].measures["fair_rate"]
    assert fading.bound is None


def test_the_command_plots_the_rates(tmp_path, capsys):
    rest = f"--episodes 2 --schedulers greedy round_robin --against greedy --plot {tmp_path}/a.png"
    main(f"{FLAGS} {rest}".split())
    assert "Jain's" in capsys.readouterr().out
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_weighted_layouts_of_several_sizes_tune_on_each_other():
    rng = np.random.default_rng(0)
    layouts = [
        Layout(gain=1e-10 * (rng.random((n, n)) + 9 * np.eye(n)), weights=rng.random(n))
        for n in (3, 4)
    ]
    names = ["greedy", "greedy_tuned", "upper_bound"]
    result = evaluate(FairScenario(phases_per_episode=6), problems=layouts, schedulers=names)
    row = result["greedy"]
    by_layout = np.split(np.array(row.link_rates), [3])
    logs = [
        np.average(np.log(1 / 6 + rates), weights=layout.weights)
        for rates, layout in zip(by_layout, layouts, strict=True)
    ]
    assert row.rewards == pytest.approx(np.exp(logs))
    assert row.measures["weighted_fair_rate"] <= result.bound.reward
    assert evaluation_table(result, None, None).headers[1] == "Weighted\nfair rate"


def test_users_policies_are_scored_by_every_route(tmp_path):
    def heaviest(observation):
        return observation["weights"] == 1

    central = FlatObservation(D2DPairsFairEnv(**SMALL.keywords()))
    team = parallel_env(2, **SMALL.keywords())
    one_link = gym.Env()
    one_link.observation_space = team.observation_space("link_0")
    one_link.action_space = team.action_space("link_0")
    models = {
        "central": PPO("MlpPolicy", central, seed=0),
        "shared": PPO("MlpPolicy", one_link, seed=0),
    }
    views = torch.as_tensor(np.array(list(team.reset(seed=0)[0].values())))
    with torch.no_grad():  # so that some links send, and others do not
        shared = models["shared"].policy
        shared.action_net.bias -= shared.action_net(shared.mlp_extractor.forward_actor(views)).mean(
            0
        )
    for name, model in models.items():
        model.save(tmp_path / name)
    agents = {"policy": PolicyAgent(heaviest)} | {name: tmp_path / name for name in models}
    result = evaluate(SMALL, episodes=2, schedulers=[], agents=agents)

    def by_central(observation, _):
        flat = FlatObservation.to_observation(central.env.observation_space, observation)
        return models["central"].predict(flat, deterministic=True)[0]

    def by_team(seed):
        views, _ = team.reset(seed=seed)
        while team.agents:
            actions = models["shared"].predict(np.array(list(views.values())), deterministic=True)
            views = team.step(dict(zip(views, actions[0], strict=True)))[0]
        return np.exp(np.log1p(team.problem.rate_sums).mean()) / 6

    assert result["policy"].rewards == pytest.approx(
        geometric_means(SMALL, lambda seen, _: heaviest(seen))
    )
    assert result["central"].rewards == pytest.approx(geometric_means(SMALL, by_central))
    assert result["shared"].rewards == pytest.approx([by_team(0), by_team(1)])
    assert not any(row.caveats for row in result.rows)
    with pytest.raises(ValueError, match="plays whole episodes"):
        load_agent(tmp_path / "central")(team.problem)
    PPO(LinkGraphPolicy, central.env).save(tmp_path / "graph")
    assert load_agent(tmp_path / "graph").decides == (FairScenario.decides,)
    with pytest.raises(ValueError, match="needs num_links=5"):
        evaluate(FairScenario(), schedulers=[], agents=[tmp_path / "central"])
    with pytest.raises(ValueError, match="it chooses links over time"):
        evaluate(schedulers=[], agents=[tmp_path / "shared"])


def test_the_default_scenario_needs_no_tuning():
    """If this fails, run `python tools/tune_defaults.py D2DPairsFair-v0`."""
    shipped = tuning.shipped_settings(tuning.shipped_file(FAIR))[FAIR.env_id]
    assert (shipped["tuning_episodes"],) * 2 == FAIR.tuning_episodes
    for name, method in FAIR.baselines(FairScenario(), None).items():
        for setting, values in method.search_space.items():
            assert shipped["rows"][name]["settings"][setting] in values
