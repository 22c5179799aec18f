"""Answers that were made elsewhere: from a file or an array to a method of the evaluation.

Every row is checked before anything runs. Row i belongs to the i-th scored phase, and column j to
link j of that phase's problem, which is the order of an export.
"""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2denv.agents import ScoreWarning
from d2denv.core.benchmark import Benchmark
from d2denv.readers.answers import ID_NAME, AnswerTable, read_answers, table_of
from d2denv.readers.networks.data_sets import DataSet
from d2denv.support import checks
from d2denv.support.arrays import Bools, Floats

from ..core.answers import StoredAnswers
from ..core.instances import instance_id, visit_phases
from ..core.rollout import Evaluator
from ..core.task import Task
from .mix_ups import Leads, leads_over, other_benchmark_caveats, unrelated_caveats
from .training_seeds import Seeds

OneTable = str | os.PathLike[str] | ArrayLike
Answers = Mapping[str, OneTable | Sequence[OneTable] | Mapping[str, OneTable]]


def load_answers(
    answers: Answers | None,
    task: Task[Any],
    evaluator: Evaluator[Any, Any],
    seeds: range,
    benchmark: Benchmark | None,
) -> dict[str, Seeds]:
    """Read and check the `answers` of `evaluate`.

    Args:
        answers: By label, a table, or a list or a dict of tables. Each is a path, an array or a
            list of rows.
        task: The task, which says what a row means.
        evaluator: Its environment plays the scored episodes.
        seeds: The seeds of those episodes.
        benchmark: The benchmark that they make up, if there is one.

    Returns:
        By label and then by origin, a scheduler for each table.

    Raises:
        ValueError: A table does not fit the scored phases, or the environment refuses a row.
    """
    if not isinstance(answers, Mapping | None):
        raise checks.bad_value("answers", answers, "a dict from labels to arrays or paths")
    if not answers:
        return {}
    if task.has_dynamics:
        raise ValueError(
            f"in {task.env_id} each action changes what comes next, so answers cannot be made in "
            "advance; score a policy with --agent"
        )
    if evaluator.channels > 1:
        raise checks.bad_value("channels", evaluator.channels, "1 with answers, which hold one")
    scored = _ScoredPhases(task, evaluator, seeds, benchmark)
    return {
        str(label): {
            origin: scored.method_of(_table(label, one, int(scored.sizes.max())))
            for origin, one in _by_origin(given).items()
        }
        for label, given in answers.items()
    }


def path_and_variable(location: str) -> tuple[Path, str | None]:
    """Split FILE:VARIABLE. An existing file's name may have a colon too."""
    path, _, variable = location.rpartition(":")
    if os.path.isfile(path) and not os.path.exists(location):
        return Path(path), variable
    return Path(location), None


def _by_origin(given: Any) -> dict[str, OneTable]:
    """A list is either the rows of one table, or the tables of several training seeds."""

    if isinstance(given, Mapping) and given:
        return {str(name): one for name, one in given.items()}

    def is_table(one: Any) -> bool:
        is_nested = isinstance(one, list | tuple) and any(np.ndim(row) for row in one[:1])
        return is_nested or isinstance(one, str | os.PathLike) or np.ndim(one) > 1

    tables = given if isinstance(given, list | tuple) and any(map(is_table, given)) else [given]
    return {
        str(one if isinstance(one, str | os.PathLike) else index): one
        for index, one in enumerate(tables)
    }


def _table(label: str, given: OneTable, most_links: int) -> AnswerTable:
    if isinstance(given, str | os.PathLike):
        return read_answers(*path_and_variable(os.fspath(given)), most_links)
    return table_of(f"answers[{label!r}]", given)


class _ScoredPhases:
    """The phases of an evaluation, against which tables of answers are checked."""

    def __init__(
        self,
        task: Task[Any],
        evaluator: Evaluator[Any, Any],
        seeds: range,
        benchmark: Benchmark | None,
    ) -> None:
        self._benchmark = benchmark
        self._format = task.answer_format
        self._evaluator = evaluator
        self._env = evaluator.env
        self._seeds = seeds
        self._phases_per_episode: int = evaluator.scenario.delivery.phases_per_episode
        self._count = len(seeds) * self._phases_per_episode
        problems = (self._env.true_problem for _ in self._visit())
        self.sizes, self._ids = np.array([(len(one), instance_id(one)) for one in problems]).T

    def method_of(self, table: AnswerTable) -> StoredAnswers:
        """Check a table, and return the scheduler that gives its rows."""
        try:
            rows = self._rows_of(table)
            self._check_ids(table, rows)
            self._check_columns(table, rows)
            answers, leads = self._checked_answers(table, rows)
        except ValueError as error:
            entries = table.values[~np.isnan(table.values)]
            if isinstance(error, _Misplaced) or table.is_logical or not entries.size:
                raise ValueError(str(error)) from None
            hint = self._format.likely_mistake(entries, self._env)
            raise ValueError(f"{error}. {hint}" if hint else str(error)) from None
        caveats = unrelated_caveats(leads)
        if self._benchmark is not None and table.instance_ids is None:
            caveats += other_benchmark_caveats(answers, self._benchmark)
        for caveat in caveats:
            warnings.warn(f"{table.source}: {caveat}", ScoreWarning, stacklevel=2)
        return StoredAnswers(answers, self._seeds[0], self._phases_per_episode, caveats)

    def _visit(self) -> Iterator[object]:
        def reset(episode: int) -> None:
            seed = self._seeds[episode]
            self._env.reset(seed=seed, options=self._evaluator.reset_options(seed))

        return visit_phases(self._env, range(self._count), reset)

    def _rows_of(self, table: AnswerTable) -> Sequence[int]:
        """Return the table's row for each phase. The table may cover unscored problems too."""
        rows_by_count: dict[int, Sequence[int]] = {}
        if self._evaluator.data_slice is not None:
            problems = self._evaluator.data_slice.problems
            rows_by_count[len(problems)] = range(self._count)
            if isinstance(problems, DataSet):
                rows_by_count[problems.num_in_files] = problems.indices[: self._count]
        rows_by_count[self._count] = range(self._count)
        num_rows, num_columns = table.values.shape
        if num_rows in rows_by_count:
            return rows_by_count[num_rows]
        lengths = np.count_nonzero(~np.isnan(table.values), axis=1)
        if table.lines is not None and np.array_equal(lengths, self.sizes[self.sizes > 0]):
            # An instance without links left an empty line, which was skipped. Any row will do.
            return list(np.maximum(np.cumsum(self.sizes > 0) - 1, 0))
        cause = (
            f"it has {num_rows:,} rows of {num_columns:,}, and {self._count:,} instances are scored"
        )
        if num_columns in rows_by_count:
            remedy = "it seems to be transposed, as each instance needs a row"
        elif min(num_rows, num_columns) == 1:
            remedy = "each instance needs a row, with a column for each link"
        else:
            remedy = "each instance needs one row"
            if self._evaluator.data_slice is None:
                remedy += ". --benchmark, --problems or --episodes says which instances are meant"
        raise _Misplaced(f"{table.source}: {cause}; {remedy}")

    def _check_ids(self, table: AnswerTable, rows: Sequence[int]) -> None:
        if table.instance_ids is None:
            return
        if len(table.instance_ids) != len(table.values):
            raise _Misplaced(f"{table.source}: {ID_NAME} must have one entry for each row")
        ids = table.instance_ids[rows]
        for phase in np.flatnonzero((ids != self._ids) & (self.sizes > 0))[:1]:
            if ids[phase] in self._ids:
                cause = "the rows are in another order than the instances"
            else:
                cause = (
                    "the answers are for other instances; score them with the --benchmark or the "
                    "flags of their export, or with --problems and its file"
                )
            raise _Misplaced(f"{table.place(rows[phase])}: by its {ID_NAME}, {cause}")

    def _check_columns(self, table: AnswerTable, rows: Sequence[int]) -> None:
        values = table.values
        num_rows, num_columns = values.shape
        if num_columns < self.sizes.max():
            raise ValueError(
                f"{table.source}: it has {num_columns:,} columns, and the largest instance has "
                f"{self.sizes.max():,} links; each link needs a column"
            )
        has_strays = self._has_strays(values[rows])
        may_be_transposed = (
            num_rows == num_columns
            and not table.rows_are_certain
            and not np.array_equal(values, values.T, equal_nan=True)
            and not self._has_strays(values.T[rows]).any()
        )
        if may_be_transposed and not has_strays.any():
            raise _Misplaced(
                f"{table.source}: it has as many columns as rows, so it might be transposed; give "
                "each instance a row, and add a last column of zeros to show that"
            )
        if may_be_transposed:
            raise _Misplaced(
                f"{table.source}: it seems to be transposed, as each instance needs a row"
            )
        is_stray_row = has_strays & (num_rows >= self._count or self.sizes > 0)
        for phase in np.flatnonzero(is_stray_row)[:1]:
            raise ValueError(
                f"{table.place(rows[phase])}: it has entries beyond its instance's "
                f"{self.sizes[phase]:,} links. Either the rows are in another order or for other "
                "instances, or those entries need to be 0"
            )

    def _has_strays(self, values: Floats) -> Bools:
        """For each phase's row, whether it uses a column for which the phase has no link."""
        is_padding = np.arange(values.shape[1]) >= self.sizes[:, None]
        return np.asarray((is_padding & (np.nan_to_num(values) != 0.0)).any(axis=1))

    def _checked_answers(
        self, table: AnswerTable, rows: Sequence[int]
    ) -> tuple[list[NDArray[Any]], list[Leads]]:
        """Return each phase's answer, and its leads over the previous phase's answer."""
        values = table.values
        # The environment of powers refuses the integers 0 and 1, which might be watts or bits.
        is_bits = np.isin(np.nan_to_num(values), (0.0, 1.0)).all()
        dtype = np.bool_ if table.is_logical else np.int8 if is_bits else np.float64
        answers: list[NDArray[Any]] = []
        leads = []
        for phase, _ in enumerate(self._visit()):
            row = values[rows[phase], : self.sizes[phase]]
            place = table.place(rows[phase])
            for link in np.flatnonzero(np.isnan(row))[:1]:
                raise ValueError(
                    f"{place}: entry {link + 1} is NaN or missing, and the instance has "
                    f"{len(row):,} links"
                )
            try:
                answer = self._format.checked(row.astype(dtype), self._env)
            except ValueError as error:
                raise ValueError(f"{place}: {error}") from None
            if answers:
                leads.append(leads_over(answer, answers[-1], self._format, self._env))
            answers.append(answer)
        return answers, leads


class _Misplaced(ValueError):
    """The rows cannot be matched with the phases, so their entries are not to blame."""
