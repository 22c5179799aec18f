"""Train an agent: `python agents/train.py`, or `d2denv-train`."""

import sys
from collections.abc import Collection, Sequence

from d2denv import compile_kernels
from d2denv.agents.training.settings import Settings
from d2denv.agents.training.tasks import settings_types
from d2denv.console.cli import run_command
from d2denv.console.problem_flags import warnings_as_lines
from d2denv.console.tables import progress_bar
from d2denv.support.importing import require_extra


def train(settings: Settings, typed: Collection[str] = ()) -> None:
    """Train until the run is complete, from the start or from its last checkpoint.

    Args:
        settings: The flags of the command.
        typed: The names of the flags on the command line. A resumed run checks their values.
    """
    require_extra("agents", "training")
    import torch

    from d2denv.agents.training.run import Run

    compile_kernels()
    torch.set_num_threads(settings.threads)
    with warnings_as_lines():
        run = Run(settings.with_files_read(), typed)
    try:
        with progress_bar(shown=True) as progress:
            run.train(progress)
    except KeyboardInterrupt:
        print(
            f"To continue from the last checkpoint: --resume --out {settings.out}", file=sys.stderr
        )
        raise
    finally:
        run.model.logger.close()
    run.save_agent()
    print(f"Saved in {settings.out} after {run.model.num_timesteps:,} steps: {run.summary()}")


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command `train.py`.

    Args:
        argv: Its arguments, such as `["--out", "runs/first"]`. The default is `sys.argv[1:]`.

    Raises:
        SystemExit: With status 2 after bad input, and with status 130 after Ctrl-C.
    """
    words = sys.argv[1:] if argv is None else argv
    typed = {word[2:].partition("=")[0].replace("-", "_") for word in words if word[:2] == "--"}
    run_command("d2denv-train", settings_types, lambda settings: train(settings, typed), argv)


if __name__ == "__main__":
    main()
