"""The sentences below a table, which say how to read it and how far to trust it."""

import math
from collections.abc import Sequence

from d2denv.core.actions import action_rule_of
from d2denv.tasks.placement.stretches import TraceRecord

from .cells import WITHHELD_INTERVAL, marked_name, mean_text, reward_style
from .results import Evaluation, Row
from .tasks import task_of
from .weights import MAX_MIN_HINT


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


def withheld_interval_notes(lines: Sequence[Sequence[str]]) -> list[str]:
    """Explain "± ?" if any cell shows it."""
    note = (
        "± ?: too few episodes show a difference to give an interval or a p-value. More "
        "--episodes may give them."
    )
    return [note] * any(WITHHELD_INTERVAL in cell for line in lines for cell in line)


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
