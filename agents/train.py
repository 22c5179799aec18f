"""Train an agent: `python agents/train.py`, or `d2denv-train`."""

import sys
from collections.abc import Collection, Sequence

from d2denv.agents.training.settings import Settings
from d2denv.agents.training.tasks import settings_types
from d2denv.console.cli import run_command, typed_flags
from d2denv.console.problem_flags import warnings_as_lines
from d2denv.support.importing import require_extra


def train(settings: Settings, typed: Collection[str] = ()) -> None:
    """Train until each run is complete, from the start or from its last checkpoint.

    Args:
        settings: The flags of the command.
        typed: The names of the flags on the command line. A resumed run checks their values.
    """
    require_extra("agents", "training")
    from d2denv.agents.training.run import train_run
    from d2denv.agents.training.seeds import seed_folders, train_seeds

    with warnings_as_lines():
        settings = settings.with_files_read()
    try:
        if settings.seeds or (settings.resume and seed_folders(settings.out)):
            train_seeds(settings, typed)
        elif settings.jobs != 1 or settings.dask:
            raise ValueError("--jobs and --dask are for --seeds; a single run takes --threads")
        else:
            print(train_run(settings, typed))
    except KeyboardInterrupt:
        print(
            f"To continue from the last checkpoint: --resume --out {settings.out}", file=sys.stderr
        )
        raise


_USUAL_FLAGS = """
  --out FOLDER   Where the run is saved.
  --env ID       The environment, such as D2DPairs-v0.
  --seeds 0 1 2  Train once with each of these seeds.
  --timesteps N  How long to train.
  --resume       Continue the run in --out.
"""


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command `train.py`.

    Args:
        argv: Its arguments, such as `["--out", "runs/first"]`. The default is `sys.argv[1:]`.

    Raises:
        SystemExit: With status 2 after bad input, and with status 130 after Ctrl-C.
    """
    typed = typed_flags(argv)
    run_command(
        "d2denv-train", settings_types, lambda settings: train(settings, typed), argv, _USUAL_FLAGS
    )


if __name__ == "__main__":
    main()
