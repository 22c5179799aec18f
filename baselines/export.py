"""Save phases with their proven best sets: `python baselines/export.py`, or `d2denv-export`."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from d2denv.baselines.evaluation.workers import Workers
from d2denv.baselines.labels import Labelled, check_room, label_episodes, save_labels
from d2denv.console.cli import ScenarioFlags, run_command
from d2denv.scenario import Scenario
from d2denv.seeds import MAX_EPISODES, training_seed
from d2denv.support import checks
from d2denv.support.files import check_writable

_EPISODES_PER_TASK = 50


@dataclass(frozen=True)
class Arguments:
    """Draw phases, and save their gains with the best sets, powers and rewards."""

    file: Annotated[Path, tyro.conf.Positional, tyro.conf.arg(metavar="FILE")]
    """Ends in .npz, .mat, .h5 or .hdf5."""
    phases: int = 1000
    """How many."""
    seed: int = 0
    """Picks the phases, from the seeds of training: evaluate.py never plays them."""
    time_limit_s: float = 60.0
    """The most time that the search may take on one phase."""
    jobs: int = 1
    """Processes; -1 uses every core."""
    scenario: ScenarioFlags = field(default_factory=Scenario)


def run(arguments: Arguments) -> None:
    """Label and save. After Ctrl-C, the phases that are done are saved."""
    path, scenario = arguments.file, arguments.scenario
    count = checks.whole_number("phases", arguments.phases, 1, MAX_EPISODES)
    limit_s = checks.number("time_limit_s", arguments.time_limit_s, 0.0, float("inf"))
    check_writable("FILE", path)
    check_room(path, scenario, count)
    first = training_seed(arguments.seed)
    seeds = range(first, first - (-count // scenario.phases_per_episode))
    tasks = [
        functools.partial(label_episodes, scenario, seeds[at : at + _EPISODES_PER_TASK], limit_s)
        for at in range(0, len(seeds), _EPISODES_PER_TASK)
    ]
    done: dict[int, list[Labelled]] = {}
    try:
        with Workers(arguments.jobs, progress=True) as workers:
            done.update(workers.finish(tasks, "Searching"))
    finally:
        phases = [phase for index in sorted(done) for phase in done[index]][:count]
        if phases:
            save_labels(path, scenario, phases)
            proven = sum(phase["proven"] for phase in phases)
            of_all = f" of {count:,}" * (len(phases) < count)
            print(f"Saved {len(phases):,}{of_all} phases in {path}; {proven:,} are proven best.")


def main(argv: Sequence[str] | None = None) -> None:
    """The command."""
    run_command("d2denv-export", Arguments, run, argv)


if __name__ == "__main__":
    main()
