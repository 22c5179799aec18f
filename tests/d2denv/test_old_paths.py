"""tests/releases checks that each released path is found. This checks what it gives."""

import importlib

import cloudpickle
import pytest
from samples import python

import d2denv
from d2denv import baselines
from d2denv._moved import MOVED


@pytest.mark.filterwarnings("error")
def test_an_old_path_gives_the_present_module_under_its_own_name():
    for old, new in (MOVED | {"d2denv.simulator.slots": "d2denv.core.slots"}).items():
        module = importlib.import_module(old)
        assert module is importlib.import_module(new)
        assert module.__name__ == module.__spec__.name == new


@pytest.mark.parametrize("name", ["d2denv.nothing", "d2denv.simulator.nothing"])
def test_a_path_that_never_existed_is_named_in_the_error(name):
    with pytest.raises(ModuleNotFoundError, match=name):
        importlib.import_module(name)


def test_a_function_that_refers_to_our_packages_can_go_to_a_worker():
    def uses_them():
        return d2denv, baselines

    assert cloudpickle.loads(cloudpickle.dumps(uses_them))() == (d2denv, baselines)


def test_old_paths_work_in_every_spelling_in_a_new_process():
    code = """
import pickle, d2denv
assert d2denv.scenario.Scenario is d2denv.Scenario and not hasattr(d2denv, "nothing")
greedy = pickle.loads(b"cd2denv.baselines.greedy\\ngreedy\\n.")
import d2denv.baselines.itis
from d2denv import baselines, seeds
from d2denv.baselines import fairness
from d2denv.baselines.random_links import random_links
assert (baselines.greedy, baselines.random_links) == (greedy, random_links)
assert callable(baselines.itis) and callable(fairness.round_robin) and seeds.training_seed(0)
"""
    done = python("-W", "error", "-c", code)
    assert (done.returncode, done.stderr) == (0, "")
