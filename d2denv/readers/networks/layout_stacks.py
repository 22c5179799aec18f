"""One file of layouts for `D2DPairs-v0`: physical gains, positions, or both."""

import json
import re
from pathlib import Path

import numpy as np

from ...kernels.channel import MIN_DISTANCE_M
from ...model.layout import Layout
from ...model.scenario import Scenario
from ...support import checks
from ...support.text import flag_of
from ...tasks.pairs.scenario import PairsScenario
from ..formats.detection import format_of
from ..formats.text import TextFile, note
from ..formats.variables import LINK_VARIABLES, Variable, naming_the_file, own_name
from ..options import GainOptions
from . import choosing
from .link_variables import ProblemReader, StackShape, link_readers, problem_reader
from .stacks import EXPORT_MARK, LAYOUT_MARK, MAX_PROBLEMS, Stack, read_variables

_POSITION_SUFFIX = r"_?(xy|pos|positions?|locs?|locations?)?(_?m)?"
_TYPICAL_METRES = 10.0  # above any usual gain, and below any usual coordinate
_OF_A_CELL = ("min_sinr", "tx", "rx")
_OF_ANY_FILE = ("axis", "encoding", "decimal", "ignore_weights", "as_written")


class LayoutStack:
    """The layouts of one file. The arguments are those of `Stack`.

    Attributes:
        shape: The numbers of layouts and of pairs.
        stored: The names of the fields of `Layout` that the file holds.
        exported_scenario: If export.py wrote the file, the scenario that it drew from.
    """

    def __init__(self, file: TextFile, options: GainOptions, scenario: Scenario) -> None:
        self.path = file.path
        self.exported_scenario: PairsScenario | None = None
        self._as_written = options.as_written
        self._readers: dict[str, ProblemReader] = {}
        self._gains: Stack | None = None
        variables = read_variables(file, options)
        positions = {} if variables is None else _take_positions(self.path, variables, options)
        if variables is None or not positions or options.variable or _has_gains(variables):
            effective_gain = variables and variables.pop(LAYOUT_MARK, None)
            self._gains = Stack(file, options, scenario, variables)
            self.shape = self._gains.shape
            if effective_gain and variables and EXPORT_MARK in variables:
                self.exported_scenario = _exported_scenario(self.path)
                self._readers[LAYOUT_MARK] = problem_reader(effective_gain, 0)
        else:
            self.shape = _shape_of(self.path, positions["tx_m"], options.axis)
            self._readers = self._beside_positions(variables, options)
        self._readers |= {name: self._reader(name, one) for name, one in positions.items()}
        self.stored = set(self._readers)
        if self._gains is not None:
            self.stored |= {"gain", *self._gains.stored}
        for name in _OF_A_CELL:
            if name in self.stored:
                raise ValueError(
                    f"{self.path}: it holds {name}, but the pairs of {PairsScenario.env_id} have "
                    f"no minimum SINR and share no user; play it in {Scenario.env_id}"
                )

    def layout(self, index: int) -> Layout:
        """Layout `index`."""
        values = {name: read(index) for name, read in self._readers.items()}
        for name in values.keys() & LINK_VARIABLES:
            values[name] = np.broadcast_to(values[name].ravel(), self.shape.num_links)
        if self._gains is not None:
            values |= self._gains.arrays(index)
            if self.exported_scenario is not None:  # it leaves out mean gains that equal the gains
                values.setdefault("mean_gain", values["gain"])
        try:
            arrays = {name: checks.real_array(name, one) for name, one in values.items()}
            layout = Layout(**arrays, weights_from_file=True)
        except ValueError as error:
            raise ValueError(f"{self.path}, layout {index}: {error}") from None
        if layout.gain is None:
            x_m, y_m = np.vstack((values["tx_m"], values["rx_m"])).T
            if 0.0 < max(np.ptp(x_m), np.ptp(y_m)) <= MIN_DISTANCE_M and not self._as_written:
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


def _exported_scenario(path: Path) -> PairsScenario:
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
        return PairsScenario.from_keywords(**json.loads(text) | {"generator": None})
