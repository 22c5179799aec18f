"""One file of gains as a numbered stack of problems. A single matrix is a stack of one.

Beside the gains, a file may hold the `LINK_VARIABLES`, which give a value to each link.
"""

import functools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...model.problem import LinkProblem, as_read_from_file
from ...model.scenario import Scenario
from ...model.seeds import tuning_seeds
from ...support import checks
from ..formats.detection import format_of
from ..formats.hdf5_files import hdf5_variables
from ..formats.json_files import is_json, json_variables
from ..formats.matlab_files import mat_variables
from ..formats.numpy_files import npy_variables, npz_variables
from ..formats.octave_text import is_octave_text, octave_variables
from ..formats.text import TextFile, note, refuse_implausible
from ..formats.variables import FROM_SCENARIO, LINK_VARIABLES, Numbers, Variable, own_name
from ..matrices.matrix_text import read_matrix
from ..matrices.units import Locator, check_plausible, fits_noise, link_gains
from ..options import GainOptions
from . import choosing

ProblemReader = Callable[[int], Numbers]
"""Returns a variable's values for the problem with this index."""

_LARGEST_WEIGHT = 1e30  # as in LinkProblem

_BLOCK_ENTRIES = 500_000
"""At most this many numbers of a stack are read at a time, unless one problem has more."""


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


class StackShape(NamedTuple):
    """The size of a stack. `axis` counts the problems; it is 0, -1, or None for a single matrix."""

    num_problems: int
    num_links: int
    axis: int | None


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


def _evaluation_seeds(variables: Mapping[str, Variable]) -> list[int]:
    if EXPORT_MARK not in variables or "seed" not in variables:
        return []
    seeds = np.ravel(variables["seed"].read(()))
    return [int(seeds[0]), int(seeds[-1])] if len(seeds) and seeds[0] < tuning_seeds(1)[0] else []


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
        evaluation_seeds: For an export of phases that evaluations draw, its first and last seed.
    """

    shape: StackShape
    stored: dict[str, ProblemReader]

    def __init__(self, file: TextFile, options: GainOptions, scenario: Scenario) -> None:
        self.path = file.path
        self._options = options
        self._locate: Locator | None = None
        variables = read_variables(file, options)
        self.evaluation_seeds = _evaluation_seeds(variables or {})
        self._open(file, scenario, variables)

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
        if "gain" not in variables and "estimated_gain" in variables:
            raise ValueError(
                f"{self.path}: it holds only estimates, and a score needs the true gains; score "
                "answers to it with the flags of its export, in place of --problems"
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
        count = min(num_problems, _SAMPLED_PROBLEMS, max(1, _BLOCK_ENTRIES // num_links**2))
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


class _ReadAhead:
    """A `ProblemReader` that reads ever larger blocks while problems are asked for in order."""

    def __init__(self, variable: Variable, axis: int) -> None:
        self._variable = variable
        self._axis = axis % len(variable.shape)
        entries_per_problem = math.prod(variable.shape) // max(1, variable.shape[axis])
        self._most_problems = max(1, _BLOCK_ENTRIES // max(1, entries_per_problem))
        # The first index and the block change together, so that threads may share the reader.
        self._held: tuple[int, Numbers] = (0, np.zeros(0))

    def __call__(self, index: int) -> Numbers:
        start, block = self._held
        if not start <= index < start + len(block):
            is_next = index == start + len(block)
            count = min(self._most_problems, 4 * len(block) + 1) if is_next else 1
            part = (*[slice(None)] * self._axis, slice(index, index + count))
            start = index
            block = np.moveaxis(self._variable.read(part), self._axis, 0)
            self._held = (start, block)
        return np.asarray(block[index - start])


def problem_reader(variable: Variable, axis: int | None) -> ProblemReader:
    """Read one slice along `axis` per problem. Without an axis, all problems share the values."""
    if axis is not None:
        return _ReadAhead(variable, axis)
    values = np.asarray(variable.read(()))
    return lambda index: values


def link_readers(
    path: Path, variables: Mapping[str, Variable], stack: StackShape, as_written: bool
) -> dict[str, ProblemReader]:
    """A reader for each of `variables`, whose keys are names in `LINK_VARIABLES`.

    A note names `weights` that cannot be those of the links, and `tx` or `rx` that are one number
    or a matrix. These get no reader.

    Raises:
        ValueError: Another variable holds no numbers, or its shape does not fit the stack.
    """
    readers: dict[str, ProblemReader] = {}
    for name, variable in variables.items():
        if name == "weights":
            readers |= _weights_reader(path, variable, stack)
        elif _is_vector(variable) and max(variable.shape) == stack.num_links == stack.num_problems:
            raise ValueError(
                f"{path}: {name} may be one for each link or for each problem; "
                f"save it with the shape {stack[:2]}"
            )
        elif read := _link_reader(name, variable, stack):
            readers[name] = read
        elif name in FROM_SCENARIO:
            raise ValueError(f"{path}: {_misfit(name, variable, stack)}")
        elif variable.obstacle or _is_vector(variable):
            message = f"{path}: {_misfit(name, variable, stack)}"
            refuse_implausible(message, "if it means something else", as_written)
    users = [name for name in ("tx", "rx") if name in variables]
    if len(users) == 1 and users[0] in readers:
        raise ValueError(f"{path}: tx and rx must be given together")
    if all(name in readers for name in users):
        return readers
    note(
        path,
        f"{' and '.join(users)}: not one value for each link, so taken for positions or a count, "
        "and not used",
    )
    return {name: read for name, read in readers.items() if name not in users}


def _weights_reader(path: Path, weights: Variable, stack: StackShape) -> dict[str, ProblemReader]:
    """A reader under the key `weights`, or a note and no key. The shape is (N, K) or (K, N)."""
    read = _link_reader("weights", weights, stack)
    if read is None and stack.axis is not None:
        read = _link_reader("weights", weights, stack._replace(axis=-1 if stack.axis == 0 else 0))
    cause = _misfit("weights", weights, stack) if read is None else _invalid_weights(weights)
    if read is not None and cause is None:
        return {"weights": read}
    note(path, f"the variable 'weights' is not used, so all weights are 1: {cause}")
    return {}


def _invalid_weights(weights: Variable) -> str | None:
    """Why the values cannot be weights. All are checked now, as one bad value rules out all."""
    *others, longest = np.argsort(weights.shape or (1,), kind="stable").tolist()
    step = max(1, _BLOCK_ENTRIES // math.prod(weights.shape[axis] for axis in others))
    for start in range(0, max(weights.shape, default=1), step):
        part = (*[slice(None)] * longest, slice(start, start + step))
        values = np.ravel(weights.read(part if weights.shape else ()))
        if np.iscomplexobj(values) or weights.is_logical:
            return "weights must be real numbers; it is complex or logical"
        invalid = values[~((values >= 0) & (values.astype(np.float64) <= _LARGEST_WEIGHT))]
        if invalid.size:
            return f"weights must be from 0 to {_LARGEST_WEIGHT:g}; it holds {invalid[0]:g}"
    return None


def _misfit(name: str, variable: Variable, stack: StackShape) -> str:
    return (
        f"{name} must be {'one number, or ' * (name in FROM_SCENARIO)}one for each of "
        f"{stack.num_links} links{', or of each problem' * (stack.axis is not None)}; "
        f"it is {variable.obstacle or f'of shape {variable.shape}'}"
    )


def _is_vector(variable: Variable) -> bool:
    return sum(length > 1 for length in variable.shape) == 1


def _link_reader(name: str, variable: Variable, stack: StackShape) -> ProblemReader | None:
    """A reader for one value, or one per link, per problem or both. Other shapes give None."""
    num_problems, num_links, axis = stack
    shape = variable.shape
    size = math.prod(shape)
    if variable.obstacle:
        return None
    if axis is not None and shape == (num_problems, num_links)[:: 1 if axis == 0 else -1]:
        return problem_reader(variable, axis)
    if sum(length > 1 for length in shape) > 1:
        return None
    if size == num_links or (size == 1 and name in FROM_SCENARIO):
        return problem_reader(variable, None)
    if size == num_problems and name in FROM_SCENARIO:
        return problem_reader(variable, int(np.argmax(shape)))
    return None
