"""Kernels give the same bits as Python and compiled, and are good guests in a process."""

import signal
import warnings
from pathlib import Path

import numpy as np
import pytest
import recordings
from samples import CASES, case_problem, python, uneven_problem
from systems import posix_only

from d2denv import LinkProblem, allocate_power, baselines, compile_kernels, repair
from d2denv.kernels import compiler
from d2denv.kernels.compiler import as_python, kernel
from d2denv.kernels.snapshot import take_snapshot
from d2denv.kernels.types import Links

SCENARIOS = [
    *recordings.SCENARIOS.values(),
    {"num_users": 90, "path_loss": lambda metres: 40 + 30 * np.log10(metres), "fading": "rayleigh"},
    {"num_users": 60, "cell_side_m": 0.5},
    {"num_users": 100, "min_sinr_db": -200, "max_power_dbm": 200, "shadowing_db": 40},
    {"num_users": 100, "min_sinr_db": -150, "max_power_dbm": -150, "csi_error_db": 40},
    {"num_users": 20, "num_files": 5, "cache_size": 3, "help_distance_m": 900},
]


def both_ways(work):
    compiled = work()
    with as_python(), warnings.catch_warnings():
        warnings.simplefilter("error")
        return compiled, work()


def bits(result):
    return {
        name: (type(x), np.asarray(x).dtype, np.asarray(x).tobytes()) for name, x in result.items()
    }


@pytest.mark.parametrize("keywords", SCENARIOS, ids=range(len(SCENARIOS)))
@pytest.mark.parametrize("recorder", ["single", "sequential", "networks"])
def test_environments_give_the_same_bits_either_way(recorder, keywords):
    compiled, plain = both_ways(lambda: bits(recordings.RECORDERS[recorder](keywords)))
    assert compiled == plain


def extreme_problem(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 5
    gain = 10 ** rng.uniform(-100, 30, (n, n)) * (np.eye(n) + rng.random((n, n)) > 0.3)
    ranges = ((-40, 30), (-40, 30), (-20, 20))
    return LinkProblem(gain, *(10 ** rng.uniform(*limits, n) for limits in ranges))


@pytest.mark.parametrize(
    "problems",
    [
        [problem for problem in map(case_problem, CASES) if len(problem) < 12],
        [uneven_problem(seed, 10, seed % 2, users=14) for seed in range(12)],
        [extreme_problem(seed) for seed in range(150)],
    ],
    ids=["cases", "uneven", "extreme"],
)
def test_schedulers_give_the_same_bits_either_way(problems):
    def solve(problem):
        found = {
            name: getattr(baselines, name)(problem)
            for name in ("greedy", "local_search", "max_links", "cpc_removal", "dcpc_removal")
        }
        allocation = allocate_power(problem, repair(problem, np.ones(len(problem))))
        return bits(found | vars(allocation) | vars(baselines.exhaustive_search(problem)))

    for problem in problems:
        compiled, plain = both_ways(lambda problem=problem: solve(problem))
        assert compiled == plain


def in_new_process(code, cache, **environment):
    done = python("-c", f"import sys, d2denv\n{code}", NUMBA_CACHE_DIR=str(cache), **environment)
    assert done.returncode == 0, done.stderr
    return done


def compiled_files(cache):
    files = filter(Path.is_file, cache.rglob("*"))
    return sorted(path for path in files if path.parent.name != "locks")


def test_a_small_job_compiles_nothing(tmp_path):
    code = """
import gymnasium as gym, numpy as np
from d2denv.baselines import exhaustive
from d2denv.kernels import compiler
compiler._Process.python_budget_s = 1e9  # however slow this machine is
np.seterr(all="raise")
env = gym.make("D2DCache-v0").unwrapped
env.reset(seed=0)
print(env.step(env.to_action(exhaustive(env.problem, time_limit_s=60)))[1], "numba" in sys.modules)
"""
    done = in_new_process(code, tmp_path)
    [env] = recordings.phases({}, 1)
    assert done.stdout == f"{env.step(env.to_action(baselines.exhaustive(env.problem)))[1]} False\n"
    assert done.stderr == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [
        "d2denv.kernels.compiler._Process.python_budget_s = 1e-9; problem.snr; problem.snr",
        "import numpy; d2denv.LinkProblem(numpy.eye(200)).snr",
        "d2denv.compile_kernels(); problem.snr",
    ],
    ids=["long", "large", "asked"],
)
def test_a_long_or_large_job_compiles_and_the_next_starts_compiled(job, tmp_path):
    start = "problem = d2denv.LinkProblem([[1e-12]])\n"
    assert in_new_process(start + job, tmp_path).stderr.count("d2denv: compiling") == 1
    again = in_new_process(start + "print(problem.snr, 'numba' in sys.modules)", tmp_path)
    assert (again.stdout, again.stderr) == ("[10.] True\n", "")


SNR = "d2denv.compile_kernels(); print(d2denv.LinkProblem([[1e-12]]).snr)"


@pytest.mark.slow
def test_damaged_cache_files_are_compiled_again(tmp_path):
    code = "d2denv.compile_kernels(); p = d2denv.LinkProblem([[1e-12]])\n"
    code += "print(p.snr, p.conflicts, d2denv.kernels.ranking.descending(p.snr))"
    first = in_new_process(code, tmp_path)
    files = compiled_files(tmp_path)
    damages = [lambda _: b"", lambda data: data[:900], lambda data: data[:900] + data[900:][::-1]]
    for path, damage in zip(files, damages, strict=True):
        path.write_bytes(damage(path.read_bytes()))
    second, third = in_new_process(code, tmp_path), in_new_process(code, tmp_path)
    assert first.stdout == second.stdout == third.stdout == "[10.] [[False]] [0]\n"
    assert ("compiling" in second.stderr, third.stderr) == (True, "")


@pytest.mark.slow
@posix_only
def test_a_full_disk_only_costs_the_cache(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))\n"
    assert in_new_process(limit + SNR, tmp_path, PYTHONDONTWRITEBYTECODE="1").stdout == "[10.]\n"
    assert not compiled_files(tmp_path)


@pytest.mark.slow
def test_other_peoples_numba_code_is_left_alone(tmp_path):
    code = f"""
import numba
from numba.core import event
state = lambda: (numba.config.CACHE_DIR, repr({{k: v for k, v in event._registered.items() if v}}))
before = state()
{SNR}
scope = {{}}
exec("def double(x): return 2 * x", scope)
assert scope["double"].__module__ is None
print(numba.njit(scope["double"])(4), state() == before)
"""
    assert in_new_process(code, tmp_path).stdout == "[10.]\n8 True\n"


def test_numbas_own_switch_runs_everything_as_python(tmp_path):
    done = in_new_process(SNR, tmp_path, NUMBA_DISABLE_JIT="1")
    assert (done.stdout, done.stderr) == ("[10.]\n", "")


@pytest.mark.slow
def test_clocks_leave_out_compiling_and_decisions_are_timed_compiled(tmp_path):
    code = """
import time
from d2denv.kernels.compiler import compiled_clock_s
d2denv.compile_kernels()
wall_s, own_s = time.perf_counter(), compiled_clock_s()
d2denv.LinkProblem([[1e-12]]).snr
print((compiled_clock_s() - own_s) / (time.perf_counter() - wall_s))
"""
    assert float(in_new_process(code, tmp_path).stdout) < 0.5
    code = """
from d2denv.baselines.evaluation import evaluate
from d2denv.kernels import compiler
def spy(problem):
    print(compiler._Process.python_budget_s)
    return problem.snr > 0
evaluate(episodes=1, schedulers=[], agents={"spy": spy})
"""
    assert python("-c", code).stdout == "0.0\n"


@kernel
def slow_sum_between_arrays(steps):
    total = 0.0
    for step in range(steps):
        total = 0.5 * total + step
    return np.empty(1), total, np.empty(1)


@posix_only
def test_ctrl_c_in_a_kernel_that_returns_arrays_in_a_tuple():
    compile_kernels()
    slow_sum_between_arrays(1)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)  # CPU time, so it falls within the call
        with pytest.raises(KeyboardInterrupt):
            slow_sum_between_arrays(100_000_000)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@pytest.mark.parametrize("result", [Links, tuple[int, Links]])
def test_a_kernel_may_not_return_a_named_tuple(result):
    def returns_one() -> result: ...

    with pytest.raises(TypeError, match="returns_one must return a plain tuple"):
        kernel(returns_one)


@pytest.mark.slow
def test_the_cache_notices_an_edit_in_another_folder(tmp_path):
    sources = {
        "one/constants.py": "SCALE = 2",
        "two/records.py": "import collections\nPair = collections.namedtuple('Pair', 'a b')",
        "three/job.py": "from d2denv.kernels.compiler import kernel\n"
        "from one.constants import SCALE\n"
        "run = kernel(lambda pair: SCALE * pair.a)",
    }
    for name, text in sources.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    code = f"sys.path.append({str(tmp_path)!r}); d2denv.compile_kernels()\n"
    code += "import two.records, three.job; print(three.job.run(two.records.Pair(a=1, b=10)))"

    def run():
        done = in_new_process(code, tmp_path / "cache", PYTHONDONTWRITEBYTECODE="1")
        return done.stdout, "compiling" in done.stderr

    assert (run(), run()) == (("2\n", True), ("2\n", False))
    (tmp_path / "one/constants.py").write_text("SCALE = 3")
    assert run() == ("3\n", True)
    (tmp_path / "two/records.py").write_text(sources["two/records.py"].replace("a b", "b a"))
    assert run() == ("3\n", True)


@pytest.mark.slow
def test_a_patched_constant_does_not_reach_the_kernels_of_a_phase(tmp_path):
    patched = """
from unittest import mock
import numpy as np
from d2denv.kernels import rules
d2denv.compile_kernels()
with mock.patch.object(rules, "FILE_BITS", 1.0):
    rules.download_time_s(1, np.ones(1), 1.0)
"""
    phase = """
import gymnasium as gym
env = gym.make("D2DPairs-v0", num_links=3)
with d2denv.kernels.compiler.as_python():  # only the scoring is worth compiling
    env.reset(seed=0)
print(round(env.step([1, 1, 1])[4]["download_time_s"], 2))
"""
    for code in (patched + phase, "d2denv.compile_kernels()" + phase):
        assert in_new_process(code, tmp_path).stdout == "164.69\n"


KERNEL_SOURCE = """
import collections, types, numpy as np
settings = types.ModuleType("settings")
settings.LIMIT, settings.UNUSED = 1, 2
TABLE, WEIGHTS, NESTED = np.array([3.0]), (4.0, 5.0), 6
Pair = collections.namedtuple("Pair", "a b")
@kernel
def step(x, offset=7):
    return x + offset + sum([NESTED for _ in WEIGHTS]) if x else 8
def make(factor):
    def run(x):
        'A docstring.'
        local = np.exp(Pair(x, TABLE[0]).a)
        return step(local) * factor * settings.LIMIT
    return run
run = make(9)
"""


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        *((digit, "0", True) for digit in "13456789"),
        ("a b", "b a", True),
        ("x + offset", "x - offset", True),
        ("exp", "log", True),
        ("@kernel", "@inner_kernel", True),
        ("@kernel", "@in_place_kernel", True),
        ("@kernel", "", True),
        ("def make", "step.__wrapped__.__module__ = 'moved'\ndef make", True),
        ("2", "0", False),
        ("A docstring", "Other words", False),
        ("local", "renamed", False),
        ("def make", "# A comment.\ndef make", False),
    ],
)
def test_a_fingerprint_changes_with_what_is_compiled(old, new, matters):
    def fingerprint_of(source):
        scope = vars(compiler) | {"__name__": "example"}
        exec(source, scope)
        return take_snapshot(scope["run"]).fingerprint

    edited = KERNEL_SOURCE.replace(old, new)
    assert (fingerprint_of(edited) != fingerprint_of(KERNEL_SOURCE)) == matters
