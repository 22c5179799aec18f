"""Draw the paper's figures: `python baselines/figures.py`, or `d2denv-figures`."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from d2denv.baselines.paper.experiments import FIGURES
from d2denv.baselines.paper.points import Sweep
from d2denv.console.cli import run_command
from d2denv.console.workers import Workers
from d2denv.model.seeds import MAX_SEED
from d2denv.support import checks
from d2denv.support.files import check_writable

_QUICK_FRACTION = 0.025


@dataclass(frozen=True)
class Arguments:
    """Reproduce Figures 3 to 11, and draw our Figure 12, each as PNG, PDF and CSV."""

    out: Path = Path("figures")
    """The output folder. It also keeps finished points, so a stopped run can resume."""
    figure: tuple[int, ...] = ()
    """Draw only these figures, from 3 to 12."""
    quick: bool = False
    """Use a fortieth of the phases."""
    seed: int = 0
    """Fixes the random phases."""
    jobs: int = -1
    """The number of processes; -1 uses every core."""
    dask: str | None = None
    """Run on the dask.distributed cluster with this scheduler address."""


def run(arguments: Arguments) -> None:
    """Measure and draw each figure."""
    numbers = [
        checks.whole_number("figure", one, min(FIGURES), max(FIGURES)) for one in arguments.figure
    ] or list(FIGURES)
    seed = checks.whole_number("seed", arguments.seed, 0, MAX_SEED)
    for number, suffix in itertools.product(numbers, ("png", "pdf", "csv")):
        check_writable("--out", arguments.out / f"figure_{number}.{suffix}")
    with Workers(arguments.jobs, arguments.dask, progress=True) as workers:
        sweep = Sweep(
            arguments.out / "points", workers, seed, _QUICK_FRACTION if arguments.quick else 1.0
        )
        for number in numbers:
            stem = arguments.out / f"figure_{number}"
            FIGURES[number](sweep).save(stem)
            print(f"{stem}.png, .pdf, .csv")


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command with the arguments `argv`, or with those of the command line."""
    run_command("d2denv-figures", Arguments, run, argv)


if __name__ == "__main__":
    main()
