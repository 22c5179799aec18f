"""Find the solutions of a benchmark, and write the NPZ file beside its declaration.

To add a benchmark, write NAME.json in the folder `benchmarks` of its task, with the fields of
`Declaration` but no checksum, and run `python tools/make_benchmark.py NAME`. A stopped run resumes.
Once every instance has a solution the checksum is entered, and the instances can no longer change.
A stored solution is only ever replaced by a better one, and a bound by a lower one.

A declaration's `search` takes the environment just after its `reset`, a time limit in seconds and a
random generator. It returns the actions of all steps, a bound, and whether they are proven optimal.
"""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import tyro
from numpy.typing import ArrayLike

from d2denv.baselines.evaluation import load_evaluation
from d2denv.baselines.search.exact import PROOF_MARGIN, SearchResult
from d2denv.baselines.tasks import task_of
from d2denv.core.benchmark import Declaration, declarations, read_arrays, write_arrays
from d2denv.model.registry import load
from d2denv.support import checks
from d2denv.support.files import write_json

_SECONDS_BETWEEN_SAVES = 20.0


@dataclass(frozen=True)
class Arguments:
    """Make or improve a benchmark's solutions."""

    name: tyro.conf.Positional[str]
    time_limit_s: float = 600.0
    """The longest that the search of one instance may take."""
    again: int = 0
    """Search again wherever the optimum is not proven, with this seed."""
    take: Path | None = None
    """Search nothing, and take the better solutions from this file of evaluate.py --json."""


def exact_search(env: Any, time_limit_s: float, _: object) -> tuple[ArrayLike, float, bool]:
    """Run the reference of a one-step task, which has to be an exact search."""
    task = task_of(env.scenario.env_id)
    search = task.baselines(env.scenario, time_limit_s)[task.reference(env.scenario)]
    found = cast(SearchResult, search.decide(env.true_problem, []))
    return [env.to_action(found.admitted)], found.upper_bound, found.proven


class Solutions:
    """The arrays of a benchmark's file. An instance without a solution has the value -inf."""

    def __init__(self, declared: Declaration) -> None:
        self.declared = declared
        self.env = declared.make_env()
        self.path = declared.path.with_suffix(".npz")
        if declared.checksum or self.path.exists():
            self.arrays = read_arrays(self.path)
            declared.check_instances(self.arrays["fingerprints"])
            return
        count = declared.instances
        steps = declared.scenario.delivery.phases_per_episode
        space = self.env.action_space
        is_small = hasattr(space, "nvec") and space.nvec.max() <= np.iinfo(np.int8).max
        self.arrays = {
            "fingerprints": declared.draw_fingerprints(),
            "best_values": np.full(count, -np.inf),
            "solutions": np.zeros(
                (count, steps, *space.shape), np.int8 if is_small else space.dtype
            ),
            "bounds": np.full(count, np.inf),
            "proven": np.zeros(count, np.bool_),
        }

    def offer(
        self, index: int, actions: ArrayLike, bound: float = np.inf, proven: bool = False
    ) -> bool:
        """Replay some actions, and keep them if they are better. Return whether they are."""
        arrays = self.arrays
        self.declared.play(self.env, index, actions)  # the conversion might hide a bad action
        actions = np.asarray(actions).astype(arrays["solutions"].dtype)
        value = self.declared.play(self.env, index, actions)
        best = max(value, arrays["best_values"][index])
        bound = min(bound, arrays["bounds"][index])
        if best > bound * PROOF_MARGIN or (proven and bound > best * PROOF_MARGIN**2):
            raise ValueError(
                f"instance {index} has the value {best!r} and the bound {bound!r}, so a proof or "
                "the environment is wrong"
            )
        arrays["bounds"][index] = max(bound, best)
        arrays["proven"][index] |= proven
        is_better = bool(value > arrays["best_values"][index] * PROOF_MARGIN)
        if is_better:
            arrays["best_values"][index] = value
            arrays["solutions"][index] = actions
        return is_better

    def search(self, time_limit_s: float, again: int) -> int:
        """Search the instances that need it, and return how many of them were improved."""
        search = load(self.declared.search or exact_search)
        is_due = ~self.arrays["proven"] if again else np.isinf(self.arrays["best_values"])
        improved = 0
        saved_s = time.monotonic()
        for index in np.flatnonzero(is_due).tolist():
            self.env.reset(seed=self.declared.seeds[index])
            rng = np.random.default_rng([index, again])
            improved += self.offer(index, *search(self.env, time_limit_s, rng))
            if time.monotonic() > saved_s + _SECONDS_BETWEEN_SAVES:
                self.save()
                saved_s = time.monotonic()
                print(f"Instance {index + 1:,} of {len(is_due):,}", flush=True)
        return improved

    def take(self, path: Path) -> int:
        """Score the solutions that a user has sent, and return how many of them were better."""
        record = load_evaluation(path).benchmark
        if record is None or record["checksum"] != self.declared.checksum:
            raise ValueError(f"{path} is not a result on benchmark {self.declared.name}")
        sent = record.get("better_solutions", [])
        return sum(self.offer(one["instance"], one["actions"]) for one in sent)

    def save(self) -> None:
        """Write the file, and publish the benchmark if every instance has a solution."""
        write_arrays(self.path, **self.arrays)
        if self.declared.checksum is None and np.isfinite(self.arrays["best_values"]).all():
            fields = json.loads(self.declared.path.read_bytes())
            checksum = self.declared.checksum_of(self.arrays["fingerprints"])
            write_json(self.declared.path, fields | {"checksum": checksum})


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    arguments = tyro.cli(Arguments, args=argv)
    known = declarations(with_unfinished=True)
    checks.known_names("benchmark", [arguments.name], known)
    solutions = Solutions(known[arguments.name])
    try:
        if arguments.take is None:
            improved = solutions.search(arguments.time_limit_s, arguments.again)
        else:
            improved = solutions.take(arguments.take)
    finally:
        solutions.save()
    values, bounds, proven = (solutions.arrays[key] for key in ("best_values", "bounds", "proven"))
    print(
        f"{arguments.name}: {improved:,} better solutions. The mean value is {values.mean():.6g}, "
        f"the mean bound {bounds.mean():.6g}, and {proven.sum():,} of {len(proven):,} are proven."
    )


if __name__ == "__main__":
    try:
        main()
    except ValueError as error:
        raise SystemExit(f"error: {error}") from None
