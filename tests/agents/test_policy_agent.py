"""Any policy with any wrapper meets the phases of the baselines."""

import json
import sys

import gymnasium as gym
import numpy as np
import pytest
from samples import listed, refusal, uneven_problem

from d2denv import Scenario, baselines
from d2denv.agents import PolicyAgent
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate
from d2denv.wrappers import BoxAction, FlatObservation

SCENARIO = Scenario(num_users=150, phases_per_episode=2, shadowing_db=6, csi_error_db=3)

POLICIES = """
import numpy as np

def strongest(observation):
    snr = observation["links"][1::7]
    return np.where(np.arange(len(snr)) == snr.argmax(), 1.0, -1.0)

def one_then_stop(observation):
    admitted = observation["admitted"]
    return len(admitted) if admitted.any() else observation["links"][1::7].argmax()
"""
exec(POLICIES, policies := {})


def rewards(agent, scenario=SCENARIO, **options):
    result = evaluate(
        scenario, episodes=6, schedulers=["strongest_link"], agents={"mine": agent}, **options
    )
    return result["mine"].rewards, result["strongest_link"].rewards


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    "agent",
    [
        PolicyAgent(policies["strongest"], BoxAction),
        PolicyAgent(policies["one_then_stop"], env_id="D2DCacheSequential-v0"),
    ],
)
def test_a_policy_scores_as_the_scheduler_that_it_copies(agent, channels):
    mine, theirs = rewards(agent, channels=channels)
    assert mine == theirs
    problem = uneven_problem(0, 9)
    assert listed(agent(problem)) == listed(baselines.strongest_link(problem))


def test_a_policy_with_memory_is_reset_for_each_episode():
    class FirstPhaseOnly:
        def reset(self):
            self.is_first = True

        def __call__(self, observation):
            was_first, self.is_first = self.is_first, False
            return policies["strongest"](observation) * was_first

    mine, _ = rewards(PolicyAgent(FirstPhaseOnly(), BoxAction), Scenario(phases_per_episode=2))
    _, first_phases = rewards(baselines.greedy, Scenario())
    assert mine == pytest.approx(np.array(first_phases) / 2)


class ResetsTwice(gym.Wrapper):
    def reset(self, **keywords):
        self.env.reset(**keywords)
        return self.env.reset()


class Curriculum(gym.Wrapper):
    def reset(self, **keywords):
        self.unwrapped.scenario = Scenario(**SCENARIO.keywords() | {"max_power_dbm": 30})
        return self.env.reset(**keywords)


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (ResetsTwice, "would not get the same phases as the other methods"),
        (Curriculum, "would not get the same phases as the other methods"),
        (lambda env: gym.make("D2DCache-v0"), "around the environment that it is given"),
        (lambda env: gym.wrappers.TimeLimit(env, 1), "before its last phase"),
    ],
)
def test_wrappers_that_would_play_other_phases_are_refused(wrapper, message):
    with pytest.raises(ValueError, match=message):
        rewards(PolicyAgent(lambda seen: seen["links"][::7], wrapper))


def test_a_wrapper_that_sets_its_own_seed_still_meets_our_phases():
    class OwnSeed(gym.Wrapper):
        def reset(self, **keywords):
            return self.env.reset(seed=7)

    mine, theirs = rewards(PolicyAgent(policies["strongest"], lambda env: BoxAction(OwnSeed(env))))
    assert mine == theirs


def test_bad_arguments():
    for arguments, name in (((3,), "policy"), ((len, 3), "wrapper"), ((len, None, "x"), "env_id")):
        with pytest.raises(ValueError, match=name):
            PolicyAgent(*arguments)
    with pytest.raises(ValueError, match="scheduler mine: action"):
        rewards(PolicyAgent(lambda seen: seen, FlatObservation))


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_policies.py").write_text(POLICIES)
    flags = ["--episodes", "4", "--schedulers", "strongest_link", "--json", "-"]
    flags += ["--policy", "box=my_policies:strongest", "steps=my_policies:one_then_stop"]
    flags += ["--policy-env", "steps=D2DCacheSequential-v0", "--wrapper"]
    main([*flags, "box=d2denv.wrappers:BoxAction"])
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert {row["name"] for row in rows} == {"box", "steps", "strongest_link"}
    assert rows[0]["rewards"] == rows[1]["rewards"] == rows[2]["rewards"]
    assert "not the label of one" in refusal(main, capsys, *flags, "other=a:b")
    assert "agent steps" in refusal(main, capsys, *flags, "d2denv.wrappers:BoxAction")
