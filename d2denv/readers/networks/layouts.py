"""Data sets of layouts for `D2DPairs-v0`: physical gains, positions, or both."""

import json
import os
import re
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from ...kernels.channel import MIN_DISTANCE_M
from ...model.layout import Layout
from ...model.problem import LinkProblem
from ...model.registry import data_set_format, env_record, load
from ...model.scenario import BaseScenario, Scenario
from ...support import checks
from ...support.checks import flag_of
from ..formats.detection import format_of
from ..formats.text import TextFile, note
from ..formats.variables import LINK_VARIABLES, Variable, naming_the_file, own_name
from ..options import GainKeywords, GainOptions, checked_options
from . import choosing
from .data_sets import DataSet, ProblemSet
from .stacks import (
    EXPORT_MARK,
    LAYOUT_MARK,
    MAX_PROBLEMS,
    ProblemReader,
    Stack,
    StackShape,
    link_readers,
    problem_reader,
)

_POSITION_SUFFIX = r"_?(xy|pos|positions?|locs?|locations?)?(_?m)?"
_TYPICAL_METRES = 10.0  # above any usual gain, and below any usual coordinate
_OF_A_CELL = ("min_sinr", "tx", "rx")
_OF_ANY_FILE = ("axis", "encoding", "decimal", "ignore_weights", "as_written")


def read_layouts(
    path: str | os.PathLike[str],
    scenario: BaseScenario | None = None,
    **options: Unpack[GainKeywords],
) -> "LayoutSet":
    """Open a data set of layouts for `D2DPairs-v0`.

    Args:
        path: A file, or a folder of files. Each holds physical gains in a form that `read_problems`
            takes, or the positions `tx_m` and `rx_m` as (N, K, 2) or (K, 2, N), or both.
        scenario: A `PairsScenario`, which only shows which unit the gains are plausible in. The
            power, the noise and the gap come from the environment that plays the layouts.
        **options: As in `read_problems`.

    Returns:
        A lazy sequence of `Layout`s. A layout's entries are checked when it is read.

    Raises:
        ValueError: A file is unreadable or ambiguous. The message names the cause and the remedy.
    """
    scenario_type = env_record("D2DPairs-v0").scenario_type
    scenario = scenario or scenario_type()
    checks.instance_of("scenario", scenario, scenario_type)
    return LayoutSet(Path(path), checked_options(options), scenario.delivery)


class LayoutSet(DataSet[Layout]):
    """The lazy sequence of layouts that `read_layouts` returns. A slice of it is lazy too.

    Args:
        path: The file or the folder.
        options: How to read the files.
        used_with: The scenario whose power limit and noise show which unit the gains are
            plausible in.
    """

    def __init__(self, path: Path, options: GainOptions, used_with: Scenario) -> None:
        super().__init__(path, options, used_with, LayoutStack)
        for name in sorted(self._files.stored & {"noise_w", "max_power_w"}):
            note(path, f"its {name} is used, not the scenario's")

    @property
    def has_gains(self) -> bool:
        """Whether any file holds gains, and not only positions."""
        return "gain" in self._files.stored

    @property
    def exported_scenario(self) -> BaseScenario | None:
        """If export.py wrote the file, or a folder's first file, the scenario that it drew from."""
        stack, _ = self._files.stack_of(0)
        assert isinstance(stack, LayoutStack)
        if stack.exported_keywords is None:
            return None
        pairs = env_record("D2DPairs-v0").scenario_type()
        # An export of another id with pairs has further keywords, which concern only its actions.
        shared = pairs.keywords().keys() & stack.exported_keywords
        with naming_the_file(self.path, "export"):
            return pairs.with_keywords(**{name: stack.exported_keywords[name] for name in shared})

    def _item(self, index: int) -> Layout:
        stack, place = self._files.stack_of(index)
        assert isinstance(stack, LayoutStack)
        return stack.layout(place)


def open_gain_matrices(path: Path, options: GainOptions, used_with: Scenario) -> ProblemSet:
    """Open a data set of gain matrices, whose limits the environment will set later."""
    return ProblemSet(path, Scenario(), options, used_with=used_with)


def open_data_set(
    path: Path, options: GainOptions, scenario: BaseScenario
) -> DataSet[LinkProblem | Layout]:
    """Open a file or a folder as the environment of `scenario` reads it."""
    opener = load(data_set_format(scenario).open)
    data_set: DataSet[LinkProblem | Layout] = opener(path, options, scenario.delivery)
    return data_set


def reader_name(scenario: BaseScenario) -> str:
    """The full name of the function by which a user opens such a data set."""
    name = data_set_format(scenario).reader_name
    return name if "." in name else f"d2denv.readers.{name}"


class LayoutStack(Stack):
    """The layouts of one file, which holds physical gains, positions, or both.

    Attributes:
        exported_keywords: If export.py wrote the file, the keywords of the scenario it drew from.
    """

    exported_keywords: dict[str, Any] | None = None

    def _open(
        self, file: TextFile, scenario: Scenario, variables: dict[str, Variable] | None
    ) -> None:
        options = self._options
        positions = {} if variables is None else _take_positions(self.path, variables, options)
        if variables is None or not positions or options.variable or _has_gains(variables):
            effective_gain = variables and variables.pop(LAYOUT_MARK, None)
            super()._open(file, scenario, variables)
            if effective_gain and variables and EXPORT_MARK in variables:
                self.exported_keywords = _exported_keywords(self.path)
                self.stored[LAYOUT_MARK] = problem_reader(effective_gain, 0)
        else:
            self.shape = _shape_of(self.path, positions["tx_m"], options.axis)
            self.stored = self._beside_positions(variables, options)
        self.stored |= {name: self._reader(name, one) for name, one in positions.items()}
        for name in _OF_A_CELL:
            if name in self.stored:
                raise ValueError(
                    f"{self.path}: it holds {name}, but the pairs of D2DPairs-v0 have "
                    f"no minimum SINR and share no user; play it in {Scenario.env_id}"
                )

    def layout(self, index: int) -> Layout:
        """Layout `index`."""
        values = self.arrays(index)
        if "gain" not in values:
            for name in values.keys() & LINK_VARIABLES:
                values[name] = np.broadcast_to(values[name], self.shape.num_links)
        elif self.exported_keywords is not None:  # it leaves out mean gains that equal the gains
            values.setdefault("mean_gain", values["gain"])
        try:
            arrays = {name: checks.real_array(name, one) for name, one in values.items()}
            layout = Layout(**arrays, weights_from_file=True)
        except ValueError as error:
            raise ValueError(f"{self.path}, layout {index}: {error}") from None
        if layout.gain is None:
            x_m, y_m = np.vstack((values["tx_m"], values["rx_m"])).T
            if (
                0.0 < max(np.ptp(x_m), np.ptp(y_m)) <= MIN_DISTANCE_M
                and not self._options.as_written
            ):
                raise ValueError(
                    f"{self.path}, layout {index}: all pairs are within a metre of each other; "
                    "if the positions are kilometres or fractions of the field, convert to metres"
                )
        return layout

    def _beside_positions(
        self, variables: dict[str, Variable], options: GainOptions
    ) -> dict[str, ProblemReader]:
        for name in options.given():
            if name not in _OF_ANY_FILE:
                raise ValueError(f"{flag_of(name)} is for gains, and {self.path} holds positions")
        beside = {own_name(k): v for k, v in variables.items() if own_name(k) in LINK_VARIABLES}
        for name in variables:
            if own_name(name) not in beside:
                note(self.path, f"the variable {name!r} is not used")
        return link_readers(self.path, beside, self.shape, options.as_written)

    def _reader(self, name: str, positions: Variable) -> ProblemReader:
        num_layouts, num_links, axis = self.shape
        shapes = {0: (num_layouts, num_links, 2), -1: (num_links, 2, num_layouts)}
        expected = (num_links, 2) if axis is None else shapes[axis]
        if positions.shape != expected:
            raise ValueError(
                f"{self.path}: {name} must have shape {expected}, got {positions.shape}"
            )
        return problem_reader(positions, axis)


def _take_positions(
    path: Path, variables: dict[str, Variable], options: GainOptions
) -> dict[str, Variable]:
    """Remove the positions from `variables`, and return them as `tx_m` and `rx_m`."""
    found = {}
    for end in ("tx", "rx"):
        names = [
            name
            for name, one in variables.items()
            if re.fullmatch(end + _POSITION_SUFFIX, own_name(name), re.IGNORECASE)
            # Under the bare name a file may also hold the numbers of users, or a count.
            and (own_name(name) != end or 2 in one.shape[1:])
        ]
        if len(names) > 1:
            raise ValueError(f"{path}: {' and '.join(names)} could each hold the positions")
        if names:
            found[f"{end}_m"] = variables.pop(names[0])
    if len(found) == 1:
        raise ValueError(f"{path}: tx_m and rx_m must be given together")
    if found or len(variables) != 1 or options.variable:
        return found
    [(name, both)] = variables.items()
    if not _holds_both_ends(path, both, options):
        return found
    del variables[name]
    note(path, "its last axis is taken for x and y of the transmitter, then of the receiver")
    return {"tx_m": _two_columns(both, 0), "rx_m": _two_columns(both, 2)}


def _holds_both_ends(path: Path, variable: Variable, options: GainOptions) -> bool:
    """Whether an array is (N, K, 4) positions, and not a stack of gain matrices."""
    shape = variable.shape
    if len(shape) != 3 or shape[2] != 4 or shape[1] == 4 or options.axis == "last":
        return False
    if shape[0] != shape[1] or options.axis == "first":
        return True
    is_linear = not (options.in_db or options.linear)
    if is_linear and np.median(np.abs(variable.read((slice(1),)))) > _TYPICAL_METRES:
        raise ValueError(
            f"{path}: the shape is {shape}; pass --axis first if it holds the positions of "
            f"{shape[0]} layouts, or --axis last if it holds 4 gain matrices"
        )
    return False


def _two_columns(variable: Variable, first: int) -> Variable:
    return Variable(
        (*variable.shape[:2], 2), lambda index: variable.read(index)[..., first : first + 2]
    )


def _has_gains(variables: dict[str, Variable]) -> bool:
    return any(
        own_name(name) == "gain"
        or (choosing.is_candidate(one) and not choosing.is_named_like_distances(name))
        for name, one in variables.items()
        if own_name(name) not in LINK_VARIABLES
    )


def _shape_of(path: Path, positions: Variable, asked_axis: str | None) -> StackShape:
    shape = positions.shape
    fits = {}
    if len(shape) == 2 and shape[1] == 2:
        fits["none"] = StackShape(1, shape[0], None)
    if len(shape) == 3 and shape[2] == 2 and asked_axis != "last":
        fits["first"] = StackShape(shape[0], shape[1], 0)
    if len(shape) == 3 and shape[1] == 2 and asked_axis != "first":
        fits["last"] = StackShape(shape[2], shape[0], -1)
    if len(fits) != 1:
        raise ValueError(
            f"{path}: positions must have shape (K, 2), (N, K, 2) with --axis first, or (K, 2, N) "
            f"with --axis last; got {positions.obstacle or shape}"
        )
    [fit] = fits.values()
    checks.whole_number(f"{path}: the number of layouts", fit.num_problems, 1, MAX_PROBLEMS)
    checks.whole_number(f"{path}: the number of pairs", fit.num_links, 1, checks.MAX_LINKS)
    return fit


def _exported_keywords(path: Path) -> dict[str, Any]:
    """The keywords that an export holds as JSON text. A `Variable` reads only numbers."""
    kind = format_of(path)
    with naming_the_file(path, "export"):
        if kind == "npz":
            with np.load(path) as archive:
                text = archive["scenario"].item()
        elif kind == "mat":
            import scipy.io  # slow to import

            text = scipy.io.loadmat(path, variable_names=["scenario"])["scenario"].item()
        else:
            import h5py  # type: ignore[import-untyped]  # slow to import

            with path.open("rb") as file, h5py.File(file) as root:
                text = root["scenario"][()]
        return dict(json.loads(text), generator=None)
