"""Opening a trace, and choosing the part of it that an episode replays.

A trace is cut into three stretches of time, for training, tuning and evaluation in that order. The
cuts depend on `stretch_shares` alone, so they stay in place when the episodes change in size.
"""

import itertools
import logging
import math
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

from ...model.traces import Recorded, TraceRecord
from ...readers.formats.detection import file_sha256
from ...readers.formats.text import check_size
from ...readers.tables.streams import MAX_TRACE_MB
from .scenario import PlacementScenario

Trace = TypeVar("Trace", bound=Recorded)

_IN_ORDER = ("training", "tuning", "evaluation")
_GOLDEN_RATIO = (1.0 + math.sqrt(5.0)) / 2.0
_LOGGER = logging.getLogger(__name__)
_IN_USE: weakref.WeakValueDictionary[object, Recorded] = weakref.WeakValueDictionary()


def read_once(read: Callable[..., Trace], path: str, **options: object) -> Trace:
    """Return `read(path, **options)`, or the same trace if it is in use and its file unchanged.

    So all environments of a process, such as those of a sweep, share one copy.
    """
    check_size(Path(path), MAX_TRACE_MB, unpacked=False)
    key = read, path, file_sha256(Path(path)), *options.items()
    trace = _IN_USE.get(key) or read(path, **options)
    _IN_USE[key] = trace
    _LOGGER.info("%r", trace)  # the commands print this line
    return cast(Trace, trace)


class Episode(NamedTuple):
    """The two numbers that determine an episode."""

    key: int
    """The random key, which determines every random draw of the episode."""
    seed: int | None = None
    """The seed of its `reset`, if that had one."""


def stretch_of(scenario: PlacementScenario) -> str:
    """The stretch that an environment replays. The default keeps tuning and evaluation unseen."""
    return scenario.stretch or "training"


def stretch_bounds(scenario: PlacementScenario, length: float) -> tuple[float, float]:
    """The start and the end of the scenario's stretch, in a trace that runs from 0 to `length`."""
    if stretch_of(scenario) == "all":
        return 0.0, length
    shares = scenario.stretch_shares
    index = _IN_ORDER.index(stretch_of(scenario))
    before = sum(shares[:index]) / sum(shares)
    return length * before, length * (sum(shares[: index + 1]) / sum(shares))


def for_tuning(scenario: PlacementScenario) -> PlacementScenario:
    """The scenario on which to tune or validate, for work that is done on `scenario`."""
    is_cut = scenario.has_trace and scenario.stretch != "all"
    return scenario.with_keywords(stretch="tuning") if is_cut else scenario


class Windows:
    """The ranges of a stretch's phases that episodes replay.

    An episode of T steps takes T + 1 phases, because `reset` shows the first phase. Consecutive
    seeds get windows that do not overlap, until the stretch is used up. The stride from one seed's
    window to the next is about the number of windows divided by the golden ratio, so that even a
    few episodes are spread over the whole stretch.

    Args:
        scenario: Gives the stretch and the length of an episode.
        trace: The trace.
        phases: The whole phases that lie in the stretch, counted from the start of the trace.
        size: Describes the size of the trace and of a phase, for the error message.

    Raises:
        ValueError: The stretch is shorter than one episode.
    """

    def __init__(
        self, scenario: PlacementScenario, trace: Recorded, phases: range, size: str
    ) -> None:
        self._trace = trace
        self._stretch = stretch_of(scenario)
        self._phases = phases
        self._length = scenario.phases_per_episode + 1
        self._count = len(phases) // self._length
        if not self._count:
            raise ValueError(self._too_short(size))
        strides = itertools.count(int(self._count / _GOLDEN_RATIO))
        self._stride = next(one for one in strides if math.gcd(one, self._count) == 1)

    def of(self, episode: Episode) -> range:
        """The phases of an episode. Without a seed, it starts anywhere in the stretch."""
        if episode.seed is None:
            start = episode.key % (len(self._phases) - self._length + 1)
        else:
            # The evaluation windows end where the trace ends, to be as far from tuning as possible.
            spare = len(self._phases) % self._length if self._stretch == "evaluation" else 0
            start = spare + episode.seed * self._stride % self._count * self._length
        return self._phases[start : start + self._length]

    def covered_by(self, seeds: Sequence[int] | None) -> range:
        """The first to the last phase that these seeds replay. None stands for any episode."""
        if seeds is None:
            return self._phases
        windows = [self.of(Episode(0, seed)) for seed in seeds[: self._count]]
        return range(min(one.start for one in windows), max(one.stop for one in windows))

    def record(self, span: list[float], unit: str, times: list[float]) -> TraceRecord:
        """Describe a part of the stretch. The arguments are explained in `TraceRecord`."""
        return TraceRecord(
            path=self._trace.path,
            sha256=self._trace.file_sha256,
            content_sha256=self._trace.content_sha256,
            stretch=self._stretch,
            span=span,
            unit=unit,
            times=times,
            separate_episodes=self._count,
        )

    def _too_short(self, size: str) -> str:
        count = len(self._phases)
        is_cut = self._stretch != "all"
        holder = f"Its {self._stretch} stretch" if is_cut else "It"
        remedies = [f"set phases_per_episode (--phases-per-episode) to at most {count - 1:,}"]
        remedies = remedies * (count > 1) + ["make the phases smaller"]
        remedies += ["change stretch_shares", "replay it uncut with stretch='all'"] * is_cut
        return (
            f"{self._trace.name} is too short: it has {size}. {holder} holds {count:,} whole "
            f"phases, and an episode of {self._length - 1:,} steps needs {self._length:,}. You can "
            + ", or ".join(remedies)
        )
