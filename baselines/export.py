"""Save phases to learn from, or to solve: `python baselines/export.py`, or `d2denv-export`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, cast

import tyro

from d2denv.baselines.evaluation.benchmarks import refuse_flags
from d2denv.baselines.reports.exporting import export_phases
from d2denv.baselines.reports.label_files import check_format
from d2denv.baselines.reports.labels import Labeller
from d2denv.baselines.tasks import TASKS, task_of
from d2denv.console.cli import ScenarioFlags, run_command, with_scenario_flags
from d2denv.console.problem_flags import GainFlags, warnings_as_lines, with_node_gains
from d2denv.console.workers import Workers
from d2denv.core.benchmark import Benchmark, load_benchmark
from d2denv.model.scenario import Scenario
from d2denv.model.seeds import MAX_EPISODES, MAX_SEED
from d2denv.readers.options import GainOptions
from d2denv.support import checks
from d2denv.support.files import check_writable


@dataclass(frozen=True)
class Arguments:
    """Draw training phases, and save their gains with the best actions and their rewards.

    To test a method, use --benchmark or --for-answers, and then evaluate.py --answers.

    Ctrl-C saves the finished phases. However a run is stopped, the same command resumes it.
    """

    file: Annotated[Path, tyro.conf.Positional, tyro.conf.arg(metavar="FILE")]
    """The file to write, which ends in .npz, .mat, .h5 or .hdf5."""
    env: str = Scenario.env_id
    """An id such as D2DPairs-v0 or D2DPairsContinuous-v0, or your own as module:Id. Each has its
    own flags: add --help."""
    benchmark: str | None = None
    """Save the instances of this benchmark, without their solutions."""
    for_answers: bool = False
    """Save the phases that evaluate.py draws with the same flags, without their solutions."""
    phases: int = 1000
    """The number of phases."""
    seed: int = 0
    """Picks the phases. They are those of the training run with this seed, unless --for-answers."""
    time_limit_s: float = 60.0
    """The longest that the search may take per phase, in seconds."""
    jobs: int = 1
    """The number of processes; -1 uses every core."""
    dask: str | None = None
    """Run on the dask.distributed cluster with this scheduler address."""
    gains: GainFlags = field(default_factory=GainOptions)
    scenario: ScenarioFlags = field(default_factory=Scenario)


def run(arguments: Arguments) -> None:
    """Check the arguments, then label the phases and save them."""
    with warnings_as_lines():
        titles = {}
        if arguments.benchmark is not None:
            benchmark = load_benchmark(arguments.benchmark)
            arguments = _for_benchmark(arguments, benchmark)
            titles = {"benchmark": benchmark.name, "checksum": benchmark.checksum or ""}
        count = checks.whole_number("phases", arguments.phases, 1, MAX_EPISODES)
        labeller = Labeller(
            task_of(arguments.scenario.env_id),
            with_node_gains(arguments.scenario, arguments.gains, [arguments.file]),
            checks.whole_number("seed", arguments.seed, 0, MAX_SEED),
            checks.number("time_limit_s", arguments.time_limit_s, 0.0, math.inf),
            arguments.for_answers,
            titles,
        )
        check_writable("FILE", arguments.file)
        check_format(arguments.file, count, labeller.max_gains)
    with Workers(arguments.jobs, arguments.dask, progress=True) as workers:
        export_phases(arguments.file, labeller, count, workers, arguments.dask is not None)


def _for_benchmark(arguments: Arguments, benchmark: Benchmark) -> Arguments:
    """Return the arguments that draw a benchmark's instances."""
    if task_of(benchmark.env_id).exported_variables is None:
        raise ValueError(
            f"in {benchmark.name} each action changes what comes next, so its instances cannot be "
            "solved in advance; score a policy on it with evaluate.py --agent"
        )
    return replace(
        arguments,
        scenario=cast(Scenario, benchmark.scenario),
        phases=benchmark.instances,
        for_answers=True,
    )


def _flags_by_env(argv: Sequence[str] | None) -> dict[str, type[Arguments]]:
    refuse_flags(argv)
    tasks = [task for task in TASKS.values() if task.exported_variables]
    return {task.env_id: with_scenario_flags(Arguments, task.scenario_type) for task in tasks}


_USUAL_FLAGS = """
  --benchmark NAME  Write this benchmark's instances, without their solutions.
  --env ID          Or draw phases of this environment, such as D2DPairs-v0.
  --phases N        How many phases to draw.
  --jobs N          The number of processes.
"""


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command.

    Args:
        argv: The file and the flags. By default, those of this process.

    Raises:
        SystemExit: With status 2 for bad input, and 130 after Ctrl-C.
    """
    run_command("d2denv-export", lambda: _flags_by_env(argv), run, argv, _USUAL_FLAGS)


if __name__ == "__main__":
    main()
