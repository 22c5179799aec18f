"""An environment from outside the package needs a scenario class, a generator and a record."""

import copyreg
import dataclasses
import functools
import importlib
import itertools
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from d2denv import EntryPoints, EnvRecord, PairsScenario, Scenario, env_record, register_env
from d2denv.console.cli import run_command, with_scenario_flags
from d2denv.model import registry

SOURCE = """
from dataclasses import dataclass
from typing import ClassVar

from d2denv import EnvRecord, LinkProblem, Scenario, register_env
from d2denv.core.generators import DelegatingGenerator


@dataclass(frozen=True, kw_only=True)
class OneLink(Scenario):
    env_id: ClassVar[str] = "OneLink-v0"
    snr: float = 7.0


class OneLinkPhases(DelegatingGenerator):
    def __init__(self, scenario):
        super().__init__(scenario, slots=1)

    def phase_generator(self, key, number):
        return self.given("problem", LinkProblem([[self.settings.snr]], 1.0, 1.0))


RECORD = EnvRecord(OneLink, OneLinkPhases, sequential_id="OneLinkSequential-v0")
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Holds the module `one_link`, which registers, and `one_link_parts`, which does not."""
    (tmp_path / "one_link.py").write_text(SOURCE + "register_env(RECORD)\n")
    (tmp_path / "one_link_parts.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_RECORDS", dict(registry._RECORDS))
    yield tmp_path
    for name in ("one_link", "one_link_parts"):
        if name in sys.modules:
            copyreg.dispatch_table.pop(sys.modules.pop(name).OneLink, None)
    for env_id in ("OneLink-v0", "OneLinkSequential-v0"):
        gym.registry.pop(env_id, None)


def test_a_record_gives_every_form(folder):
    record = env_record("one_link:OneLink-v0")
    assert env_record("OneLinkSequential-v0") is env_record(record.scenario_type()) is record
    for env_id, action in (("OneLink-v0", [1]), ("OneLinkSequential-v0", 0)):
        env = gym.make(env_id, snr=15)
        env.reset(seed=0)
        assert env.step(action)[1] == pytest.approx(4)
        envs = gym.make_vec(env_id, 2, autoreset_mode="next_step")
        envs.reset(seed=0)
        np.testing.assert_allclose(envs.step(np.array([action] * 2))[1], 3)
    team = record.make("parallel")
    team.reset(seed=0)
    assert team.step({"link_0": 1})[1] == {"link_0": pytest.approx(3)}
    with pytest.raises(ValueError, match="stored problems are for D2DCache-v0, D2DPairs-v0"):
        gym.make("OneLink-v0", problems="gains.npz")


def test_a_built_in_record_needs_no_classes_of_its_own(folder, monkeypatch):
    parts = importlib.import_module("one_link_parts")
    monkeypatch.setattr(parts.OneLink, "__module__", "d2denv.one_link")
    register_env(parts.RECORD)
    for env_id in parts.RECORD.ids:
        assert type(gym.make(env_id).unwrapped.scenario) is parts.OneLink


def test_a_pickled_scenario_registers_its_environment_in_a_new_process(folder):
    parts = importlib.import_module("one_link_parts")
    register_env(parts.RECORD)
    code = (
        "import pickle, sys, gymnasium as gym; scenario = pickle.load(sys.stdin.buffer); "
        "print(gym.make(scenario.env_id, **scenario.keywords()).unwrapped.scenario.snr)"
    )
    pickled = pickle.dumps(parts.OneLink(snr=3.0))
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickled, cwd=folder)
    assert float(printed) == 3.0


def test_env_imports_its_module_before_the_flags_are_built(folder):
    @dataclasses.dataclass(frozen=True)
    class Flags:
        env: str = ""

    def flags():
        return {
            one.id: with_scenario_flags(Flags, one.scenario_type) for one in registry.env_records()
        }

    parsed = []
    run_command("try", flags, parsed.append, ["--env=one_link:OneLink-v0", "--snr", "2"])
    assert (parsed[0].env, parsed[0].scenario.snr) == ("OneLink-v0", 2.0)


def test_an_id_is_replaced_only_by_its_own_environment(folder):
    module = importlib.import_module("one_link")
    assert importlib.reload(module).RECORD is env_record("OneLink-v0")
    for attributes, message in (({}, "of its own"), ({"env_id": PairsScenario.env_id}, "taken")):
        with pytest.raises(ValueError, match=message):
            register_env(EnvRecord(type("Mine", (Scenario,), attributes), module.OneLinkPhases))
    with pytest.raises(ValueError, match="unknown environment 'OneLink-v1'"):
        env_record("OneLink-v1")


@pytest.mark.parametrize("env_id", registry.env_ids())
def test_gymnasiums_functions_may_be_wrapped(env_id, monkeypatch):
    for name in ("make", "make_vec"):
        monkeypatch.setattr(gym, name, functools.partial(getattr(gym, name)))
    assert gym.make(env_id, max_episode_steps=1).spec.id == env_id
    assert gym.make_vec(env_id, 2, autoreset_mode="same_step").spec.id == env_id


def test_the_id_of_another_environment_is_refused_by_every_form(folder):
    env_record("one_link:OneLink-v0")
    for env_id, other in itertools.permutations(registry.env_ids(), 2):
        record = env_record(env_id)
        if other == record.id:  # a sequential form is told its environment in this way
            continue
        makers = [
            functools.partial(gym.make, env_id),
            functools.partial(gym.make_vec, env_id),
            functools.partial(gym.make_vec, env_id, 1, "sync"),
            *(functools.partial(record.make, form) for form in EntryPoints._fields),
        ]
        for make in makers:
            with pytest.raises(ValueError, match="env_id"):
                make(env_id=other)


@pytest.mark.parametrize(
    ("entry_point", "env_id"),
    [
        ("d2denv:D2DCacheEnv", "D2DPairsFair-v0"),
        ("d2denv:D2DCacheEnv", "D2DCachePlacement-v0"),
        ("d2denv.core.sequential_env:D2DCacheSequentialEnv", "D2DCacheContinuous-v0"),
        ("d2denv.tasks.pairs.env:D2DPairsVectorEnv", "D2DCache-v0"),
        ("d2denv.tasks.fair.multiagent:parallel_env", "D2DPairs-v0"),
        ("d2denv.multiagent:parallel_env", "D2DCacheSequential-v0"),
    ],
)
def test_a_class_refuses_an_environment_that_it_cannot_play(entry_point, env_id):
    with pytest.raises(ValueError, match=f"env_id.*{env_id}"):
        registry.load(entry_point)(env_id=env_id)


@pytest.mark.parametrize("module", ["d2denv", "d2denv.env"])
def test_a_record_may_name_the_shared_class_by_any_of_its_paths(folder, module):
    parts = importlib.import_module("one_link_parts")
    forms = EntryPoints(f"{module}:D2DCacheEnv")
    register_env(dataclasses.replace(parts.RECORD, entry_points=forms))
    for env_id in parts.RECORD.ids:
        assert type(gym.make(env_id).unwrapped.scenario) is parts.OneLink
