"""How an evaluation on a benchmark differs from any other.

Its instances cannot be changed, its 100% is stored, and its `_tuned` baselines take shipped
settings. So it runs no reference and no tuning.
"""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from d2denv.console.cli import typed_flags
from d2denv.console.tables import Table
from d2denv.core.benchmark import RELATIVE_TOLERANCE, Benchmark, declarations
from d2denv.model.registry import env_records
from d2denv.model.scenario import BaseScenario
from d2denv.support import checks

from ..core.methods import Method
from ..core.task import Task
from .job import JobResult
from .results import BenchmarkRecord, BetterSolution, Evaluation
from .tuning import shipped_file, shipped_settings

_FLAGS_OF_INSTANCES = (
    *("env", "episodes", "phases", "seed", "channels", "sweep"),
    *("problems", "slice", "tuning_episodes", "free_power"),
)


def refuse_flags(argv: Sequence[str] | None) -> None:
    """Refuse a command's flags that do not go with --benchmark, whatever their values."""
    typed = typed_flags(argv)
    if "benchmark" in typed:
        fields = (dataclasses.fields(record.scenario_type) for record in env_records())
        fixed = {*_FLAGS_OF_INSTANCES, *(field.name for each in fields for field in each)}
        refuse_changes({checks.flag_of(name): name in fixed for name in typed})


def refuse_changes(is_changed: Mapping[str, bool]) -> None:
    """Raise a ValueError for the first of these arguments that is changed."""
    for name in filter(is_changed.get, is_changed):
        raise ValueError(
            f"{name} cannot be used with a benchmark, whose instances, rules and tuning are fixed "
            "so that all its scores can be compared"
        )


def shipped_tuning(
    task: Task[BaseScenario], benchmark: Benchmark
) -> tuple[int, dict[str, Mapping[str, object]]]:
    """Return the number of tuning episodes, and by baseline the settings that they gave."""
    key = benchmark.name if benchmark.keywords else benchmark.env_id
    entry = shipped_settings(shipped_file(task)).get(key, {"tuning_episodes": 1, "rows": {}})
    return entry["tuning_episodes"], {name: row["settings"] for name, row in entry["rows"].items()}


def baselines_for(
    task: Task[BaseScenario],
    benchmark: Benchmark,
    baselines: Mapping[str, Method],
    asked: Sequence[str] | None,
) -> dict[str, Method]:
    """Return the baselines that can run on a benchmark. Searches run only if they are named.

    Raises:
        ValueError: One of the `asked` baselines cannot run on it.
    """
    _, settings = shipped_tuning(task, benchmark)
    reference = task.reference(benchmark.scenario)
    usable = {}
    for name, method in baselines.items():
        if name == task.bound:
            reason = "is not needed, as the bounds are stored"
        elif method.sets_powers:
            reason = "chooses powers that no action could"
        elif method.grid and name not in settings:
            reason = "would have to be tuned, as no settings are shipped for it"
        else:
            # A search has a time limit. Options that are not a plain dict are computed from tuning
            # episodes when they are first read. Both are too slow to run unasked.
            is_quick = isinstance(method.options, dict) and "time_limit_s" not in method.options
            by_default = method.by_default and is_quick and name != reference
            tuned = method.with_options(settings[name]) if method.grid else method
            usable[name] = dataclasses.replace(tuned, by_default=by_default)
            continue
        if name in (asked or ()):
            raise ValueError(f"on benchmark {benchmark.name}, {name} {reason}")
    return usable


def values_to_beat(benchmark: Benchmark) -> dict[int, float]:
    """Return, by seed, the score above which a method's actions are a better solution."""
    values = benchmark.best_values * (1.0 + RELATIVE_TOLERANCE)
    return dict(zip(benchmark.seeds, values.tolist(), strict=True))


def record_of(benchmark: Benchmark, results: Sequence[JobResult] = ()) -> BenchmarkRecord:
    """Name the benchmark for a saved result, with the best new solution of each instance."""
    assert benchmark.checksum is not None
    better: dict[int, BetterSolution] = {}
    to_beat = values_to_beat(benchmark)
    found = JobResult.union(results).better_actions
    env = benchmark.make_env() if found else None
    for (seed, name), actions in sorted(found.items()):
        index = benchmark.seeds.index(seed)
        # A baseline may do more than act, so only a replay shows what the actions are worth.
        value = benchmark.play(env, index, actions)
        if value > to_beat[seed]:
            to_beat[seed] = value
            listed = (actions.astype(np.int8) if actions.dtype == np.bool_ else actions).tolist()
            better[index] = BetterSolution(instance=index, method=name, value=value, actions=listed)
    return BenchmarkRecord(
        name=benchmark.name, checksum=benchmark.checksum, better_solutions=list(better.values())
    )


def benchmark_notes(evaluation: Evaluation) -> list[str]:
    """Say what the 100% means, who has beaten it, and how to cite the benchmark."""
    record = evaluation.benchmark
    if record is None:
        return []
    declared = declarations().get(record["name"])
    notes = (
        [declared.best_values_note] if declared and evaluation.reference.name != "optimum" else []
    )
    if better := record.get("better_solutions"):
        names = ", ".join(dict.fromkeys(one["method"] for one in better))
        notes.append(
            f"{names} beat the stored best value on {len(better):,} of the instances. The file of "
            "--json holds those solutions; please send it to the maintainers of d2denv."
        )
    if evaluation.partial:
        return [*notes, "These are only some of the instances, so do not cite them as a result."]
    version = evaluation.to_dict()["versions"]["d2denv"]
    return [
        *notes,
        f"Cite as: benchmark {record['name']} of d2denv {version}, all {len(evaluation.seeds):,} "
        f"instances, checksum {record['checksum']}.",
    ]


def benchmarks_table() -> Table:
    """Make the table of --list-benchmarks."""
    known = declarations().values()
    lines = [[one.name, one.env_id, f"{one.instances:,}"] for one in known]
    notes = [f"{one.name}: {one.description}." for one in known]
    return Table("Benchmarks", ["Name", "Environment", "Instances"], lines, notes, text_columns=2)
