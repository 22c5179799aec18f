"""Running an export with a journal, so that no finished phase is lost, however the run ends.

A journal is a folder beside the export's file. Each process appends to a log of its own in that
folder, one record per phase, as soon as the phase is finished. A record carries a checksum, so a
record that a kill or a full disk cut short is ignored, and its phase is labelled again.

The workers of a cluster may not see that folder. They send each job's phases back instead, and
those get a log of their own.

Local jobs are handed out in order, so the phase numbers in each log rise. Merging the logs
therefore gives the phases in order, with only one record per log in memory.
"""

import contextlib
import functools
import hashlib
import heapq
import itertools
import json
import math
import operator
import os
import shutil
import struct
import sys
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import safetensors.numpy

from d2denv.console.workers import Workers
from d2denv.support.atomic import LockedError, exclusive_lock, write_bytes
from d2denv.support.source import code_digest

from .label_files import save_labels
from .labels import LabelledPhase, Labeller

_FORMAT_VERSION = 1
_SUFFIX = ".unfinished"
_SETTINGS = "settings.json"
# A record is this header (phase number, bytes of data, CRC-32), then the data as safetensors.
_HEADER = struct.Struct("<QQI")
# Leaves room for the digest and the suffix in a name of 255 bytes.
_LONGEST_PREFIX = 50


# Enough for an even load and a smooth progress bar. The journal does not wait for a job to end.
_JOBS = 500
# A job that starts inside an episode must first step through the earlier phases, which costs time.
_MOST_JOBS_PER_EPISODE = 16


def export_phases(
    path: Path, labeller: Labeller, count: int, workers: Workers, on_cluster: bool = False
) -> None:
    """Label the phases that no earlier run finished, then write all of them to `path`.

    After Ctrl-C or the loss of a worker, `path` gets the phases that are finished. Unless the
    whole file is written, the journal stays, and the same call resumes from it.

    Args:
        path: The file to write.
        labeller: Draws and labels the phases.
        count: The number of phases.
        workers: The processes that run the labeller.
        on_cluster: Whether they may be on other machines.

    Raises:
        OSError: The disk is full, a worker was lost, or the same export is already running.
    """
    journal = Journal(path, labeller.inputs | {"the code of d2denv": code_digest()})
    for folder, differences in journal.others().items():
        _note(f"{folder} is left alone, because that export differs in {', '.join(differences)}.")
    how_to_resume = f"finished phases are kept in {journal.folder}, and the same command resumes"
    try:
        with journal.locked():
            try:
                _label_missing(journal, labeller, count, workers, on_cluster)
                _save(path, journal, labeller, count)
            except (KeyboardInterrupt, ChildProcessError, ConnectionError):
                _note(f"Saving; {how_to_resume}.")
                _save(path, journal, labeller, count)
                raise
    except LockedError:
        raise OSError(f"the same export to {path} is already running") from None
    except OSError as error:
        cause = error.strerror or error
        raise OSError(f"{path} is not complete ({cause}); {how_to_resume}") from error
    journal.remove_unless_longer(count)


class Journal:
    """The finished phases of one export.

    Args:
        path: The file that is being exported.
        settings: Everything that the phases depend on, as JSON values. The folder is named after
            their digest, so an export with other settings neither reads nor changes this journal.
    """

    def __init__(self, path: Path, settings: Mapping[str, object]) -> None:
        self._settings = {"format_version": _FORMAT_VERSION, "file": path.name, **settings}
        digest = hashlib.sha256(json.dumps(self._settings).encode()).hexdigest()[:12]
        self.folder = path.resolve().with_name(f"{path.name[:_LONGEST_PREFIX]}.{digest}{_SUFFIX}")
        self._run_id = uuid.uuid4().hex

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder, and keep other runs out of it during the block.

        Raises:
            LockedError: The same export is already running.
        """
        self.folder.mkdir(parents=True, exist_ok=True)
        with exclusive_lock(self.folder / "lock"):
            if not (self.folder / _SETTINGS).exists():
                write_bytes(self.folder / _SETTINGS, json.dumps(self._settings, indent=2).encode())
            yield

    def append(self, numbers: range, phases: Iterable[LabelledPhase], log_name: str) -> None:
        """Store each phase under its number, before the next phase is asked for."""
        with (self.folder / f"{self._run_id}-{log_name}.log").open("ab") as log:
            for number, phase in zip(numbers, phases, strict=True):
                data = safetensors.numpy.save(phase)
                log.write(_HEADER.pack(number, len(data), _checksum(number, data)) + data)
                log.flush()

    def missing(self, count: int) -> list[range]:
        """The runs of consecutive numbers below `count` that have no finished phase."""
        gaps = []
        start = 0
        for number, _ in _merge(self._log_sizes(), count):
            if number > start:
                gaps.append(range(start, number))
            start = number + 1
        return [*gaps, range(start, count)] if start < count else gaps

    def finished(self, count: int) -> Iterable[LabelledPhase]:
        """The phases below `count` that are finished now, in order. It can be read repeatedly."""
        return _Snapshot(self._log_sizes(), count)

    def remove_unless_longer(self, count: int) -> None:
        """Delete the journal, unless it holds a phase beyond the `count` that were saved."""
        logs = self._log_sizes().items()
        if all(number < count for log in logs for number, _ in _records(*log)):
            shutil.rmtree(self.folder, ignore_errors=True)

    def others(self) -> dict[Path, list[str]]:
        """The other journals of the same file, each with the names of the settings that differ."""
        ours = json.loads(json.dumps(self._settings))
        found = {}
        for folder in self.folder.parent.glob(f"*{_SUFFIX}"):
            with contextlib.suppress(OSError, ValueError):
                theirs = json.loads((folder / _SETTINGS).read_bytes())
                if theirs != ours and theirs.get("file") == ours["file"]:
                    found[folder] = [name for name in ours if theirs.get(name) != ours[name]]
        return found

    def _log_sizes(self) -> dict[Path, int]:
        return {log: log.stat().st_size for log in self.folder.glob("*.log")}


class _Snapshot:
    """Gives the same phases on each reading, even while a worker is still appending."""

    def __init__(self, log_sizes: Mapping[Path, int], count: int) -> None:
        self._log_sizes = log_sizes
        self._count = count

    def __iter__(self) -> Iterator[LabelledPhase]:
        return (safetensors.numpy.load(data) for _, data in _merge(self._log_sizes, self._count))


def _merge(log_sizes: Mapping[Path, int], count: int) -> Iterator[tuple[int, bytes]]:
    """The records below `count` in order, and each phase only once."""
    number_of = operator.itemgetter(0)
    records = heapq.merge(*itertools.starmap(_records, log_sizes.items()), key=number_of)
    for number, copies in itertools.groupby(records, number_of):
        if number >= count:
            return
        yield next(copies)


def _records(log: Path, size_bytes: int) -> Iterator[tuple[int, bytes]]:
    """The number and data of each record, up to the first damaged one."""
    offset = 0
    while offset + _HEADER.size <= size_bytes:
        # Logs can outnumber the files that a process may keep open, so each read opens anew.
        with log.open("rb") as file:
            file.seek(offset)
            number, data_bytes, checksum = _HEADER.unpack(file.read(_HEADER.size))
            offset += _HEADER.size + data_bytes
            if offset > size_bytes:
                return
            data = file.read(data_bytes)
        if _checksum(number, data) != checksum:
            return
        yield number, data


def _checksum(number: int, data: bytes) -> int:
    """Start from the number plus 1, so that the zeros left by a power cut fail the check."""
    return zlib.crc32(data, number + 1)


def _label_missing(
    journal: Journal, labeller: Labeller, count: int, workers: Workers, on_cluster: bool
) -> None:
    gaps = journal.missing(count)
    num_missing = sum(map(len, gaps))
    if num_missing < count:
        _note(f"Resuming: {count - num_missing:,} of {count:,} phases are already finished.")
    episode_length = min(count, labeller.phases_per_episode)
    size = math.ceil(max(num_missing / _JOBS, episode_length / _MOST_JOBS_PER_EPISODE))
    parts = [gap[start : start + size] for gap in gaps for start in range(0, len(gap), size)]
    jobs = [
        functools.partial(_label, labeller, part, None if on_cluster else journal) for part in parts
    ]
    title = "Drawing" if labeller.for_answers else "Searching"
    for index, phases in workers.finish(jobs, title, sizes=[len(part) for part in parts]):
        if on_cluster:
            journal.append(parts[index], phases, f"job-{index}")


def _label(labeller: Labeller, numbers: range, journal: Journal | None) -> list[LabelledPhase]:
    """Write the phases to the journal. Without a journal, return them."""
    if journal is None:
        return list(labeller.label(numbers))
    journal.append(numbers, labeller.label(numbers), str(os.getpid()))
    return []


def _save(path: Path, journal: Journal, labeller: Labeller, count: int) -> None:
    saved = save_labels(path, labeller.header, journal.finished(count))
    if saved.count:
        of_all = f" of {count:,}" if saved.count < count else ""
        labels = (
            ", without solutions"
            if labeller.for_answers
            else f"; {saved.num_proven:,} are proven best"
        )
        print(f"Saved {saved.count:,}{of_all} phases in {path}{labels}.")


def _note(text: str) -> None:
    print(text, file=sys.stderr)
