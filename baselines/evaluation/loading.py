"""Reading saved results, of this release or of an earlier one."""

import ast
import csv
import dataclasses
import io
import itertools
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from d2denv.model.scenario import BaseScenario
from d2denv.readers.formats.text import TextFile
from d2denv.support import checks
from d2denv.support.files import from_inert

from ..tasks import TASKS
from .results import FORMAT_VERSION, Bound, Evaluation, Failure, Reference, SweepResult
from .rows import Row

Document = dict[str, Any]
"""A JSON object as it was read, before any check."""
Result = TypeVar("Result")

_MOST_MB = 2000
_ROW_FIELDS = [field.name for field in dataclasses.fields(Row)]
_ROW_NUMBERS = [
    field.name for field in dataclasses.fields(Row) if field.type in (float, float | None)
]
_TEXT_COLUMNS = (
    "name",
    "env_id",
    "reference.name",
    "sweep.keyword",
    "versions.",
    "problems.sha256",
    "benchmark.",
)
_PATH_COLUMNS = ("problems.path", "scenario.requests", "scenario.positions")


class _UnknownTaskError(Exception):
    """The file's environment has no task in this process."""


def load_evaluation(path: str | os.PathLike[str]) -> Evaluation:
    """Read an evaluation that this release or an earlier one saved.

    Args:
        path: The JSON or the CSV file. Only the JSON has each episode's reward, which `compare`
            needs.

    Returns:
        The evaluation. A function among its scenario's keywords has only its name, and raises if
        it is called.

    Raises:
        ValueError: The file cannot be read, is damaged, or is of an unregistered environment.
    """
    return _load(Path(path), _evaluation)


def load_sweep(path: str | os.PathLike[str]) -> SweepResult:
    """Read a sweep that this release or an earlier one saved.

    Args:
        path: The JSON or the CSV file.

    Returns:
        The sweep, whose evaluations are as `load_evaluation` would give them.

    Raises:
        ValueError: The file cannot be read, is damaged, or is of an unregistered environment.
    """
    return _load(Path(path), _sweep)


def _load(path: Path, build: Callable[[Document], Result]) -> Result:
    text = TextFile(path, limit_mb=_MOST_MB).text
    try:
        return build(json.loads(text) if text.lstrip().startswith("{") else _from_csv(text))
    except _UnknownTaskError as error:
        remedy = "first import the module that calls register_task for it"
        raise ValueError(f"{path} holds results of {error}; {remedy}") from None
    except KeyError as error:
        raise ValueError(f"{path} is not a saved evaluation: it has no {error}") from error
    except (ValueError, TypeError, AttributeError, csv.Error) as error:
        raise ValueError(f"{path} is cut off, or is not a saved evaluation: {error}") from error


def _check_version(document: Document) -> None:
    if document["format_version"] not in range(1, FORMAT_VERSION + 1):
        allowed = f"at most {FORMAT_VERSION} (a later format needs a later d2denv)"
        raise checks.bad_value("format_version", document["format_version"], allowed)


def _sweep(document: Document) -> SweepResult:
    if "rows" in document:
        raise ValueError("it holds one evaluation, not a sweep; read it with load_evaluation")
    _check_version(document)
    evaluations = list(map(_evaluation, document["evaluations"]))
    return SweepResult(document["keyword"], evaluations, document["partial"])


def _evaluation(document: Document) -> Evaluation:
    if "evaluations" in document:
        raise ValueError("it holds a sweep; read it with load_sweep")
    _check_version(document)
    first = document["first_seed"]
    first_tuning = document["first_tuning_seed"]
    seeds = tuple(document.get("finished_seeds") or ()) or range(
        first, first + document["episodes"]
    )
    return Evaluation(
        _scenario(document["env_id"], document["scenario"]),
        document["seed"],
        seeds,
        range(first_tuning, first_tuning + document["tuning_episodes"]),
        document["channels"],
        document["time_limit_s"],
        Reference(**document["reference"]),
        [_row(row, len(seeds)) for row in document["rows"]],
        tuple(Failure(**failure) for failure in document.get("failures", ())),
        document.get("planned_episodes"),
        document["env_id"],
        document["versions"],
        document.get("problems"),
        document.get("traces"),
        document.get("tuning_traces"),
        _bound(document.get("bound")),
        document.get("benchmark"),
    )


def _bound(saved: Document | None) -> Bound | None:
    if saved is None or saved["reward"] is None:  # a sweep's CSV has empty entries where none holds
        return None
    checks.number("reward of the bound", saved["reward"], 0.0, 1e300)
    return Bound(**saved)


def _row(saved: Document, episodes: int) -> Row:
    seed_rows = [_row(one, episodes) for one in saved.get("seed_rows") or ()]
    converted = {"caveats": tuple(saved.get("caveats", ())), "seed_rows": seed_rows}
    row = Row(**{"rewards": [], **saved, **converted})
    if max(len(seed_rows), 1) != (row.training_seeds or 1):
        raise ValueError(f"{row.name} has {len(seed_rows)} rows for {row.training_seeds} seeds")
    if len(row.rewards) not in (0, episodes):
        raise ValueError(f"{row.name} has {len(row.rewards)} rewards for {episodes} episodes")
    for name, value in ({name: getattr(row, name) for name in _ROW_NUMBERS} | row.measures).items():
        optional = ("_ci", "_reference", "_proven", "_time_s", *row.measures)
        if value is not None or not name.endswith(optional):
            checks.number(f"{name} of {row.name}", value, 0.0, 1e300)
    return row


def _scenario(env_id: str, record: Document) -> BaseScenario:
    lost = {
        keyword: _LostFunction(value.removeprefix("function "))
        for keyword, value in record.items()
        if isinstance(value, str) and value.startswith("function ")
    }
    if env_id not in TASKS:  # reading a file must not import a module that the file names
        raise _UnknownTaskError(env_id)
    return TASKS[env_id].scenario_type.from_keywords(**record | lost)


class _LostFunction:
    """Stands for a user's function, of which a saved result has only the name."""

    def __init__(self, name: str) -> None:
        self.__qualname__ = name

    def __call__(self, argument: object) -> NoReturn:
        raise ValueError(f"a saved result does not hold the function {self.__qualname__}")


def _from_csv(text: str) -> Document:
    """Rebuild the JSON document from a CSV file, which a spreadsheet may have saved again."""
    start = text.find("format_version")
    if start < 0:
        raise KeyError("format_version")
    old_limit = csv.field_size_limit(2**31 - 1)  # one entry may hold a weight for every file
    try:
        header_at = text.rfind("\n", 0, start) + 1
        delimiter = max(",;\t", key=text[header_at:].partition("\n")[0].count)
        reader = csv.DictReader(io.StringIO(text[header_at:], newline=None), delimiter=delimiter)
        lines = [_parsed(line) for line in reader if any(line.values())]
    finally:
        csv.field_size_limit(old_limit)
    if not lines:
        raise ValueError("it has a header and no rows")
    runs: list[Document] = [
        _nested(run) | {"rows": [_row_entries(line) for line in same if "throughput" in line]}
        for run, same in itertools.groupby(lines, _run_entries)
    ]
    if "sweep" in runs[0]:
        return {**runs[0]["sweep"]} | {"format_version": FORMAT_VERSION, "evaluations": runs}
    if len(runs) > 1:
        raise ValueError(f"its lines describe {len(runs)} different runs")
    return runs[0]


def _is_of_row(column: str) -> bool:
    return column.partition(".")[0] in _ROW_FIELDS


def _row_entries(line: Document) -> Document:
    return _nested({name: entry for name, entry in line.items() if _is_of_row(name)})


def _run_entries(line: Document) -> Document:
    return {name: entry for name, entry in line.items() if not _is_of_row(name)}


def _nested(entries: Document) -> Document:
    """Turn columns such as "reference.name" into nested objects."""
    document: Document = {}
    for name, entry in entries.items():
        outer, _, inner = name.partition(".")
        document[outer] = document.get(outer, {}) | {inner: entry} if inner else entry
    return document


def _parsed(line: dict[str, str]) -> Document:
    if None in line or None in line.values():
        raise ValueError("a line has another number of cells than the header")
    return {name.strip(): _entry(name.strip(), text) for name, text in line.items() if name.strip()}


def _entry(column: str, text: str) -> object:
    if column in _PATH_COLUMNS:
        return from_inert(text) or None
    if column.startswith(_TEXT_COLUMNS):
        return from_inert(text)
    if not text.strip():
        return None
    for parse in (json.loads, ast.literal_eval):
        try:
            return parse(
                text.strip().title() if text.strip().upper() in ("TRUE", "FALSE") else text
            )
        except (ValueError, SyntaxError):
            continue
    return text.strip()
