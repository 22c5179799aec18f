"""The rows and columns with which an evaluation or a sweep is shown.

Throughout, `shown` holds the names of the methods to show, and None stands for all of them.
`against` names the method over which each other method's lead is given.
"""

from collections.abc import Callable
from functools import partial

from d2denv.console.tables import Table

from ..core.task import DOWNLOAD_TIME, Column
from ..tasks import task_of
from .benchmarks import benchmark_notes
from .job import Job
from .results import Evaluation, SweepResult
from .rows import Row
from .table_text import (
    BOUND_NAME,
    bound_notes,
    bound_text,
    by_seed_notes,
    columns_of,
    lead_texts,
    marked_name,
    measure_text,
    reference_note,
    reward_notes,
    seeds_notes,
    settings_notes,
    share_text,
    task_notes,
    trace_notes,
    value_label,
    warning_notes,
    withheld_interval_notes,
)

_BEST_CANDIDATES = 2


def short_table_names(evaluation: Evaluation) -> set[str]:
    """Name the methods of the default table: the reference, all agents, and the main baselines."""
    task = task_of(evaluation.env_id)
    names = [row.name for row in evaluation.rows]
    baselines = task.baselines(evaluation.scenario, None)
    # An agent may be named like a baseline that did not run.
    agents = {
        row.name for row in evaluation.rows if row.training_seeds or row.name not in baselines
    }
    best = [name for name in names if name in task.short_table_candidates][:_BEST_CANDIDATES]
    return {task.reference(evaluation.scenario), *agents, *task.short_table, *best}


def never_in_short_table(job: Job) -> set[str]:
    """Name the job's baselines that the default table leaves out, whatever they score."""
    task = job.task
    needed = {task.reference(job.scenario), task.bound, *task.required_baselines}
    needed |= {*task.short_table, *task.short_table_candidates}
    baselines = task.baselines(job.scenario, None)
    return {one.name for one in job.methods if one.name in baselines and not one.label} - needed


def evaluation_table(evaluation: Evaluation, shown: set[str] | None, against: str | None) -> Table:
    """Make the table of an evaluation. The table of all methods has the task's `more_columns`."""
    task = task_of(evaluation.env_id)
    rows = shown_rows(evaluation, shown)
    main, *others = columns_of(evaluation) + task.more_columns * (shown is None)
    percent = Column("percent_of_reference", f"% of\n{evaluation.reference.name}")
    columns: dict[str, Callable[[Row], str]] = {"Scheduler": marked_name}
    columns |= {column.header: partial(measure_text, column) for column in (main, percent, *others)}
    has_times = shown is None or against is None  # the default table has no room for both
    if has_times:
        columns["Decision\n(ms)"] = _time_text
    if against is not None:
        columns[f"Lead over\n{against}"] = lambda row: lead_texts(evaluation, row, against)[0]
        columns["p"] = lambda row: lead_texts(evaluation, row, against)[1]
    lines = [[entry(row) for entry in columns.values()] for row in rows]
    if evaluation.bound is not None:
        entries = [BOUND_NAME, bound_text(main, evaluation), bound_text(percent, evaluation)]
        lines.insert(0, entries + ["-"] * (len(columns) - len(entries)))
    notes = [
        reference_note(evaluation),
        *bound_notes(evaluation),
        "± is a 95% interval."
        + " Decision time is a median." * has_times
        + " Download time is summed over the users." * (DOWNLOAD_TIME in others),
        *withheld_interval_notes([(evaluation, row) for row in rows], against),
        *seeds_notes(rows),
        *by_seed_notes(evaluation, rows),
        *task.notes,
        *task_notes(evaluation, rows),
        *trace_notes(evaluation),
        *reward_notes(evaluation, against),
        *warning_notes(evaluation, rows),
    ]
    if evaluation.channels > 1:
        width_hz = evaluation.scenario.delivery.bandwidth_hz
        notes.append(f"Every channel is {width_hz:g} Hz wide; throughput is summed over them.")
    notes += settings_notes(evaluation, rows) + benchmark_notes(evaluation)
    return Table(_title(evaluation), list(columns), lines, notes)


def sweep_tables(result: SweepResult, shown: set[str] | None, against: str | None) -> list[Table]:
    """Make one table per measure, with one column per value. The last table has the notes."""
    lines_by_title = {
        column.label: _bound_lines(result, column)
        + _sweep_lines(result, shown, partial(_sweep_measure, column))
        for column in sweep_columns(result)
    }
    if against is not None:
        leads = _sweep_lines(result, shown, partial(_sweep_lead, against))
        lines_by_title[f"Lead over {against}, and p"] = leads
    first = result.evaluations[0]
    values = list(map(value_label, result.values))
    notes = [
        f"{len(first.seeds)} episodes per value, seed {first.seed}. "
        "± is a 95% interval. The _tuned baselines are tuned at each value, on other episodes.",
        *_for_all_values(result, shown),
        *reward_notes(first, against),
        *["The sweep was cut short: some values are missing or partial."] * result.partial,
    ]
    for value, one in zip(values, result.evaluations, strict=True):
        notes += [
            f"At {value}: {text}"
            for text in (*bound_notes(one), *warning_notes(one, shown_rows(one, shown)))
        ]
        if one.reference.percent_proven < 100.0 and not task_of(one.env_id).has_dynamics:
            proven = share_text(one.reference.percent_proven)
            notes.append(f"At {value}: the optimum is proven on {proven} of phases.")
    rows = [(one, row) for one in result.evaluations for row in shown_rows(one, shown)]
    notes += withheld_interval_notes(rows, against) + seeds_notes([row for _, row in rows])
    suffix = f", by {result.keyword}" + " (PARTIAL)" * result.partial
    last = list(lines_by_title)[-1]
    return [
        Table(title + suffix, ["Scheduler", *values], lines, notes if title == last else [])
        for title, lines in lines_by_title.items()
    ]


def series_of(result: SweepResult, shown: set[str] | None) -> dict[str, list[Row | None]]:
    """Return each method's row at each value. The method that is best on average comes first."""
    by_name = [{row.name: row for row in shown_rows(one, shown)} for one in result.evaluations]
    series = {name: [rows.get(name) for rows in by_name] for rows in by_name for name in rows}

    def mean_percent(name: str) -> float:
        percents = [row.percent_of_reference or 0.0 for row in series[name] if row]
        return round(sum(percents) / len(percents), 6)

    return {name: series[name] for name in sorted(series, key=mean_percent, reverse=True)}


def reference_name(result: SweepResult) -> str:
    """Return "optimum" if the reference is proven at every value, and otherwise "best known"."""
    proven = all(one.reference.name == "optimum" for one in result.evaluations)
    return "optimum" if proven else "best known"


def sweep_columns(result: SweepResult) -> list[Column]:
    """Return the measures that a sweep shows. All of them have intervals."""
    main, *others = max(map(columns_of, result.evaluations), key=len)
    percent = Column("percent_of_reference", f"% of the {reference_name(result)}")
    return [
        column if column.style.startswith("±") else column._replace(style="±")
        for column in (main, percent, *others[:1])
    ]


def _for_all_values(result: SweepResult, shown: set[str] | None) -> list[str]:
    """Return the notes on each value's scenario, rows and traces, without repeating any."""
    notes = (
        (*task_notes(one, shown_rows(one, shown)), *trace_notes(one)) for one in result.evaluations
    )
    return list(dict.fromkeys(note for each in notes for note in each))


def shown_rows(evaluation: Evaluation, shown: set[str] | None) -> list[Row]:
    """Return the rows that `shown` names."""
    return [row for row in evaluation.rows if shown is None or row.name in shown]


def _time_text(row: Row) -> str:
    return "-" if row.decision_time_s is None else f"{1e3 * row.decision_time_s:.3f}"


def _title(evaluation: Evaluation) -> str:
    count = len(evaluation.seeds)
    if evaluation.problems is None:
        phases = evaluation.scenario.delivery.phases_per_episode
        has_dynamics = task_of(evaluation.env_id).has_dynamics
        size = f"{count} episodes of {phases}" if has_dynamics else str(count * phases)
        source = (
            f"benchmark {evaluation.benchmark['name']}"
            if evaluation.benchmark
            else f"seed {evaluation.seed}"
        )
        scored = f"{evaluation.scenario.headline}, {size} phases, {source}"
    else:
        path = evaluation.problems["path"]
        start = evaluation.problems["indices"][0]
        scored = f"{count} problems" + f" of {path}" * bool(path)
        scored += f", from number {start}" * bool(start)
    channels = f", {evaluation.channels} channels" * (evaluation.channels > 1)
    return f"{evaluation.env_id}: {scored}{channels}" + " (PARTIAL)" * evaluation.partial


def _sweep_lines(
    result: SweepResult, shown: set[str] | None, entry: Callable[[Evaluation, Row], str]
) -> list[list[str]]:
    lines = []
    for rows in series_of(result, shown).values():
        pairs = zip(result.evaluations, rows, strict=True)
        entries = [entry(evaluation, row) if row else "-" for evaluation, row in pairs]
        lines.append([marked_name(*filter(None, rows)), *entries])
    return lines


def _bound_lines(result: SweepResult, column: Column) -> list[list[str]]:
    entries = [bound_text(column, one) for one in result.evaluations]
    return [[BOUND_NAME, *entries]] * any(entry != "-" for entry in entries)


def _sweep_measure(column: Column, _: Evaluation, row: Row) -> str:
    return measure_text(column, row)


def _sweep_lead(against: str, evaluation: Evaluation, row: Row) -> str:
    lead, p_value = lead_texts(evaluation, row, against)
    return "" if row.name == against else lead + f" ({p_value})" * (p_value != "-")
