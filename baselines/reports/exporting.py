"""Running an export so that no finished phase is lost, however the run ends."""

import functools
import math
import sys
from pathlib import Path

from d2denv.support.atomic import LockedError

from ..evaluation.versions import code_digest
from ..evaluation.workers import Workers
from .journal import Journal
from .label_files import save_labels
from .labels import Labeller

# Enough for an even load and a smooth progress bar. The journal does not wait for a job to end.
_JOBS = 500
# A job that starts inside an episode must first step through the earlier phases, which costs time.
_MOST_JOBS_PER_EPISODE = 16


def export_phases(path: Path, labeller: Labeller, count: int, workers: Workers) -> None:
    """Label the phases that no earlier run finished, then write all of them to `path`.

    After Ctrl-C or the loss of a worker, `path` gets the phases that are finished. Unless the
    whole file is written, the journal stays, and the same call resumes from it.

    Args:
        path: The file to write.
        labeller: Draws and labels the phases.
        count: The number of phases.
        workers: The processes that run the labeller.

    Raises:
        OSError: The disk is full, a worker was lost, or the same export is already running.
    """
    journal = Journal(path, labeller.settings | {"the code of d2denv": code_digest()})
    for folder, differences in journal.others().items():
        _note(f"{folder} is left alone, because that export differs in {', '.join(differences)}.")
    how_to_resume = f"finished phases are kept in {journal.folder}, and the same command resumes"
    try:
        with journal.locked():
            try:
                _label_missing(journal, labeller, count, workers)
                _save(path, journal, labeller, count)
            except (KeyboardInterrupt, ChildProcessError):
                _note(f"Saving; {how_to_resume}.")
                _save(path, journal, labeller, count)
                raise
    except LockedError:
        raise OSError(f"the same export to {path} is already running") from None
    except OSError as error:
        cause = error.strerror or error
        raise OSError(f"{path} is not complete ({cause}); {how_to_resume}") from error
    journal.remove_unless_longer(count)


def _label_missing(journal: Journal, labeller: Labeller, count: int, workers: Workers) -> None:
    gaps = journal.missing(count)
    num_missing = sum(map(len, gaps))
    if num_missing < count:
        _note(f"Resuming: {count - num_missing:,} of {count:,} phases are already finished.")
    episode_length = min(count, labeller.phases_per_episode)
    size = math.ceil(max(num_missing / _JOBS, episode_length / _MOST_JOBS_PER_EPISODE))
    parts = [gap[start : start + size] for gap in gaps for start in range(0, len(gap), size)]
    jobs = [functools.partial(_label_into, journal, labeller, part) for part in parts]
    workers.gather(jobs, "Searching", sizes=[len(part) for part in parts])


def _label_into(journal: Journal, labeller: Labeller, numbers: range) -> None:
    journal.append(numbers, labeller.label(numbers))


def _save(path: Path, journal: Journal, labeller: Labeller, count: int) -> None:
    saved = save_labels(path, labeller.header, journal.finished(count))
    if saved.count:
        of_all = f" of {count:,}" if saved.count < count else ""
        print(
            f"Saved {saved.count:,}{of_all} phases in {path}; {saved.num_proven:,} are proven best."
        )


def _note(text: str) -> None:
    print(text, file=sys.stderr)
