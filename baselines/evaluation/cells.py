"""The text of single cells of a table: names, means with their intervals, leads and p-values."""

import numpy as np

from .results import Evaluation, Row
from .statistics import is_difference_reliable
from .task import Column
from .tasks import task_of

# This replaces an interval that would be too narrow, so that it cannot be copied into a paper.
WITHHELD_INTERVAL = "±    ?"
BOUND_NAME = "(upper bound)"
# For each style, the formats of a mean and of its interval.
_FORMATS = {"±": (".2f", ".2f"), "±3": (".3f", ".3f"), "±g": (".5g", ".3g")}


def marked_name(*rows: Row) -> str:
    """Return the name of one method's rows, with the marks that the notes explain."""
    return rows[0].name + " *" * any(row.caveats for row in rows) + " (free)" * rows[0].sets_powers


def value_label(value: object) -> str:
    """Return a short text for the value of a scenario's keyword."""
    if isinstance(value, tuple):
        return f"weights {value[0]:.3g}, ..."
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def has_reliable_interval(row: Row, key: str) -> bool:
    """Whether tables and plots may show the interval of this measure."""
    return key != "percent_of_reference" or row.is_percent_ci_reliable is not False


def measure_cell(column: Column, row: Row) -> str:
    """Format the measure of a column in that column's style."""
    value, half_width = row.measure(column.key)
    if value is not None and not column.style.startswith("±"):
        return format(value, column.style)
    is_reliable = has_reliable_interval(row, column.key)
    return mean_text(value, half_width, column.style, is_reliable)


def columns_of(evaluation: Evaluation) -> tuple[Column, ...]:
    """Return the measures that are shown, with the main one first."""
    task = task_of(evaluation.env_id)
    if evaluation.is_weighted:
        return task.weighted_column, *task.columns
    return task.scenario_columns(evaluation.scenario) + task.columns


def reward_style(evaluation: Evaluation) -> str:
    """Return the `Column.style` in which rewards are shown."""
    return columns_of(evaluation)[0].style


def bound_cell(column: Column, evaluation: Evaluation) -> str:
    """Format the upper bound for a column. It holds only for the main measure."""
    bound = evaluation.bound
    if bound is None or column.key in [one.key for one in columns_of(evaluation)[1:]]:
        return "-"
    if column.key != "percent_of_reference":
        return mean_text(bound.reward, bound.reward_ci, column.style)
    has_percents = any(row.percent_of_reference is not None for row in evaluation.rows)
    return mean_text(100.0 * bound.reward / evaluation.reference.reward if has_percents else None)


def lead_cells(evaluation: Evaluation, row: Row, against: str) -> tuple[str, str]:
    """Format a method's paired lead over the method `against`, and its p-value.

    The p-value rests on the same standard error as the interval, so the two are withheld together.
    """
    if row.name == against or all(other.name != against for other in evaluation.rows):
        return "-", "-"
    difference, interval, p_value = evaluation.compare(row.name, against)
    half_width = None if interval is None else interval[1] - difference
    rewards = np.array(row.rewards), np.array(evaluation[against].rewards)
    is_reliable = is_difference_reliable(*rewards)
    lead = mean_text(difference, half_width, reward_style(evaluation), is_reliable, sign="+z")
    if p_value is None or not is_reliable:
        return lead, "-"
    return lead, "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def mean_text(
    value: float | None,
    half_width: float | None = None,
    style: str = "±",
    is_reliable: bool = True,
    sign: str = "",
) -> str:
    """Format a mean with its interval. `style` is one of the ± styles of a `Column`."""
    if value is None:
        return "-"
    mean_format, interval_format = _FORMATS.get(style, _FORMATS["±"])
    mean = format(value, sign + mean_format)
    if half_width is None:
        return mean
    interval = f"± {half_width:{interval_format}}"
    return f"{mean} {interval if is_reliable else WITHHELD_INTERVAL}"
