"""Data sets of cells, in files that name their arrays as `UnderlayProblem` names its arguments."""

import copy
import math
import os
from pathlib import Path
from typing import Any, Self, Unpack, cast

import numpy as np

from ...model.scenario import Scenario
from ...readers.formats.text import TextFile, note, refuse_implausible
from ...readers.formats.variables import Shape, Variable, own_name
from ...readers.matrices.units import HIGHEST_SNR_DB, check_complex, path_gains
from ...readers.networks.data_sets import DataSet
from ...readers.networks.stacks import ProblemReader, Stack, StackShape, problem_reader
from ...readers.options import GainKeywords, GainOptions, checked_options
from ...support import checks
from ...support.units import from_db
from .problem import GAIN_NAMES, UnderlayProblem
from .scenario import KEYWORD_OF, UnderlayScenario

_IDLE_OPTIONS = ("variable", "keep_order", "ignore_weights", "decimal")


def read_cells(
    path: str | os.PathLike[str],
    scenario: UnderlayScenario | None = None,
    **options: Unpack[GainKeywords],
) -> "CellSet":
    """Open a data set of cells for `D2DUnderlay-v0`.

    Args:
        path: An NPZ, MAT, HDF5, Octave or JSON file, or a folder of them. Each holds `gain`,
            `station_gain`, `cellular_gain` and `uplink_gain`: for one cell, or with one more axis
            that counts the cells, either first or last. It may hold the other arguments of
            `UnderlayProblem` too, once or for each cell.
        scenario: Gives the link budget where the files lack it. A keyword that is not at its
            default replaces the files' value. The environment that plays the cells does the same.
        **options: As in `read_gains`: db, loss_db, linear, transpose, axis and as_written.

    Returns:
        A lazy sequence of `UnderlayProblem`s. A cell's entries are checked when it is read.

    Raises:
        ValueError: A file is unreadable or ambiguous. The message names the cause and the remedy.
    """
    scenario = scenario or UnderlayScenario()
    checks.instance_of("scenario", scenario, UnderlayScenario)
    return CellSet(Path(path), checked_options(options), scenario.delivery).played_in(scenario)


class CellSet(DataSet[UnderlayProblem]):
    """The lazy sequence that `read_cells` returns. Its arguments are those of a `LayoutSet`."""

    def __init__(self, path: Path, options: GainOptions, used_with: Scenario) -> None:
        for name in options.given().keys() & _IDLE_OPTIONS:
            raise ValueError(f"{checks.flag_of(name)} has no effect on a file of underlay cells")
        super().__init__(path, options, used_with, _CellStack)
        self._set_by_keywords: dict[str, Any] = {}

    def played_in(self, scenario: UnderlayScenario) -> Self:
        """The same gains, with the link budget that the scenario's keywords set."""
        budget = scenario.link_budget
        played = copy.copy(self)
        played._set_by_keywords = dict(self._set_by_keywords)
        as_stored = self[0]
        for name, keyword in KEYWORD_OF.items():
            if not scenario.is_default(keyword):
                played._set_by_keywords[name] = budget[name]
            if name in self._files.stored and not as_stored.agrees(name, budget[name]):
                used = f"its {name}" if scenario.is_default(keyword) else f"the keyword {keyword}"
                note(self.path, f"its {name} differs from the keyword {keyword}; {used} is used")
        played._check_unit()
        return played

    def examples(self) -> tuple[list[UnderlayProblem], set[str]]:
        """Cells that show each file's link budget, and the parts of it that vary within a file."""
        cells, varying = [self[0]], set()
        for index in self._files.starts[:-1] if self._files.stored & KEYWORD_OF.keys() else ():
            cells.append(self._item(index))
            varying |= cast(_CellStack, self._files.stack_of(index)[0]).varying
        return cells, varying - self._set_by_keywords.keys()

    def _item(self, index: int) -> UnderlayProblem:
        stack, place = self._files.stack_of(index)
        arguments: dict[str, Any] = stack.arrays(place) | self._set_by_keywords
        try:
            return UnderlayProblem(**arguments)
        except ValueError as error:
            raise ValueError(f"{stack.path}, cell {place}: {error}") from None

    def _check_unit(self) -> None:
        """Losses in dB that are read as linear, and linear gains read as dB, give absurd SNRs."""
        first = self[0]
        highest = from_db(HIGHEST_SNR_DB) * first.noise_w / first.power_levels_w[-1]
        for name in GAIN_NAMES:
            if np.median(getattr(first, name)) > highest:
                doubt = (
                    f"{self.path}: half of {name} gives SNRs above {HIGHEST_SNR_DB:g} dB. All four "
                    "arrays need the same unit: linear gains take no flag, gains in dB take --db, "
                    "and path losses take --loss-db. Normalised gains need their own noise"
                )
                refuse_implausible(doubt, "if the gains are right", self.options.as_written)


class _CellStack(Stack):
    """The cells of one file. Axes of length 1 do not count, since MATLAB adds and drops them."""

    def _open(
        self, file: TextFile, scenario: Scenario, variables: dict[str, Variable] | None
    ) -> None:
        variables = variables or {}
        is_export = self._is_export(variables)
        found: dict[str, Variable] = {}
        for name, variable in variables.items():
            if own_name(name) not in (*GAIN_NAMES, *KEYWORD_OF):
                if not is_export:
                    note(self.path, f"the variable {name!r} is not used")
            elif variable.obstacle or own_name(name) in found:
                raise ValueError(f"{self.path}: {name} is {variable.obstacle or 'there twice'}")
            else:
                found[own_name(name)] = variable
        if missing := [name for name in GAIN_NAMES if name not in found]:
            raise ValueError(
                f"{self.path}: it lacks {', '.join(missing)}; a file of underlay cells holds the "
                f"arrays {', '.join(GAIN_NAMES)}, as NPZ, MAT or HDF5"
            )
        count, bands, pairs, axis = self._sizes(found["gain"].shape, is_export)
        self.shape = StackShape(count, pairs, axis)
        shapes = (bands, pairs, pairs), (bands, pairs), (bands, pairs), (bands,)
        self._shapes: dict[str, Shape] = dict(zip(GAIN_NAMES, shapes, strict=True))
        self.stored = {name: self._reader(name, one, is_export) for name, one in found.items()}
        check_complex(self.path, self.stored["gain"](0), self._options)
        self.varying = {
            name
            for name in found.keys() & KEYWORD_OF
            if np.unique(problem_reader(found[name], None)(0)).size > self.stored[name](0).size
        }

    def arrays(self, index: int) -> dict[str, Any]:
        """What the file holds for a cell, as arguments of `UnderlayProblem`."""
        arguments: dict[str, Any] = {}
        for name, read in self.stored.items():
            values = read(index)
            if name in GAIN_NAMES:
                where = f"{self.path}, cell {index}, {name}"
                shaped = values.reshape(self._shapes[name])
                arguments[name] = path_gains(shaped, self._options, where)
            else:
                arguments[name] = values.ravel() if name == "power_levels_w" else values.item()
        if self._options.transpose:
            arguments["gain"] = arguments["gain"].mT
        return arguments

    def _sizes(self, shape: Shape, is_export: bool) -> tuple[int, int, int, int | None]:
        """The numbers of cells, bands and pairs, and the axis that counts the cells."""
        fits: dict[str, tuple[int, int, int, int | None]] = {}
        if len(shape) == 3 and shape[1] == shape[2]:
            return 1, shape[0], shape[1], None
        if len(shape) == 4 and shape[2] == shape[3]:
            fits["first"] = shape[0], shape[1], shape[2], 0
        if len(shape) == 4 and shape[1] == shape[2]:
            fits["last"] = shape[3], shape[0], shape[1], -1
        asked = "first" if is_export else self._options.axis
        chosen = [sizes for axis, sizes in fits.items() if asked in (None, axis)]
        if len(chosen) != 1 or 0 in shape:
            raise ValueError(
                f"{self.path}: gain has the shape {shape}; it must be (bands, pairs, pairs), "
                "(cells, bands, pairs, pairs) with --axis first, or (bands, pairs, pairs, cells) "
                "with --axis last. The flag is needed only if both fit"
            )
        return chosen[0]

    def _reader(self, name: str, variable: Variable, is_export: bool) -> ProblemReader:
        count, _, axis = self.shape
        long_axes = [index for index, length in enumerate(variable.shape) if length != 1]
        one = self._shapes.get(name, ())
        if name == "power_levels_w":
            one = (math.prod(variable.shape) // (count if is_export or len(long_axes) > 1 else 1),)
        expected = {None: one, 0: (count, *one), -1: (*one, count)}[axis]
        if _squeezed(variable.shape) == _squeezed(expected):
            return problem_reader(variable, long_axes[axis or 0] if count > 1 else None)
        if name in KEYWORD_OF and _squeezed(variable.shape) == _squeezed(one):
            return problem_reader(variable, None)
        raise ValueError(
            f"{self.path}: {name} must have shape {expected} to match gain, got {variable.shape}"
        )


def _squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)
