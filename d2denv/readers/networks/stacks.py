"""One file of gains as a numbered stack of problems. A single matrix is a stack of one."""

import functools
import math
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from ...model.problem import LinkProblem, as_read_from_file
from ...model.scenario import Scenario
from ...support import checks
from ..formats.detection import format_of
from ..formats.hdf5_files import hdf5_variables
from ..formats.json_files import is_json, json_variables
from ..formats.matlab_files import mat_variables
from ..formats.numpy_files import npy_variables, npz_variables
from ..formats.octave_text import is_octave_text, octave_variables
from ..formats.text import TextFile, note
from ..formats.variables import FROM_SCENARIO, LINK_VARIABLES, Numbers, Variable, own_name
from ..matrices.matrix_text import read_matrix
from ..matrices.units import Locator, check_plausible, fits_noise, link_gains
from ..options import GainOptions
from . import choosing
from .link_variables import (
    BLOCK_ENTRIES,
    ProblemReader,
    StackShape,
    link_readers,
    problem_reader,
)

EXPORT_MARK = "d2denv_format_version"
EXPORT_VERSION = 1
LAYOUT_MARK = "effective_gain"
"""Only an export of `D2DPairs-v0` has this variable."""
MAX_PROBLEMS = 10_000_000

_BINARY_READERS: dict[str, Callable[[Path], dict[str, Variable]]] = {
    "npy": npy_variables,
    "npz": npz_variables,
    "mat": mat_variables,
    "hdf5": hdf5_variables,
}
_SAMPLED_PROBLEMS = 20


def read_variables(
    file: TextFile, options: GainOptions, null_is_nan: bool = False
) -> dict[str, Variable] | None:
    """The file's variables by name; None for a table in text or in a sheet."""
    read = _reader_of(file, null_is_nan)
    if read is None:
        if options.variable is not None and not file.is_sheet:
            raise checks.bad_value("variable", options.variable, "left out for a text file")
        return None
    return {
        name: variable
        for name, variable in read().items()
        if not (options.ignore_weights and own_name(name) == "weights")
    }


def has_named_variables(file: TextFile) -> bool:
    """Whether the file names its arrays, unlike a table in text or in a sheet."""
    return _reader_of(file) is not None


def _reader_of(
    file: TextFile, null_is_nan: bool = False
) -> Callable[[], dict[str, Variable]] | None:
    kind = format_of(file.path)
    if kind in _BINARY_READERS:
        return functools.partial(_BINARY_READERS[kind], file.path)
    if kind == "text" and is_octave_text(file):
        return functools.partial(octave_variables, file)
    if kind == "text" and is_json(file):
        return functools.partial(json_variables, file, null_is_nan)
    return None


def _power_to_noise_db(stored: Mapping[str, Callable[[], Numbers]], scenario: Scenario) -> float:
    """The median power limit divided by the median noise. `Stack.problem` refuses bad values."""

    def median_db(name: str, default: float) -> float:
        values = np.abs(stored[name]() if name in stored else np.zeros(0))
        valid = values[np.isfinite(values) & (values > 0)]
        return 10.0 * math.log10(np.median(valid) if valid.size else default)

    return median_db("max_power_w", scenario.max_power_w) - median_db("noise_w", scenario.noise_w)


class Stack:
    """The problems of one file.

    Args:
        file: The file, in any format.
        options: How to read it.
        scenario: Its power limit and noise show which unit the gains are plausible in.

    Attributes:
        shape: The numbers of problems and of links.
        stored: A reader for each variable that is used, such as `gain` or `noise_w`.
    """

    shape: StackShape
    stored: dict[str, ProblemReader]

    def __init__(self, file: TextFile, options: GainOptions, scenario: Scenario) -> None:
        self.path = file.path
        self._options = options
        self._locate: Locator | None = None
        self._open(file, scenario, read_variables(file, options))

    def _open(
        self, file: TextFile, scenario: Scenario, variables: dict[str, Variable] | None
    ) -> None:
        """Find the gains among the `variables`, or in the file's text if there are none."""
        options = self._options
        asked = options.variable
        if variables is None:
            matrix, _, self._locate = read_matrix(file, options)
            variables = {"gain": Variable.of(matrix)}
            asked = None
        is_export = self._is_export(variables)
        fits = functools.partial(self._fits_noise, variables, scenario)
        name = choosing.choose_gains(self.path, variables, "gain" if is_export else asked, fits)
        self.shape = self._shape_of(name, variables[name], "first" if is_export else options.axis)
        read_gain = problem_reader(variables[name], self.shape.axis)
        full_names = choosing.choose_link_variables(self.path, variables, name)
        beside = {own: variables[full_name] for own, full_name in full_names.items()}
        self.stored = link_readers(self.path, beside, self.shape, options.as_written)
        self.stored["gain"] = read_gain
        first = {own: functools.partial(read, 0) for own, read in self.stored.items()}
        self._power_to_noise_db = _power_to_noise_db(first, scenario)
        if is_export:
            self._add_exported(variables)
        else:
            choosing.note_unused(self.path, variables, name, full_names.values())
            self._check_plausible(variables, name)

    def problem(self, index: int, scenario: Scenario) -> LinkProblem:
        """Problem `index`. The scenario gives the values that the file does not hold."""
        defaults = {name: np.asarray(getattr(scenario, name)) for name in FROM_SCENARIO}
        arrays = defaults | self.arrays(index)
        try:
            return as_read_from_file(LinkProblem(power_control=scenario.power_control, **arrays))
        except ValueError as error:
            raise ValueError(f"{self._where(index)}: {error}") from None

    def arrays(self, index: int) -> dict[str, Numbers]:
        """What the file holds for problem `index`, as arguments of `LinkProblem`."""
        where = self._where(index)
        locate = self._locate or (lambda i, j: f"{where}, row {i + 1}, column {j + 1}")
        arrays = {name: read(index) for name, read in self.stored.items()}
        n = self.shape.num_links
        if "num_links" in arrays:
            n = checks.whole_number(f"{where}: num_links", arrays.pop("num_links").item(), 0, n)
        for name, array in arrays.items():
            if name in ("gain", "mean_gain"):
                arrays[name] = array[:n, :n]
            elif name in LINK_VARIABLES:
                is_per_link = array.size == self.shape.num_links
                arrays[name] = array.ravel()[:n] if is_per_link else array.reshape(())
        if "gain" in arrays:
            arrays["gain"] = link_gains(
                arrays["gain"], self._options, self._power_to_noise_db, locate
            )
        return arrays

    def _where(self, index: int) -> str:
        return f"{self.path}" + f", problem {index}" * (self.shape.axis is not None)

    def _is_export(self, variables: Mapping[str, Variable]) -> bool:
        """Whether export.py wrote the file, and its true gains are the ones to read."""
        mark = variables.get(EXPORT_MARK)
        if mark is None:
            return False
        if math.prod(mark.shape) != 1 or np.ravel(mark.read(())).tolist() != [EXPORT_VERSION]:
            raise ValueError(
                f"{self.path}: its {EXPORT_MARK} is not {EXPORT_VERSION}; "
                "a later format needs a later d2denv"
            )
        return self._options.variable in (None, "gain")

    def _shape_of(self, name: str, gain: Variable, asked_axis: str | None) -> StackShape:
        shape = gain.shape
        named = f"{self.path}: {name}"
        if gain.obstacle:
            raise ValueError(f"{named} is {gain.obstacle}")
        matrices = {"first": shape[1:], "last": shape[:2]} if len(shape) == 3 else {"": shape}
        axes = [axis for axis, rest in matrices.items() if len(rest) == 2 and rest[0] == rest[1]]
        if not axes or 0 in shape or shape[1] > checks.MAX_LINKS:
            raise ValueError(
                f"{named} must be square with 1 to {checks.MAX_LINKS:,} links, or a stack of such "
                f"matrices as (N, K, K) or (K, K, N); got {shape}"
            )
        if len(shape) == 2:
            return StackShape(1, shape[1], None)
        if asked_axis is not None and asked_axis not in axes:
            raise ValueError(
                f"{named} has the shape {shape}, so its {asked_axis} axis counts no matrices"
            )
        if asked_axis is None and len(axes) > 1 and shape[0] > 1:
            raise ValueError(
                f"{named} has the shape {shape}; pass --axis first if it is (N, K, K) as in NumPy, "
                "or --axis last if it is (K, K, N) as in MATLAB"
            )
        axis = 0 if (asked_axis or axes[0]) == "first" else -1
        checks.whole_number(f"{named}: the number of problems", shape[axis], 1, MAX_PROBLEMS)
        return StackShape(shape[axis], shape[1], axis)

    def _fits_noise(self, variables: Mapping[str, Variable], scenario: Scenario, name: str) -> bool:
        """Whether `name`, as the gains, gives a plausible SNR with its own power and noise."""
        full_names = choosing.choose_link_variables(self.path, variables, name)
        beside = {own: variables[full_name].sample for own, full_name in full_names.items()}
        ratio_db = _power_to_noise_db(beside, scenario)
        return fits_noise(variables[name].sample(), self._options, ratio_db)

    def _check_plausible(self, variables: Mapping[str, Variable], name: str) -> None:
        options = self._options
        num_problems, num_links, _ = self.shape
        count = min(num_problems, _SAMPLED_PROBLEMS, max(1, BLOCK_ENTRIES // num_links**2))
        sample: Numbers = np.stack([self.stored["gain"](index) for index in range(count)])
        is_settled = (
            name == "gain"
            or options.variable is not None
            or options.loss_db
            or options.linear
            or options.as_written
            or fits_noise(sample, options, self._power_to_noise_db)
        )
        has_others = len(variables) > len(self.stored)
        is_suspect = has_others or choosing.is_named_like_distances(name)
        if not is_settled and is_suspect and choosing.could_be_distances(name, variables[name]):
            error = choosing.ask_for_variable(self.path, variables)
            raise ValueError(f"{error}. The values of {name} look like distances or path losses")
        check_plausible(self.path, sample, options, self._power_to_noise_db)

    def _add_exported(self, variables: Mapping[str, Variable]) -> None:
        """An export pads its problems to one size, and may hold their mean gains."""
        sizes = variables.get("num_links")
        mean_gain = variables.get("mean_gain")
        count = self.shape.num_problems
        if sizes is None or sizes.shape not in ((count,), (count, 1)):
            raise ValueError(f"{self.path}: an export has num_links, one for each problem")
        if LAYOUT_MARK in variables:
            note(
                self.path,
                "it holds layouts of D2DPairs-v0; to play them so, pass --env D2DPairs-v0",
            )
        self.stored["num_links"] = problem_reader(sizes, 0)
        if mean_gain is not None and mean_gain.shape == variables["gain"].shape:
            self.stored["mean_gain"] = problem_reader(mean_gain, 0)
