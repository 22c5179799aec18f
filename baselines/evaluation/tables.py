"""An evaluation or a sweep as tables, with notes on how to read them."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from d2denv.console.tables import Table

from .results import Evaluation, Row, SweepResult
from .statistics import is_difference_reliable
from .task import DOWNLOAD_TIME, WEIGHTED_SUM_RATE, Column
from .tasks import TASKS
from .weights import MAX_MIN_HINT

_BEST_RIVALS = 2
_UNKNOWN_WIDTH = "±    ?"


def headline_names(evaluation: Evaluation) -> set[str]:
    """The rows of the short table: the reference, all agents, and the baselines that say most."""
    task = TASKS[evaluation.env_id]
    names = [row.name for row in evaluation.rows]
    agents = set(names) - set(task.baselines(evaluation.scenario, None))
    rivals = [name for name in names if name in task.short_table_candidates][:_BEST_RIVALS]
    return {task.reference(evaluation.scenario), *agents, *task.short_table, *rivals}


def columns_of(evaluation: Evaluation) -> tuple[Column, ...]:
    """The measures that are shown, the main one first."""
    return (WEIGHTED_SUM_RATE,) * evaluation.is_weighted + TASKS[evaluation.env_id].columns


def evaluation_table(evaluation: Evaluation, shown: set[str] | None, against: str | None) -> Table:
    """The table of the rows `shown`; None is all rows, with the download time too."""
    scenario, rows, task = evaluation.scenario, _rows(evaluation, shown), TASKS[evaluation.env_id]
    main, *others = columns_of(evaluation) + task.more_columns * (shown is None)
    columns: dict[str, Callable[[Row], str]] = {
        "Scheduler": marked_name,
        main.header: functools.partial(_cell, main),
        f"% of\n{evaluation.reference.name}": _percent,
        **{column.header: functools.partial(_cell, column) for column in others},
    }
    has_times = shown is None or against is None
    if has_times:
        columns["Decision\n(ms)"] = lambda row: f"{1e3 * row.decision_time_s:.3f}"
    if against is not None:
        columns[f"Lead over\n{against}"] = lambda row: _lead(evaluation, row, against)
        columns["p"] = lambda row: _p_value(evaluation, row, against)
    delivery, count = scenario.delivery, len(evaluation.seeds)
    played = f"{count * delivery.phases_per_episode} phases"
    if task.has_dynamics:
        played = f"{count} episodes of {delivery.phases_per_episode} phases"
    title = f"{evaluation.env_id}: {scenario.headline}, {played}, seed {evaluation.seed}"
    if evaluation.problems is not None:
        title = f"{evaluation.env_id}: {_played(evaluation)}"
    title += f", {evaluation.channels} channels" if evaluation.channels > 1 else ""
    reference = evaluation.reference
    truth = ", from the true gains" if delivery.csi_error_db and not task.has_dynamics else ""
    proofs = f"; proven on {_share(reference.percent_proven)} of phases" * (not task.has_dynamics)
    best = f"{_reward(evaluation, reference.reward)} {_reward_unit(evaluation)}"
    notes = [
        f"The {reference.name} is {best}{truth}{proofs}.",
        "± is a 95% interval."
        + " Decision time is a median." * has_times
        + " Download time is the total over users." * (DOWNLOAD_TIME in others),
        *task.notes,
        *_weights_notes(evaluation),
        *_lead_note(evaluation, against),
        *_warnings(evaluation, rows),
    ]
    if evaluation.channels > 1:
        notes.append(
            f"Every channel is {delivery.bandwidth_hz:g} Hz wide; throughput is summed over them."
        )
    if any(row.name.endswith("_tuned") for row in rows):
        notes.append(_tuning_note(evaluation))
    notes += [
        f"  {row.name}: {_settings(row)}" for row in sorted(rows, key=marked_name) if row.settings
    ]
    lines = [[cell(row) for cell in columns.values()] for row in rows]
    notes[2:2] = _doubt_notes(lines)
    return Table(title + " (PARTIAL)" * evaluation.partial, list(columns), lines, notes)


def sweep_tables(result: SweepResult, shown: set[str] | None, against: str | None) -> list[Table]:
    """One table for each measure, with a column for each value."""
    first, values = result.evaluations[0], list(map(value_label, result.values))

    def cell_of(key: str) -> Callable[[Evaluation, Row], str]:
        if key == "percent_of_reference":
            return lambda _, row: _percent(row)
        style = WEIGHTED_SUM_RATE.style if key == WEIGHTED_SUM_RATE.key else "±"
        return lambda _, row: _cell(Column(key, "", style), row)

    cells = {label: cell_of(key) for key, label in swept_measures(result).items()}
    if against is not None:
        cells[f"Lead over {against}, and p"] = lambda one, row: (
            f"{_lead(one, row, against)} ({_p_value(one, row, against)})" * (row.name != against)
        )
    notes = [
        f"{len(first.seeds)} episodes a value, seed {first.seed}. "
        "± is a 95% interval. The _tuned rows are tuned at each value, on other episodes.",
        *_weights_notes(first),
        *_lead_note(first, against),
        *["The sweep was cut short: some values are missing or partial."] * result.partial,
    ]
    for value, one in zip(values, result.evaluations, strict=True):
        notes += [f"At {value}: {text}" for text in _warnings(one, _rows(one, shown))]
        if one.reference.percent_proven < 100.0 and not TASKS[one.env_id].has_dynamics:
            proven = _share(one.reference.percent_proven)
            notes.append(f"At {value}: the optimum is proven on {proven} of phases.")
    tables = []
    for title, cell in cells.items():
        lines = []
        for rows in series_of(result, shown).values():
            pairs = zip(result.evaluations, rows, strict=True)
            lines.append(
                [
                    marked_name(*filter(None, rows)),
                    *(cell(one, row) if row else "-" for one, row in pairs),
                ]
            )
        notes += [note for note in _doubt_notes(lines) if note not in notes]
        is_last = title == list(cells)[-1]
        title = f"{title}, by {result.keyword}" + " (PARTIAL)" * result.partial
        tables.append(Table(title, ["Scheduler", *values], lines, notes if is_last else []))
    return tables


def series_of(result: SweepResult, shown: set[str] | None) -> dict[str, list[Row | None]]:
    """Each scheduler's row at each value, best on average first."""
    by_name = [{row.name: row for row in _rows(one, shown)} for one in result.evaluations]
    series = {name: [rows.get(name) for rows in by_name] for rows in by_name for name in rows}

    def mean_percent(name: str) -> float:
        percents = [row.percent_of_reference or 0.0 for row in series[name] if row]
        return round(sum(percents) / len(percents), 6)

    return {name: series[name] for name in sorted(series, key=mean_percent, reverse=True)}


def reference_name(result: SweepResult) -> str:
    """The word is "optimum" only if it is proven at every value."""
    proven = all(one.reference.name == "optimum" for one in result.evaluations)
    return "optimum" if proven else "best known"


def swept_measures(result: SweepResult) -> dict[str, str]:
    """The key and the label of each measure that a sweep shows."""
    main, second, *_ = columns_of(result.evaluations[0])
    percent = f"% of the {reference_name(result)}"
    return {main.key: main.label, "percent_of_reference": percent, second.key: second.label}


def marked_name(*rows: Row) -> str:
    """The name of these rows of one scheduler, with the marks that the notes explain."""
    return rows[0].name + " *" * any(row.caveats for row in rows) + " (free)" * rows[0].sets_powers


def value_label(value: object) -> str:
    """A keyword's value, short."""
    if isinstance(value, tuple):
        return f"weights {value[0]:.3g}, ..."
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _played(evaluation: Evaluation) -> str:
    assert evaluation.problems is not None
    start, path = evaluation.problems["indices"][0], evaluation.problems["path"]
    of_file = f" of {path}" * bool(path) + f", from number {start}" * bool(start)
    return f"{len(evaluation.seeds)} problems{of_file}"


def _tuning_note(evaluation: Evaluation) -> str:
    count = len(evaluation.tuning_seeds)
    if evaluation.problems is None:
        return f"The _tuned rows were tuned on {count} other episodes."
    if evaluation.tuning_seeds[0] > evaluation.seeds[-1] and not evaluation.partial:
        return f"The _tuned rows were tuned on {count} other problems."
    return (
        f"For each half of the problems, the _tuned rows were tuned on up to {count} of the other "
        "half. A list gives each half's setting."
    )


def _rows(evaluation: Evaluation, shown: set[str] | None) -> list[Row]:
    return [row for row in evaluation.rows if shown is None or row.name in shown]


def _cell(column: Column, row: Row) -> str:
    value, half_width = row.measure(column.key)
    if column.style[0] == "±" or value is None:
        return _with_interval(value, half_width, any_scale=column.style == "±g")
    return format(value, column.style)


def _percent(row: Row) -> str:
    cell = _with_interval(row.percent_of_reference, row.percent_of_reference_ci)
    return _with_doubt(cell, row.is_percent_ci_reliable is not False)


def _with_doubt(cell: str, is_reliable: bool) -> str:
    """An interval that is too narrow is not shown, so that it cannot be copied into a paper."""
    return cell if is_reliable or "±" not in cell else f"{cell.partition(' ±')[0]} {_UNKNOWN_WIDTH}"


def _doubt_notes(lines: Sequence[Sequence[str]]) -> list[str]:
    note = (
        "± ?: too few episodes show a difference to give an interval. More --episodes may give one."
    )
    return [note] * any(_UNKNOWN_WIDTH in cell for line in lines for cell in line)


def _with_interval(
    value: float | None, half_width: float | None, sign: str = "", any_scale: bool = False
) -> str:
    if value is None:
        return "-"
    style, width_style = (".5g", ".3g") if any_scale else (".2f", ".2f")
    interval = "" if half_width is None else f" ± {half_width:{width_style}}"
    return f"{value:{sign}{style}}{interval}"


def _reward(
    evaluation: Evaluation, value: float, half_width: float | None = None, sign: str = ""
) -> str:
    return _with_interval(value, half_width, sign, any_scale=evaluation.is_weighted)


def _reward_unit(evaluation: Evaluation) -> str:
    return "weighted " * evaluation.is_weighted + str(evaluation.scenario.reward_unit)


def _weights_notes(evaluation: Evaluation) -> list[str]:
    if not evaluation.is_weighted:
        return []
    note = (
        "The links have weights. The order, the percentages and any lead are by the weighted sum "
        "rate; the other columns are not weighted."
    )
    return [note] + [MAX_MIN_HINT] * (evaluation.scenario.delivery.power_control == "max_min")


def _has_lead(evaluation: Evaluation, row: Row, against: str) -> bool:
    return row.name != against and any(other.name == against for other in evaluation.rows)


def _lead(evaluation: Evaluation, row: Row, against: str) -> str:
    if not _has_lead(evaluation, row, against):
        return "-"
    difference, interval, _ = evaluation.compare(row.name, against)
    cell = _reward(evaluation, difference, interval and interval[1] - difference, sign="+z")
    rewards = np.array(row.rewards), np.array(evaluation[against].rewards)
    return _with_doubt(cell, is_difference_reliable(*rewards))


def _p_value(evaluation: Evaluation, row: Row, against: str) -> str:
    has_lead = _has_lead(evaluation, row, against)
    p_value = evaluation.compare(row.name, against).p_value if has_lead else None
    return "-" if p_value is None else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def _lead_note(evaluation: Evaluation, against: str | None) -> list[str]:
    note = (
        f"The lead is in {_reward_unit(evaluation)}, paired by episode. p is from a "
        "two-sided t-test, with no correction for the number of rows."
    )
    return [] if against is None else [note]


def _share(percent: float) -> str:
    return f"{math.floor(percent * 10) / 10:g}%"  # rounded down, so that 100% means all


def _warnings(evaluation: Evaluation, rows: Sequence[Row]) -> list[str]:
    """All that a reader must know before trusting these rows."""
    marked: dict[str, list[str]] = {}
    for row in rows:
        for caveat in row.caveats:
            marked.setdefault(caveat, []).append(row.name)
    notes = [f"* {', '.join(names)}: {caveat}." for caveat, names in marked.items()]
    if any(row.sets_powers for row in rows):
        notes.append(
            "(free): these rows play by another rule. They choose their own powers, so they may "
            f"pass the {evaluation.reference.name} of the others; none is proven."
        )
    notes += [
        f"{row.name} is outside its training: {row.outside_training}."
        for row in rows
        if row.outside_training
    ]
    if evaluation.reference.reward and any(row.percent_of_reference is None for row in rows):
        reference = TASKS[evaluation.env_id].reference(evaluation.scenario)
        notes.append(
            f"There are no percentages: {evaluation.rows[0].name} beats the reference, "
            f"{reference}, so a baseline that did not play might be better still. Leave out "
            "--schedulers to play them all."
        )
    notes += [f"{one.name} failed {one.place}, and has no row." for one in evaluation.failures]
    if evaluation.partial:
        notes.append(
            f"PARTIAL: the run stopped after {len(evaluation.seeds)} of "
            f"{evaluation.planned_episodes} episodes."
        )
    return notes + [
        f"{row.name} finished within {evaluation.time_limit_s:g} s on "
        f"{_share(row.percent_proven)} of phases; elsewhere it gave the best set so far."
        for row in rows
        if row.percent_proven is not None
        and row.percent_proven < 100.0
        and evaluation.time_limit_s is not None
    ]


def _settings(row: Row) -> str:
    return ", ".join(
        f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.settings.items()
    )
