"""The text of a table: its entries, and the notes that say how far to trust them."""

import math
from collections.abc import Sequence

from d2denv.core.actions import action_rule_of
from d2denv.model.traces import TraceRecord
from d2denv.support.arrays import Floats

from ..core.methods import MAX_MIN_HINT
from ..core.task import Column
from ..tasks import task_of
from .results import Evaluation, single_model_note
from .rows import Row
from .statistics import Doubt, doubt_about_difference, paired

# This replaces an interval that would be too narrow, so that it cannot be copied into a paper.
_WITHHELD_INTERVAL = "±    ?"
BOUND_NAME = "(upper bound)"
# For each style, the formats of a mean and of its interval.
_FORMATS = {"±": (".2f", ".2f"), "±3": (".3f", ".3f"), "±g": (".5g", ".3g")}
_DOUBTS: dict[Doubt | None, str] = {
    "constant": "every episode shows the same difference, or none",
    "rare": "too few episodes show a difference",
    "skewed": "the differences are skewed, with a few far from the rest",
    None: "the differences are too rare or too skewed",  # earlier releases saved no reason
}


def marked_name(*rows: Row) -> str:
    """Return the name of one method's rows, with its seeds and the marks that the notes explain."""
    first = rows[0]
    name = first.name + f" ({first.training_seeds} seeds)" * bool(first.seed_rows)
    return name + " *" * any(row.caveats for row in rows) + " (free)" * first.sets_powers


def value_label(value: object) -> str:
    """Return a short text for the value of a scenario's keyword."""
    if isinstance(value, tuple):
        entries = [f"{entry:.3g}" for entry in value]
        return f"({', '.join(entries if len(value) <= 4 else [entries[0], '...', entries[-1]])})"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def has_reliable_interval(row: Row, key: str) -> bool:
    """Whether tables and plots may show the interval of this measure."""
    return key != "percent_of_reference" or row.is_percent_ci_reliable is not False


def measure_text(column: Column, row: Row) -> str:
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


def bound_text(column: Column, evaluation: Evaluation) -> str:
    """Format the upper bound for a column. It holds only for the main measure."""
    bound = evaluation.bound
    if bound is None or column.key in [one.key for one in columns_of(evaluation)[1:]]:
        return "-"
    if column.key != "percent_of_reference":
        return mean_text(bound.reward, bound.reward_ci, column.style)
    has_percents = any(row.percent_of_reference is not None for row in evaluation.rows)
    return mean_text(100.0 * bound.reward / evaluation.reference.reward if has_percents else None)


def lead_texts(evaluation: Evaluation, row: Row, against: str) -> tuple[str, str]:
    """Format a method's paired lead over the method `against`, and its p-value.

    The p-value rests on the same standard error as the interval, so the two are withheld together.
    """
    rewards = _paired_rewards(evaluation, row, against)
    if rewards is None:
        return "-", "-"
    difference, interval, p_value = paired(*rewards)
    half_width = None if interval is None else interval[1] - difference
    is_reliable = doubt_about_difference(*rewards) is None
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
    return f"{mean} {interval if is_reliable else _WITHHELD_INTERVAL}"


def reference_note(evaluation: Evaluation) -> str:
    """Give the reward that counts as 100%, and how much of it is proven."""
    reference = evaluation.reference
    reward = mean_text(reference.reward, style=reward_style(evaluation))
    note = f"The {reference.name} is {reward} {_reward_unit(evaluation)}"
    if task_of(evaluation.env_id).has_dynamics:
        return f"{note}."
    truth = ", from the true gains" if evaluation.scenario.delivery.csi_error_db else ""
    return f"{note}{truth}; proven on {share_text(reference.percent_proven)} of phases."


def bound_notes(evaluation: Evaluation) -> list[str]:
    """Say what the upper bound means, and how tight it is."""
    if evaluation.bound is None:
        return []
    note = "No policy can exceed the upper bound, which is proven. It is not an optimum."
    if evaluation.bound.percent_finished < 100.0:
        share = share_text(evaluation.bound.percent_finished)
        note += f" Its search finished in {share} of episodes; a higher --time-limit-s lowers it."
    return [note]


def withheld_interval_notes(
    shown: Sequence[tuple[Evaluation, Row]], against: str | None
) -> list[str]:
    """Give the reason for each "± ?" in these rows."""
    names: dict[Doubt | None, dict[str, None]] = {}
    for _, row in shown:
        if row.percent_of_reference_ci is not None and row.is_percent_ci_reliable is False:
            names.setdefault(row.percent_ci_doubt, {})[row.name] = None
    for evaluation, row in shown:  # the leads come last, or "the lead of a, b" would mislead
        rewards = _paired_rewards(evaluation, row, against)
        if rewards and len(evaluation.seeds) > 1 and (doubt := doubt_about_difference(*rewards)):
            names.setdefault(doubt, {})[f"the lead of {row.name}"] = None
    notes = [f"± ? for {', '.join(names[doubt])}: {_DOUBTS[doubt]}." for doubt in names]
    if notes:
        notes[-1] += " An interval would be too narrow."
        notes[-1] += " More --episodes may give one." * (shown[0][0].benchmark is None)
    return notes


def seeds_notes(rows: Sequence[Row]) -> list[str]:
    """Say which intervals cover the variance between training seeds, and which do not."""
    several = list({row.name: None for row in rows if row.seed_rows})
    single = list({row.name: None for row in rows if row.training_seeds == 1})
    note = (
        f"{', '.join(several)}: means over training seeds. The intervals and p-values cover both "
        "seeds and episodes, but not a rare outcome of training that none of these seeds shows."
    )
    return [note] * bool(several) + [single_model_note(single)] * bool(single)


def by_seed_notes(evaluation: Evaluation, rows: Sequence[Row]) -> list[str]:
    """List each seed's score, since a mean hides that some seeds may have learned nothing."""
    notes = []
    for row in rows:
        column = Column("percent_of_reference", f"% of {evaluation.reference.name}")
        if row.percent_of_reference is None:
            column = columns_of(evaluation)[0]
        means = [one.measure(column.key)[0] for one in row.seed_rows]
        values = [mean_text(mean, style=column.style) for mean in means]
        notes += [f"  {row.name} by seed, {column.label}: {', '.join(values)}"] * bool(values)
    return notes


def reward_notes(evaluation: Evaluation, against: str | None) -> list[str]:
    """Explain the weighted sum rate and the lead over `against`, if the table has them."""
    notes = []
    if evaluation.is_weighted:
        main = task_of(evaluation.env_id).weighted_column.label.lower()
        notes.append(
            f"The links have weights. The order, the percentages and any lead are by the {main}; "
            "the other columns are not weighted."
        )
        scenario = evaluation.scenario
        if (
            scenario.delivery.power_control == "max_min"
            and not action_rule_of(scenario).sets_powers
        ):
            notes.append(MAX_MIN_HINT)
    if against is not None:
        notes.append(
            f"The lead is in {_reward_unit(evaluation)}, paired by episode. p is from a "
            "two-sided t-test, with no correction for the number of methods."
        )
    return notes


def warning_notes(evaluation: Evaluation, rows: Sequence[Row]) -> list[str]:
    """List all that a reader must know before trusting these rows."""
    names_by_caveat: dict[str, list[str]] = {}
    for row in rows:
        for caveat in row.caveats:
            names_by_caveat.setdefault(caveat, []).append(row.name)
    notes = [f"* {', '.join(names)}: {caveat}." for caveat, names in names_by_caveat.items()]
    if any(row.sets_powers for row in rows):
        notes.append(
            "(free): these methods choose their own powers, so they may exceed the "
            f"{evaluation.reference.name} of the others. None of them is proven optimal."
        )
    notes += [
        f"{row.name} is outside its training: {row.outside_training}."
        for row in rows
        if row.outside_training
    ]
    if evaluation.reference.reward and any(row.percent_of_reference is None for row in rows):
        reference = task_of(evaluation.env_id).reference(evaluation.scenario)
        notes.append(
            f"There are no percentages: {evaluation.rows[0].name} beats the reference, "
            f"{reference}, so a baseline that did not run might be better still. Leave out "
            "--schedulers to run them all."
        )
    notes += _sharing_notes(evaluation)
    notes += _node_gains_notes(evaluation)
    notes += [f"{one.name} failed {one.place}, and has no row." for one in evaluation.failures]
    if evaluation.partial:
        notes.append(
            f"PARTIAL: the run stopped after {len(evaluation.seeds)} of "
            f"{evaluation.planned_episodes} episodes."
        )
    return notes + [
        f"{row.name} finished within {evaluation.time_limit_s:g} s on "
        f"{share_text(row.percent_proven)} of phases; elsewhere it gave the best set so far."
        for row in rows
        if row.percent_proven is not None
        and row.percent_proven < 100.0
        and evaluation.time_limit_s is not None
    ]


def task_notes(evaluation: Evaluation, rows: Sequence[Row]) -> list[str]:
    """Give the task's notes on this scenario, and on these rows."""
    task = task_of(evaluation.env_id)
    names = {row.name.removesuffix("_tuned") for row in rows}
    on_rows = [note for name, note in task.row_notes.items() if name in names]
    return on_rows + task.scenario_notes(evaluation.scenario)


def trace_notes(evaluation: Evaluation) -> list[str]:
    """Say which part of each trace was scored, and which part tuned the baselines."""
    notes = []
    for keyword, scored in (evaluation.traces or {}).items():
        source = (
            f"{scored['path']} (SHA-256 {scored['sha256']:.12})" if scored["path"] else "arrays"
        )
        tuning = _span_text((evaluation.tuning_traces or {})[keyword])
        notes.append(
            f"The {keyword} are from {source}. The scores are from {_span_text(scored)} "
            f"(stretch={scored['stretch']}), and tuning used {tuning}."
        )
    return notes


def settings_notes(evaluation: Evaluation, rows: Sequence[Row]) -> list[str]:
    """Say how the baselines were tuned, and list the settings of each method."""
    notes = [_tuning_note(evaluation)] if any(row.name.endswith("_tuned") for row in rows) else []
    for row in sorted(rows, key=marked_name):
        settings = [
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in row.settings.items()
        ]
        if settings:
            notes.append(f"  {row.name}: {', '.join(settings)}")
    return notes


def share_text(percent: float) -> str:
    """Round a percentage down, so that 100% always means all."""
    return f"{math.floor(percent * 10) / 10:g}%"


def _paired_rewards(
    evaluation: Evaluation, row: Row, against: str | None
) -> tuple[Floats, Floats] | None:
    """The rewards of `row` and of `against`, unless there is no other row of that name."""
    other = next((one for one in evaluation.rows if one.name == against != row.name), None)
    return None if other is None else (row.rewards_by_seed(), other.rewards_by_seed())


def _span_text(record: TraceRecord) -> str:
    start, stop = record["span"]
    return f"{record['unit']} {start:,.10g} to {stop:,.10g}"


def _sharing_notes(evaluation: Evaluation) -> list[str]:
    """Episodes that replay the same phases are no independent samples of the trace."""
    traces = evaluation.traces or {}
    count = len(evaluation.seeds)
    drawn = "what is drawn at random" if "positions" in traces else "the random layouts"
    notes = []
    for keyword, record in traces.items():
        room = record["separate_episodes"]
        effect = (
            f"covers {drawn}, but is too narrow for" if room > 1 else f"covers only {drawn}, not"
        )
        notes += [
            f"The {count} episodes share their {keyword}, as the stretch has room for {room}. "
            f"So each interval {effect} other {keyword}."
        ] * (count > room)
    return notes


def _node_gains_notes(evaluation: Evaluation) -> list[str]:
    nodes = evaluation.scenario.delivery.nodes
    if nodes is None:
        return []
    record = nodes.record()
    sentences = [
        f"Every episode has the nodes of {nodes} (SHA-256 {record['sha256'][:8]}), so the "
        "intervals hold for those nodes only."
    ]
    if record["missing_pairs"]:
        sentences.append(f"{record['missing_pairs']:,} missing pairs cause no interference.")
    if not record["has_positions"]:
        sentences.append("The nodes have no positions, so the observation has zeros for them.")
    return [" ".join(sentences)]


def _tuning_note(evaluation: Evaluation) -> str:
    count = len(evaluation.tuning_seeds)
    if evaluation.problems is None:
        return f"The _tuned baselines were tuned on {count} other episodes."
    if evaluation.tuning_seeds[0] > evaluation.seeds[-1] and not evaluation.partial:
        return f"The _tuned baselines were tuned on {count} other problems."
    return (
        f"For each half of the problems, the _tuned baselines were tuned on up to {count} of the "
        "other half. A list gives each half's setting."
    )


def _reward_unit(evaluation: Evaluation) -> str:
    return "weighted " * evaluation.is_weighted + evaluation.scenario.reward_unit
