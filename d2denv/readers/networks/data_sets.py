"""Data sets of many problems, each of which is read only when it is asked for.

A data set is a single file or a folder of files. A stack is the problems that one file holds.
"""

import bisect
import copy
import functools
import hashlib
import itertools
import operator
import os
import re
import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, Unpack, cast, overload

from ...model.problem import LinkProblem
from ...model.registry import env_record
from ...model.scenario import Objective, Scenario
from ...support import checks
from ...support.files import natural_order
from ..formats.decimals import Decimal
from ..formats.detection import file_sha256
from ..formats.text import ReaderNote, TextFile, note
from ..formats.variables import FROM_SCENARIO
from ..options import GainKeywords, GainOptions, checked_options
from .stacks import MAX_PROBLEMS, Stack

LIMITS = ("min_sinr_db", "max_power_dbm", "noise_dbm_per_hz", "bandwidth_hz", "power_control")
"""The keywords of a scenario that a problem needs besides its gain matrix."""

Item_co = TypeVar("Item_co", covariant=True)

_NOT_DATA = re.compile(r"^(\.|~\$|readme|licen[cs]e|thumbs\.db|desktop\.ini)|\.md$", re.IGNORECASE)
_KEPT_ENTRIES = 20_000_000


def read_gains(
    path: str | os.PathLike[str],
    scenario: Scenario | None = None,
    *,
    db: bool = False,
    transpose: bool = False,
    variable: str | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    loss_db: bool = False,
    linear: bool = False,
    axis: Literal["first", "last"] | None = None,
    index: int | None = None,
    keep_order: bool = False,
    as_written: bool = False,
    ignore_weights: bool = False,
) -> LinkProblem:
    """Read a gain matrix, for `env.reset(options={"problem": ...})`.

    **Which variable is read.** Only a numeric square matrix or a stack can be the gains. Of
    several, a variable outside a struct or group comes first, then one named `gain`, and then a
    single matrix before a stack. More evidence is needed for a matrix that may hold distances, a
    square matrix named `weights`, and a single number named `gain`. The noise, the limits, the
    users and the weights come from the gains' own struct or group, or from an enclosing one that
    has no gains. In HDF5 they may be attributes, and links to other files are not followed.
    Unusable weights, and a `tx` or `rx` that holds positions, are passed over with a note.

    **What is implausible.** Below, the noise "fits" if no SNR is above 100 dB. Each of these is
    refused, unless the exception in brackets holds and makes it a note:

    - Linear values from 20 to 400, like losses (the noise fits, or the diagonal is highest).
    - Linear values of at least 1 that are lowest on the diagonal, like distances (the noise fits).
    - A diagonal of 0 dB, as between nodes (the noise fits, or the dB are not low and symmetric).
    - With `db`, a value above 20 or no negative value (the noise fits, and the values look like
      neither losses nor linear gains).
    - With `loss_db`, a negative value. Also a median outside 20 to 400 (some value reaches 0.1).
    - Rows and columns that share only some labels (the file's order gives the stronger diagonal).
    - n labels that the first of n columns repeats (all values are linear and whole).
    - A title with a factor, such as "x 1e-9" (the values are in dB, or all below 0.001).
    - A gain that MATLAB printed as 0.0000, and a `tx` or `rx` of text or of the wrong length.

    A median SNR outside -30 to 100 dB gets a note. An empty diagonal is always refused, because
    such a matrix is for `read_node_gains`. Labels are matched by name or number, so tx3 matches
    rx3; labels that repeat are paired in the file's order.

    Args:
        path: A NumPy, MATLAB, Octave, HDF5, JSON, Excel or text file, or a folder of such files.
            Row i is the transmitter of link i, and column j is the receiver of link j.
        scenario: Gives the power rule. It also gives the noise, the power limit and the minimum
            SINR, unless the file holds `noise_w`, `max_power_w` or `min_sinr`.
        db: The values are gains in dB, not linear power gains.
        transpose: The rows are receivers, and the columns are transmitters.
        variable: The array or the sheet to read, in a file that holds several.
        encoding: The encoding of a text file, if it is in doubt.
        decimal: The decimal mark of a text file, if it is in doubt.
        loss_db: The values are path losses in dB.
        linear: The values are linear gains, even if they look like losses or distances.
        axis: The axis that counts a stack's problems, if all three axes are equally long.
        index: The problem to take from a stack or a folder, counted from 0.
        keep_order: Row i and column i are the same link, whatever their labels say.
        as_written: Read the file even where its content looks implausible.
        ignore_weights: Do not read the variable `weights`, so that all weights are 1.

    Returns:
        The problem, in linear units. What was assumed or passed over is told in `ReaderNote`s.

    Raises:
        ValueError: The file is unreadable or ambiguous. The message names the cause and the remedy.
    """
    options = GainOptions(
        db=db,
        loss_db=loss_db,
        linear=linear,
        transpose=transpose,
        keep_order=keep_order,
        as_written=as_written,
        ignore_weights=ignore_weights,
        variable=variable,
        axis=axis,
        encoding=encoding,
        decimal=decimal,
    )
    return pick(ProblemSet(Path(path), scenario or Scenario(), options), index)


def pick(problems: "DataSet[Item_co]", index: int | None) -> Item_co:
    """Problem `index`. The index may be None if there is just one problem."""
    last = len(problems) - 1
    if index is None and last > 0:
        raise ValueError(
            f"{problems.path}: it holds {len(problems):,} problems; pick one with --index, from 0 "
            f"to {last}, or score them all with evaluate.py --problems"
        )
    return problems[checks.whole_number(f"{problems.path}: index", index or 0, 0, last)]


def read_problems(
    path: str | os.PathLike[str],
    scenario: Scenario | None = None,
    **options: Unpack[GainKeywords],
) -> "ProblemSet":
    """Open a data set of gain matrices.

    Args:
        path: A matrix, a stack as (N, K, K) or (K, K, N), or a folder of such files.
        scenario: Gives the power rule. It also gives the noise, the power limit and the minimum
            SINR, unless a file holds `noise_w`, `max_power_w` or `min_sinr`.
        **options: As in `read_gains`: db, loss_db, linear, transpose, keep_order, as_written,
            ignore_weights, variable, axis, encoding and decimal.

    Returns:
        A lazy sequence of `LinkProblem`s. A problem's entries are checked when it is read.

    Raises:
        ValueError: A file is unreadable or ambiguous. The message names the cause and the remedy.
    """
    record = env_record(scenario or Scenario)
    if record.data_sets and record.data_sets.reader_name != read_problems.__name__:
        allowed = f"a Scenario; for {record.id}, use {record.data_sets.reader_name}"
        raise checks.bad_value("scenario", scenario, allowed)
    return ProblemSet(Path(path), scenario or Scenario(), checked_options(options))


class _Files:
    """The stacks behind a data set. A copy in another process opens them again."""

    # These defaults let a pickle that lacks these attributes load.
    _scenario = Scenario()
    _stack_type: type[Stack] = Stack
    evaluation_seeds: tuple[int, ...] = ()

    def __init__(
        self,
        path: Path,
        options: GainOptions,
        scenario: Scenario,
        stack_type: type[Stack],
        opened: TextFile | None,
    ) -> None:
        self._stack_type = stack_type
        self._options = options
        # Only the `LIMITS` are needed, and a user's own functions in the scenario may not pickle.
        self._scenario = Scenario(**_limits_of(scenario))
        self._folder = path if path.is_dir() else None
        self._kept: dict[int, Stack] = {}
        self._kept_entries = 0
        self.max_links = 1
        self.stored: set[str] = set()
        paths = _files_in(path) if self._folder else [path]
        counts = []
        unweighted = []
        for number, one in enumerate(paths):
            with warnings.catch_warnings():
                if number:  # only the first file gives notes, so that they are not repeated
                    warnings.simplefilter("ignore", ReaderNote)
                stack = stack_type(opened or _text_file(one, options), options, self._scenario)
            self._keep(number, stack)
            self.max_links = max(self.max_links, stack.shape.num_links)
            self.stored.update(stack.stored)
            self.evaluation_seeds += tuple(stack.evaluation_seeds)
            counts.append(stack.shape.num_problems)
            unweighted += [one.name] * ("weights" not in stack.stored)
        if unweighted and "weights" in self.stored:
            note(
                path,
                f"all weights are 1 in {len(unweighted):,} of its files, such as {unweighted[0]}, "
                "which hold no valid weights for their links",
            )
        self.starts = [0, *itertools.accumulate(counts)]
        checks.whole_number(f"{path}: the number of problems", self.starts[-1], 1, MAX_PROBLEMS)
        self._paths = [one.absolute() for one in paths]
        self._sizes = [one.stat().st_size for one in paths]

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_kept": {}, "_kept_entries": 0}

    def __deepcopy__(self, memo: object) -> "_Files":
        return self  # Gymnasium deep-copies an environment's keywords, which would reopen the files

    def stack_of(self, index: int) -> tuple[Stack, int]:
        """The stack that holds problem `index`, and the problem's place in it."""
        number = bisect.bisect(self.starts, index) - 1
        stack = self._kept.get(number) or self._keep(number, self._reopen(number))
        return stack, index - self.starts[number]

    @functools.cached_property
    def sha256(self) -> str:
        joined = "\n".join(map(file_sha256, self._paths))
        return hashlib.sha256(joined.encode()).hexdigest() if self._folder else joined

    def _reopen(self, number: int) -> Stack:
        path = self._paths[number]
        status = path.stat()
        version = status.st_size, status.st_mtime_ns
        stack_type = cast(type, self._stack_type)  # mypy does not see that a class is hashable
        stack = _reopened(stack_type, path, self._options, self._scenario, *version)
        count = self.starts[number + 1] - self.starts[number]
        if (stack.shape.num_problems, status.st_size) != (count, self._sizes[number]):
            raise ValueError(f"{path}: the file has changed since it was opened")
        return stack

    def _keep(self, number: int, stack: Stack) -> Stack:
        """Keep the first files open: up to four stacks, or single matrices up to a budget."""
        is_single = stack.shape.axis is None
        self._kept_entries += stack.shape.num_links**2 + 1000 if is_single else _KEPT_ENTRIES // 4
        if self._kept_entries <= _KEPT_ENTRIES or not self._kept:
            self._kept[number] = stack
        return stack


def _text_file(path: Path, options: GainOptions) -> TextFile:
    return TextFile(path, options.encoding, sheet=options.variable)


def _limits_of(scenario: Scenario) -> dict[str, Any]:
    return {name: getattr(scenario, name) for name in LIMITS}


@functools.lru_cache(maxsize=2)
def _reopened(
    stack_type: type[Stack], path: Path, options: GainOptions, scenario: Scenario, *version: int
) -> Stack:
    """Open a file again. `version`, its size and time of change, is only a part of the cache key.

    The result is cached because a worker process gets a new copy of a data set with every task.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReaderNote)
        return stack_type(_text_file(path, options), options, scenario)


class DataSet(Sequence[Item_co]):
    """The problems of a file or a folder, each read when it is asked for.

    A slice of it is lazy too, and it pickles without its data.

    Attributes:
        indices: The numbers that its problems have in the file or the folder.
    """

    def __init__(
        self,
        path: Path,
        options: GainOptions,
        used_with: Scenario,
        stack_type: type[Stack],
        opened: TextFile | None = None,
    ) -> None:
        if options.tx_power_dbm is not None:
            raise ValueError("--tx-power-dbm is for --node-gains; a matrix of links holds gains")
        self.path = path
        self.options = options
        self._files = _Files(path, options, used_with, stack_type, opened)
        self.indices = range(self._files.starts[-1])
        if "weights" in self._files.stored and used_with.objective != "links":
            note(
                path,
                "its variable 'weights' changes the reward, which is now the weighted sum rate. If "
                "it means something else, pass --ignore-weights (in Python, ignore_weights=True)",
            )

    @property
    def max_links(self) -> int:
        """The number of links of the largest problem."""
        return self._files.max_links

    @property
    def num_in_files(self) -> int:
        """The number of problems in the file or the folder, of which this may be a slice."""
        return self._files.starts[-1]

    @property
    def has_weights(self) -> bool:
        """Whether a file holds `weights`."""
        return "weights" in self._files.stored

    def record(self) -> dict[str, Any]:
        """The path, checksum, options and indices that saved results keep.

        The checksum of a folder is the SHA-256 of its files' checksums. An export of phases that
        evaluations draw adds its lowest and highest seed, so that training on it can be noticed.
        """
        seeds = self._files.evaluation_seeds
        return {
            "path": str(self.path),
            "sha256": self._files.sha256,
            "options": self.options.given(),
            "indices": [self.indices.start, self.indices.stop, self.indices.step],
            **({"evaluation_seeds": [min(seeds), max(seeds)]} if seeds else {}),
        }

    def __len__(self) -> int:
        return len(self.indices)

    @overload
    def __getitem__(self, index: int) -> Item_co: ...
    @overload
    def __getitem__(self, index: slice) -> Self: ...
    def __getitem__(self, index: int | slice) -> Item_co | Self:
        if isinstance(index, slice):
            part = copy.copy(self)
            part.indices = self.indices[index]
            return part
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"{self!r} has no problem {index}")
        return self._item(self.indices[index])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self):,} problems of {self.path})"

    @abstractmethod
    def _item(self, index: int) -> Item_co:
        """The problem that has this number in the file or the folder."""


class ProblemSet(DataSet[LinkProblem]):
    """The lazy sequence of problems that `read_problems` returns.

    Args:
        path: The file or the folder.
        scenario: Gives the values of `LIMITS`.
        options: How to read the files.
        opened: The file at `path`, if its text has been decoded already.
        used_with: The scenario whose limits will be set later. If it is given, its power limit and
            noise are used to check that the unit of the gains is plausible.

    Attributes:
        limits: The value of each keyword in `LIMITS`.
    """

    _ignores_weights = False

    def __init__(
        self,
        path: Path,
        scenario: Scenario,
        options: GainOptions,
        opened: TextFile | None = None,
        used_with: Scenario | None = None,
    ) -> None:
        super().__init__(path, options, used_with or scenario, Stack, opened)
        self.limits = _limits_of(Scenario())
        self._set_limits(_limits_of(scenario))
        self._set_objective(scenario.objective)

    @property
    def has_weights(self) -> bool:
        """Whether a file holds `weights`, and they are used."""
        return super().has_weights and not self._ignores_weights

    def for_objective(self, objective: Objective) -> "ProblemSet":
        """The same problems. For "links", the files' weights are left out, with a note."""
        changed = copy.copy(self)
        changed._set_objective(objective)
        return changed

    def with_limits(self, **limits: float | str) -> "ProblemSet":
        """The same gains, with other values for some of the `LIMITS`."""
        changed = copy.copy(self)
        changed._set_limits(limits)
        return changed

    def _item(self, index: int) -> LinkProblem:
        stack, place = self._files.stack_of(index)
        problem = stack.problem(place, self._scenario)
        return problem.with_weights(None) if self._ignores_weights else problem

    @functools.cached_property
    def _scenario(self) -> Scenario:
        return Scenario(**self.limits)

    def _set_objective(self, objective: Objective) -> None:
        if objective == "links" and self.has_weights:
            note(
                self.path, "its weights are not used, as objective='links' counts the links served"
            )
        self._ignores_weights = objective == "links" and super().has_weights

    def _set_limits(self, limits: Mapping[str, float | str]) -> None:
        before = self._scenario
        self.limits = {**self.limits, **limits}
        self._scenario = Scenario(**self.limits)
        for name in FROM_SCENARIO:
            if name in self._files.stored and getattr(self._scenario, name) != getattr(
                before, name
            ):
                note(self.path, f"its {name} is used, not the scenario's")


def _files_in(folder: Path) -> list[Path]:
    """The files of gains in natural order, so that 2 comes before 10."""
    entries = [path for path in folder.iterdir() if not _NOT_DATA.search(path.name)]
    files = sorted((path for path in entries if not path.is_dir()), key=natural_order)
    if not files:
        raise ValueError(f"{folder}: the folder holds no files of gains; subfolders are not read")
    if len(files) < len(entries):
        note(folder, "its subfolders are not read")
    return files
