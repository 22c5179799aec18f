"""Training one recipe with several seeds. Each seed is an ordinary run, in FOLDER/seed-N."""

import contextlib
import dataclasses
import functools
import re
import threading
from collections.abc import Collection
from pathlib import Path

import cloudpickle  # type: ignore[import-untyped]

from d2denv.console.workers import Workers
from d2denv.support.atomic import LockedError, clear_abandoned, exclusive_lock
from d2denv.support.importing import import_name

from .checkpoints import Checkpoints
from .run import refuse_used_folder, resumed_settings, train_run
from .settings import Settings
from .tasks import register_training_task, training_task
from .trainer import Provenance

# The threads of a dask worker share torch's random numbers and the working folder.
_ONE_RUN_PER_PROCESS = threading.Lock()


def seed_folders(out: Path) -> dict[int, Path]:
    """Return the folder of each seed in `out`. It is empty if that seed has not begun."""
    named = (re.fullmatch(r"seed-(0|[1-9]\d*)", path.name) for path in out.glob("seed-*"))
    return dict(sorted((int(name[1]), out / name[0]) for name in named if name))


def train_seeds(settings: Settings, typed: Collection[str]) -> None:
    """Train each of --seeds, or with --resume alone each seed that the folder holds.

    Args:
        settings: The flags of the command, with their files read.
        typed: The names of the flags on the command line.

    Raises:
        ValueError: The folder is in use, or its runs cannot resume with these flags.
    """
    if "seed" in typed:
        raise ValueError("--seed is for a single run; choose among several with --seeds")
    seeds = settings.seeds or tuple(seed_folders(settings.out))
    material = None
    if settings.resume:
        settings, material = _shared_recipe(settings, typed)
    else:
        _remove_if_none_began(settings.out)
        refuse_used_folder(settings.out)
    is_here = settings.jobs == 1 and settings.dask is None
    try:
        with Workers(settings.jobs, settings.dask, progress=not is_here) as workers:
            jobs = []
            for seed in seeds:
                out = settings.out / f"seed-{seed}"
                out.mkdir(parents=True, exist_ok=True)  # so --resume knows of a seed that waits
                one = dataclasses.replace(
                    settings, seeds=(), seed=seed, out=out, resume=Checkpoints(out).exist()
                )
                run = cloudpickle.dumps((one, material, training_task(one.env)))
                jobs.append(functools.partial(_train, run, Path.cwd(), one.env_module, is_here))
            for _, summary in workers.finish(jobs, "seeds"):
                print(summary)
    finally:
        _remove_if_none_began(settings.out)


def _shared_recipe(
    settings: Settings, typed: Collection[str]
) -> tuple[Settings, Provenance | None]:
    """Return the settings and the training material of the seeds that have begun."""
    stored = map(Checkpoints, seed_folders(settings.out).values())
    saved = [checkpoints.load() for checkpoints in stored if checkpoints.exist()]
    if not saved:
        raise ValueError(f"--resume finds no checkpoint in {settings.out / 'seed-N'}")
    first, *others = (resumed_settings(settings, one, typed) for one in saved)
    for other in others:
        for name, value in other.recipe().items():
            if name != "seed" and value != first.recipe().get(name):
                hint = "; give --timesteps" * (name == "timesteps")
                raise ValueError(f"the seeds in {settings.out} differ in {name}{hint}")
    return first, saved[0].get("material")


def _train(run: bytes, working_folder: Path, env_module: str | None, is_here: bool) -> str:
    """Train one seed, in any process. The run's pickle may need the user's module to open."""
    with _ONE_RUN_PER_PROCESS, contextlib.ExitStack() as stack:
        if working_folder.is_dir():
            stack.enter_context(contextlib.chdir(working_folder))
        if env_module:
            import_name(env_module, "the module of --env")
        settings, material, task = cloudpickle.loads(run)
        out = settings.out
        if not out.is_dir():
            raise ValueError(f"a dask worker does not see {out}; train in a folder that all share")
        if not is_here:  # the user may have registered the task in the calling script
            register_training_task(settings.env, task)
        try:  # a dask worker goes on with its seed after the command is stopped
            stack.enter_context(exclusive_lock(out.with_name(f".{out.name}.lock")))
        except LockedError:
            raise ValueError(f"another process is still training {out}") from None
        return train_run(settings, ["timesteps"], material, shows_bar=is_here)


def _remove_if_none_began(out: Path) -> None:
    """A command that fails before any training leaves the folder free for the next attempt."""
    folders = seed_folders(out).values()
    for folder in folders:  # a kill may have cut off the very first checkpoint
        clear_abandoned(folder)
    if all(folder.is_dir() and not any(folder.iterdir()) for folder in folders):
        for folder in folders:
            folder.rmdir()
