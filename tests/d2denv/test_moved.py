"""The module paths of earlier releases give the present modules."""

import importlib
import pickle

import pytest

from d2denv._moved import MOVED
from d2denv.readers import ProblemSet


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_same_module(old):
    module = importlib.import_module(old)
    assert module is importlib.import_module(MOVED[old])
    assert module.__spec__.name == MOVED[old]


def test_a_pickle_may_name_an_old_path():
    assert pickle.loads(b"cd2denv.readers.data_sets\nProblemSet\n.") is ProblemSet
