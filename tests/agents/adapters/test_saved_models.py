"""A saved model's score is what it earns in the environment of its training, or it is refused."""

import functools
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from samples import refusal
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from d2denv import Scenario
from d2denv.agents import LinkGraphPolicy, MaskableLinkGraphPolicy, ScoreWarning, load_agent
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate
from d2denv.wrappers import BoxAction, FlatObservation, MultiDiscreteAction

pytestmark = pytest.mark.filterwarnings("error::d2denv.agents.ScoreWarning")

SCENARIO = Scenario(num_users=100, phases_per_episode=3, fading="rayleigh")
FLAGS = ["--num-users", "100", "--phases-per-episode", "3", "--fading", "rayleigh"]
FLAGS += ["--episodes", "8", "--schedulers", "greedy"]
ONE_STEP, SEQUENTIAL = "D2DCache-v0", "D2DCacheSequential-v0"
BOXES = ["cache_hits", "csi", "links"]


def make(*layers, env_id=ONE_STEP):
    env = gym.make(env_id, **SCENARIO.keywords())
    return DummyVecEnv([lambda: functools.reduce(lambda env, wrap: wrap(env), layers, env)])


def trained(algorithm, envs, callback=None, **options):
    """A model with a few steps behind it, whose actions depend strongly on what it sees."""
    policy = "MultiInput" if isinstance(envs.observation_space, gym.spaces.Dict) else "Mlp"
    policy += "LstmPolicy" if algorithm is RecurrentPPO else "Policy"
    sizes = {"net_arch": [16]} | ({"lstm_hidden_size": 16} if algorithm is RecurrentPPO else {})
    if algorithm in (SAC, TD3, DQN):
        options |= {"buffer_size": 100, "learning_starts": 60, "batch_size": 8}
    else:
        options |= {"n_steps": 64}
    model = algorithm(policy, envs, seed=1, policy_kwargs=sizes, **options).learn(64, callback)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0.0, 0.5 * (weights.ndim > 1))
    return model


def earned(model, envs, seeds, remembers=True):
    """Each episode's mean reward, by the loop that SB3's users write."""
    totals = []
    for seed in seeds:
        envs.seed(seed)
        observation, state, ended, total = envs.reset(), None, np.ones(1, bool), 0.0
        while state is None or not ended[0]:
            masks = {}
            if isinstance(model, MaskablePPO):
                masks = {"action_masks": np.stack(envs.env_method("action_masks"))}
            last = state if remembers and state else None
            action, state = model.predict(observation, last, ended, deterministic=True, **masks)
            observation, reward, ended, _ = envs.step(action)
            state, total = state or (), total + reward[0]
        totals.append(total / SCENARIO.phases_per_episode)
    assert len(set(totals)) > 2
    return pytest.approx(totals, rel=1e-5)


def scored(path, **options):
    result = evaluate(
        SCENARIO, episodes=8, schedulers=[], agents={"a": load_agent(path, **options)}
    )
    return result["a"], result.seeds


def frozen(normaliser):
    normaliser.training = normaliser.norm_reward = False
    return normaliser


def only_links(env):
    return wrappers.FilterObservation(env, ["links"])


def stacked(env):
    return wrappers.FrameStackObservation(wrappers.FlattenObservation(env), 2)


def vec_stacked(env):
    return VecFrameStack(DummyVecEnv([lambda: FlatObservation(env)]), 2)


def halved_rewards(env):
    return wrappers.TransformReward(env, lambda reward: reward / 2)


@pytest.mark.parametrize(
    ("algorithm", "layers", "env_id"),
    [
        (PPO, [], ONE_STEP),
        (PPO, [wrappers.FlattenObservation], ONE_STEP),
        (A2C, [FlatObservation, MultiDiscreteAction], ONE_STEP),
        (PPO, [only_links], ONE_STEP),
        (MaskablePPO, [], SEQUENTIAL),
        (MaskablePPO, [wrappers.FlattenObservation], SEQUENTIAL),
    ],
)
def test_models_that_need_no_flag(tmp_path, algorithm, layers, env_id):
    envs = make(*layers, env_id=env_id)
    model = trained(algorithm, envs)
    model.save(tmp_path / "model")
    row, seeds = scored(tmp_path / "model")
    assert row.rewards == earned(model, envs, seeds)
    assert row.caveats == ()


def test_a_recurrent_model_keeps_its_state_through_an_episode(tmp_path):
    envs = make(MultiDiscreteAction)
    model = trained(RecurrentPPO, envs)
    model.save(tmp_path / "model")
    row, seeds = scored(tmp_path / "model.zip")
    assert row.rewards == earned(model, envs, seeds)
    assert row.rewards != earned(model, envs, seeds, remembers=False)


@pytest.mark.parametrize(
    ("algorithm", "wrapper", "options", "remedy"),
    [
        (SAC, BoxAction, {}, "d2denv.wrappers:BoxAction"),
        (TD3, lambda env: BoxAction(FlatObservation(env)), {}, "d2denv.wrappers:BoxAction"),
        (PPO, BoxAction, {"use_sde": True}, "d2denv.wrappers:BoxAction"),
        (PPO, stacked, {}, "stacked frames.*--wrapper"),
        (PPO, vec_stacked, {}, "stacked frames.*--wrapper"),
        (PPO, lambda env: FlatObservation(only_links(env)), {}, "--wrapper"),
    ],
)
def test_models_that_need_their_wrapper(tmp_path, algorithm, wrapper, options, remedy):
    inner = gym.make(ONE_STEP, **SCENARIO.keywords())
    envs = wrapper(inner) if wrapper is vec_stacked else make(wrapper)
    model = trained(algorithm, envs, **options)
    model.save(tmp_path / "model")
    row, seeds = scored(tmp_path / "model", wrapper=wrapper)
    assert row.rewards == earned(model, envs, seeds)
    with pytest.raises(ValueError, match=remedy):
        scored(tmp_path / "model")


def test_a_wrapper_cannot_change_the_score(tmp_path):
    trained(PPO, make()).save(tmp_path / "model")
    plain, wrapped = (scored(tmp_path / "model", wrapper=one)[0] for one in (None, halved_rewards))
    assert plain.rewards == wrapped.rewards


@pytest.mark.parametrize("where", ["vecnormalize.pkl", "stats.pkl", "D2DCache-v0/vecnormalize.pkl"])
def test_statistics_are_found_beside_the_zip(tmp_path, where):
    envs = VecNormalize(make(), norm_obs_keys=BOXES)
    model = trained(PPO, envs)
    model.save(tmp_path / "model")
    (tmp_path / "D2DCache-v0").mkdir()
    (tmp_path / "D2DCache-v0/config.yml").touch()
    (tmp_path / "other.pkl").write_bytes(pickle.dumps([1]))
    envs.save(tmp_path / where)
    row, seeds = scored(tmp_path / "model")
    assert row.rewards == earned(model, frozen(envs), seeds)
    assert row.rewards != earned(model, make(), seeds)


@pytest.mark.parametrize(
    ("algorithm", "wrapper", "env_id"),
    [(PPO, None, ONE_STEP), (SAC, BoxAction, ONE_STEP), (DQN, None, SEQUENTIAL)],
)
@pytest.mark.parametrize("norm_obs", [True, False])
def test_missing_statistics_mark_the_row(tmp_path, algorithm, wrapper, env_id, norm_obs):
    layers = [FlatObservation, *[wrapper] * bool(wrapper)]
    envs = VecNormalize(make(*layers, env_id=env_id), norm_obs=norm_obs)
    trained(algorithm, envs).save(tmp_path / "model")
    with pytest.warns(ScoreWarning, match="VecNormalize.*normalisation.*--vec-normalize"):
        assert scored(tmp_path / "model", wrapper=wrapper)[0].caveats
    envs.save(tmp_path / "vecnormalize.pkl")
    assert scored(tmp_path / "model", wrapper=wrapper)[0].caveats == ()


def test_each_checkpoint_gets_its_own_statistics(tmp_path):
    envs = VecNormalize(make(FlatObservation))
    trained(PPO, envs, CheckpointCallback(32, tmp_path, save_vecnormalize=True))
    for steps in (32, 64):
        agent = load_agent(tmp_path / f"rl_model_{steps}_steps.zip")
        assert agent.description["vec_normalize"] == f"rl_model_vecnormalize_{steps}_steps.pkl"
    (tmp_path / "rl_model_vecnormalize_32_steps.pkl").unlink()
    with pytest.warns(ScoreWarning, match="without that normalisation"):
        load_agent(tmp_path / "rl_model_32_steps.zip")


def test_the_command_names_statistics_and_marks_rows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    envs = VecNormalize(make(FlatObservation, BoxAction))
    model = trained(SAC, envs)
    model.save("runs/sac")
    envs.save("elsewhere.pkl")
    flags = [*FLAGS, "--agent", "mine=runs/sac", "--json", "r.json"]
    assert "BoxAction" in refusal(main, capsys, *flags, "--vec-normalize", "elsewhere.pkl")
    flags += ["--wrapper", "d2denv.wrappers:BoxAction"]
    main(flags)
    out, err = capsys.readouterr()
    assert "mine *" in out
    assert "warning:" in err
    main([*flags, "--vec-normalize", "elsewhere.pkl"])
    assert "mine *" not in capsys.readouterr().out
    [row] = [
        row
        for row in json.loads((tmp_path / "r.json").read_text())["rows"]
        if row["name"] == "mine"
    ]
    assert row["rewards"] == earned(model, frozen(envs), range(8))
    (tmp_path / "elsewhere.pkl").write_bytes(b"cut")
    assert "cannot be read" in refusal(main, capsys, *flags, "--vec-normalize", "elsewhere.pkl")


def test_gymnasiums_normalisation_is_noticed(tmp_path):
    def wrapper(env):
        return wrappers.NormalizeObservation(FlatObservation(env))

    trained(PPO, make(wrapper)).save(tmp_path / "model")
    with pytest.raises(ValueError, match=r"normalisation.*--wrapper"):
        scored(tmp_path / "model")
    assert (
        "learns a normalisation anew" in scored(tmp_path / "model", wrapper=wrapper)[0].caveats[0]
    )


@pytest.mark.parametrize(
    ("algorithm", "policy", "env_id"),
    [(PPO, LinkGraphPolicy, ONE_STEP), (MaskablePPO, MaskableLinkGraphPolicy, SEQUENTIAL)],
)
def test_graph_policies_work_or_refuse_at_construction(tmp_path, algorithm, policy, env_id):
    sizes = {"features_extractor_kwargs": {"width": 16, "depth": 1}}
    build = functools.partial(algorithm, policy, n_steps=16, batch_size=16, n_epochs=1, seed=0)
    for envs in (
        VecNormalize(make(env_id=env_id), norm_obs_keys=BOXES),
        make(FlatObservation, env_id=env_id),
        make(only_links, env_id=env_id),
    ):
        with pytest.raises(ValueError, match="may not be normalised, flattened or stacked"):
            build(envs, policy_kwargs=sizes)
    with pytest.raises(ValueError, match="MultiBinary actions of D2DCache-v0"):
        build(make(env_id=({ONE_STEP, SEQUENTIAL} - {env_id}).pop()), policy_kwargs=sizes)
    envs = VecNormalize(make(env_id=env_id), norm_obs=False)
    model = build(envs, policy_kwargs=sizes | {"share_features_extractor": False}).learn(16)
    assert all(weights.isfinite().all() for weights in model.policy.parameters())
    with torch.no_grad():
        model.policy.pi_features_extractor.network.link_head.bias.fill_(1.0)
    model.save(tmp_path / "model")
    envs.save(tmp_path / "vecnormalize.pkl")
    row, seeds = scored(tmp_path / "model")
    assert row.rewards == earned(model, frozen(envs), seeds)
