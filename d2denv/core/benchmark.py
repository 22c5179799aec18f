"""Named benchmarks: fixed instances of an environment, with the best value known for each.

A benchmark is two files in the folder `benchmarks` of its task. NAME.json declares it, and
tools/make_benchmark.py writes NAME.npz with the solutions. The instances themselves are not stored.
They are drawn again from their seeds, and compared with a few numbers that are stored for each.
"""

import functools
import hashlib
import io
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels.compiler import compile_kernels
from ..model.registry import env_record
from ..model.scenario import BaseScenario
from ..model.seeds import evaluation_seeds
from ..support import checks
from ..support.arrays import Bools, Floats
from ..support.atomic import write_bytes

FORMAT_VERSION = 1
TASKS_FOLDER = Path(__file__).parents[1] / "tasks"
RELATIVE_TOLERANCE = 1e-6
"""Two values that differ by less count as equal. Observations and powers have single precision."""


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """What a benchmark's JSON file says."""

    path: Path = field(repr=False)
    env_id: str
    keywords: dict[str, Any]
    """The keywords of the scenario that differ from their defaults."""
    instances: int
    description: str
    best_values_note: str
    """How the best values were found, and what they and the bounds mean."""
    search: str | None = None
    """The "module:function" that finds the solutions. By default, the task's exact search does."""
    score_attribute: str | None = None
    """The attribute of the environment that holds the score after an episode's last step. By
    default, the score is the mean reward of the steps."""
    checksum: str | None = None
    """Identifies the instances. It is None until every instance has a solution."""

    @classmethod
    def read(cls, path: Path) -> "Declaration":
        """Read a benchmark's JSON file."""
        fields = json.loads(path.read_bytes())
        checks.whole_number(f"format_version of {path}", fields.pop("format_version"), 1, 1)
        return cls(path=path, **fields)

    @property
    def name(self) -> str:
        """The name for `load_benchmark` and `--benchmark`."""
        return self.path.stem

    @property
    def scenario(self) -> BaseScenario:
        """The environment's keywords."""
        return env_record(self.env_id).scenario_type.from_keywords(**self.keywords)

    @property
    def seeds(self) -> range:
        """`env.reset(seed=seeds[i])` starts instance i."""
        return evaluation_seeds(0, self.instances)

    def make_env(self) -> Any:
        """Return the benchmark's environment, without Gymnasium's wrappers."""
        return env_record(self.env_id).make("single", **self.keywords)

    def play(self, env: Any, index: int, actions: ArrayLike) -> float:
        """Return the score of some actions on one instance.

        Args:
            env: What `make_env` returns.
            index: The number of the instance, from 0.
            actions: One action for each step of the episode, (steps, *shape of an action).

        Raises:
            ValueError: There is no such instance, or the environment refuses the actions.
        """
        env.reset(seed=self.seeds[checks.whole_number("index", index, 0, self.instances - 1)])
        actions = np.asarray(actions)
        shape = (env.scenario.delivery.phases_per_episode, *env.action_space.shape)
        if actions.shape != shape:
            raise ValueError(f"actions must have shape {shape}, one a step; got {actions.shape}")
        mean_reward = np.mean([env.step(action)[1] for action in actions])
        return float(getattr(env, self.score_attribute) if self.score_attribute else mean_reward)

    def draw_fingerprints(self) -> Floats:
        """Play each instance with actions of all ones, and return two numbers for it, (N, 2).

        They are a projection of its first and last observations, and its return. A hash would not
        do, since another platform's arithmetic changes the last bits of the gains.
        """
        compile_kernels()
        env = self.make_env()
        ones = np.ones(env.action_space.shape, env.action_space.dtype)
        steps = range(env.scenario.delivery.phases_per_episode)
        fingerprints = np.zeros((self.instances, 2))
        direction = np.zeros(0)
        for index, seed in enumerate(self.seeds):
            first = last = env.reset(seed=seed)[0]
            for _ in steps:
                last, reward, *_ = env.step(ones)
                fingerprints[index, 1] += reward
            arrays = [one[name].ravel() for one in (first, last) for name in sorted(one)]
            values = np.concatenate(arrays, dtype=np.float64)
            if not index:
                direction = np.cos(np.arange(len(values)))
            fingerprints[index, 0] = values @ direction / np.linalg.norm(values)
        return fingerprints

    def checksum_of(self, fingerprints: Floats) -> str:
        """Hash the scenario and the stored fingerprints, which are the same on every platform."""
        scenario = json.dumps([self.env_id, self.keywords, self.instances], sort_keys=True)
        digest = hashlib.sha256(scenario.encode() + fingerprints.astype("<f8").tobytes())
        return digest.hexdigest()[:16]

    def check_instances(self, fingerprints: Floats) -> None:
        """Raise a ValueError unless these stored fingerprints are those of the drawn instances."""
        if self.checksum not in (None, self.checksum_of(fingerprints)):
            raise ValueError(
                f"the files of benchmark {self.name} do not match its checksum {self.checksum}. A "
                "benchmark never changes; a different one needs a new name"
            )
        drawn = self.draw_fingerprints()
        is_same = np.isclose(drawn, fingerprints, RELATIVE_TOLERANCE, RELATIVE_TOLERANCE).all(1)
        if not is_same.all():
            raise ValueError(
                f"{(~is_same).sum():,} of the instances that this installation draws for benchmark "
                f"{self.name} differ from the published ones, first instance {is_same.argmin()}. "
                "Scores on them could not be compared; has the code of the environment changed?"
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class Benchmark(Declaration):
    """N fixed instances of an environment, and the best value known for each.

    Besides the attributes below it has a `name`, a `description`, an `env_id` with the `keywords`
    for `gym.make`, its `scenario`, the `seeds` of its instances, and their `checksum`.
    """

    best_values: Floats = field(repr=False)
    """(N,) the score of each instance's solution."""
    solutions: NDArray[Any] = field(repr=False)
    """(N, steps, *shape of an action), the actions that earn the best values."""
    bounds: Floats = field(repr=False)
    """(N,) no actions earn more than this."""
    proven: Bools = field(repr=False)
    """(N,) whether the best value is proven to be the optimum, to 1e-9 relative."""

    @property
    def is_one_step(self) -> bool:
        """Whether an instance is a single decision, and not an episode of many steps."""
        return len(self.solutions[0]) == 1

    @functools.cached_property
    def problems(self) -> list[Any]:
        """For each instance of a one-step task, the `env.problem` that a scheduler gets.

        Raises:
            ValueError: The instances are episodes of many steps.
        """
        if not self.is_one_step:
            raise ValueError(
                f"an instance of {self.name} is an episode of {self.solutions.shape[1]} steps, not "
                "one problem; play it with make_env() and reset(seed=seeds[i])"
            )
        return [env.problem for env in self.started_envs()]

    def started_envs(self) -> Iterator[Any]:
        """Yield one environment again and again, each time reset to the next instance."""
        env = self.make_env()
        for seed in self.seeds:
            env.reset(seed=seed)
            yield env


def declarations(with_unfinished: bool = False) -> dict[str, Declaration]:
    """Return the declaration of each benchmark by its name, without reading its solutions."""
    paths = TASKS_FOLDER.glob("*/benchmarks/*.json")
    found = map(Declaration.read, sorted(paths, key=lambda path: path.stem))
    return {one.name: one for one in found if one.checksum or with_unfinished}


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Read a file of `write_arrays`."""
    with np.load(path) as file:
        arrays = dict(file)
    version = arrays.pop("format_version", np.array(None)).tolist()
    checks.whole_number(f"format_version of {path}", version, 1, FORMAT_VERSION)
    return arrays


def write_arrays(path: Path, **arrays: Any) -> None:
    """Write a compressed NPZ file of solutions, atomically."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format_version=FORMAT_VERSION, **arrays)
    write_bytes(path, buffer.getvalue())


def load_benchmark(name: str) -> Benchmark:
    """Load a benchmark, and check that this installation draws its published instances.

    The check compiles the kernels, and then takes a second or two, once in a process.

    Args:
        name: Such as "cache-300". `evaluate.py --list-benchmarks` shows them all.

    Returns:
        Its scenario, its seeds, and each instance's best value, solution and bound.

    Raises:
        ValueError: The name is unknown, or the instances differ from the published ones.

    Examples:
        >>> import d2denv
        >>> benchmark = d2denv.load_benchmark("cache-300")
        >>> len(benchmark.problems), round(float(benchmark.best_values.mean()), 2)
        (1000, 32.46)
    """
    known = declarations()
    checks.known_names("benchmark", [str(name)], known)
    return Benchmark(**vars(known[name]), **_checked_arrays(known[name].path))


@functools.cache
def _checked_arrays(path: Path) -> dict[str, Any]:
    arrays = read_arrays(path.with_suffix(".npz"))
    Declaration.read(path).check_instances(arrays.pop("fingerprints"))
    for array in arrays.values():
        array.flags.writeable = False  # every caller gets the same arrays
    return arrays
