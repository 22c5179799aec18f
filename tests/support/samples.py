"""Problems and helpers that several test files use."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from d2denv import LinkProblem, allocate_power
from d2denv.core.env import D2DCacheEnv

ROOT = Path(__file__).parents[2]
CASES = json.loads((ROOT / "tests" / "cases.json").read_text())
FIELDS = ("gain", "noise_w", "max_power_w", "min_sinr", "tx", "rx")


def case_problem(case):
    return LinkProblem(*(case[name] for name in FIELDS))


def drawn_problems(count, **keywords):
    env = D2DCacheEnv(**keywords)
    return [(env.reset(seed=seed), env.problem)[1] for seed in range(count)]


def uneven_problem(seed, n, equal_floors=False, users=None):
    """Links whose floors, noise and limits differ, with both noise and interference binding."""
    rng = np.random.default_rng(seed)
    gain = 10 ** (rng.uniform(-15.5, -11.5) + rng.normal(0, 0.8, (n, n))) * (
        rng.random((n, n)) > 0.1
    )
    np.fill_diagonal(gain, 10 ** rng.uniform(-13, -10, n))
    ends = np.array([rng.choice(users or 6 * n, 2, replace=False) for _ in range(n)])
    floors = 10 ** rng.uniform(-0.7, 1.2, None if equal_floors else n)
    return LinkProblem(
        gain, 10 ** rng.uniform(-14.5, -13.5, n), rng.uniform(0.02, 0.2, n), floors, *ends.T
    )


def from_inr_db(rows, **keywords):
    """A problem whose SNRs and INRs are the given matrix."""
    return LinkProblem(10 ** (np.array(rows) / 10), noise_w=1.0, max_power_w=1.0, **keywords)


def relabelled(problem, order):
    return LinkProblem(
        problem.gain[np.ix_(order, order)], *(getattr(problem, name)[order] for name in FIELDS[1:])
    )


def mask(problem, links):
    return np.isin(np.arange(len(problem)), links)


def listed(admitted):
    return np.flatnonzero(admitted).tolist()


def value(problem, admitted):
    return allocate_power(problem, admitted).throughput


def assert_same(left, right):
    """Equality of nested dicts, tuples and arrays."""
    if isinstance(left, dict):
        assert left.keys() == right.keys()
        for name in left:
            assert_same(left[name], right[name])
    elif isinstance(left, tuple | list) or getattr(left, "dtype", None) == np.dtype(object):
        for one, other in zip(left, right, strict=True):
            assert_same(one, other)
    else:
        np.testing.assert_array_equal(left, right)


def assert_problem(problem, expected):
    """Equality of two problems, to the precision of single floats."""
    for name in FIELDS:
        np.testing.assert_allclose(getattr(problem, name), getattr(expected, name), rtol=1e-6)


def python(*arguments, cwd=ROOT, **environment):
    """Run Python in a subprocess."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command,
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        errors="replace",
        timeout=280,
    )


def refusal(main, capsys, *argv):
    """The one line with which a command refuses `argv`."""
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in argv])
    assert stop.value.code == 2
    [line] = capsys.readouterr().err.splitlines()
    return line
