"""An evaluation as a table and as a picture."""

import math
from pathlib import Path

from d2denv.console.terminal import print_table
from d2denv.support.plotting import COLOURS, new_figure, save_figure

from .results import Evaluation, Row


def print_evaluation(evaluation: Evaluation, to_stderr: bool = False) -> None:
    """Print the table, with notes on how to read it."""
    scenario, reference = evaluation.scenario, evaluation.reference
    phases = len(evaluation.seeds) * scenario.phases_per_episode
    channels = f", {evaluation.channels} channels" if evaluation.channels > 1 else ""
    title = f"D2DCache-v0: {scenario.num_users} users, {phases} phases, seed {evaluation.seed}"
    headers = [
        "Scheduler",
        "Throughput\n(bit/s/Hz)",
        f"% of\n{reference.name}",
        "Links\nserved",
        "%\nrepaired",
        "Download\ntime (s)",
        "Decision\n(ms)",
    ]
    lines = [
        [
            row.name,
            _with_interval(row.throughput, row.throughput_ci),
            _with_interval(row.percent_of_reference, row.percent_of_reference_ci),
            f"{row.links_served:.2f}",
            f"{row.percent_repaired:.1f}",
            f"{row.download_time_s:,.0f}",
            f"{1e3 * row.decision_time_s:.3f}",
        ]
        for row in evaluation.rows
    ]
    print_table(title + channels, headers, lines, _notes(evaluation), to_stderr)


def _with_interval(value: float | None, half_width: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.2f}" if half_width is None else f"{value:.2f} ± {half_width:.2f}"


def _share(percent: float) -> str:
    return f"{math.floor(percent * 10) / 10:g}%"  # rounded down, so that 100% means all


def _notes(evaluation: Evaluation) -> list[str]:
    scenario, reference = evaluation.scenario, evaluation.reference
    unit = "links" if scenario.objective == "links" else "bit/s/Hz"
    truth = ", from the true gains" if scenario.csi_error_db else ""
    notes = [
        f"The {reference.name} is {reference.reward:.2f} {unit}{truth}; "
        f"proven on {_share(reference.percent_proven)} of phases.",
        "± is a 95% interval. Download time is the total over users; decision time is a median.",
    ]
    if evaluation.channels > 1:
        notes.append(
            f"Every channel is {scenario.bandwidth_hz:g} Hz wide; throughput is summed over them."
        )
    notes += [
        f"{row.name} finished within {evaluation.time_limit_s:g} s on "
        f"{_share(row.percent_proven)} of phases; elsewhere it gave its best set so far."
        for row in evaluation.rows
        if row.percent_proven is not None and row.percent_proven < 100.0
    ]
    if any(row.name.endswith("_tuned") for row in evaluation.rows):
        notes.append(
            f"The _tuned rows were tuned on {len(evaluation.tuning_seeds)} other episodes."
        )
    return notes + [
        f"  {row.name}: {_settings(row)}"
        for row in sorted(evaluation.rows, key=lambda r: r.name)
        if row.settings
    ]


def _settings(row: Row) -> str:
    return ", ".join(
        f"{k}={v}" if isinstance(v, str) else f"{k}={v:g}" for k, v in row.settings.items()
    )


def plot_evaluation(evaluation: Evaluation, path: Path) -> None:
    """Save bars of throughput beside bars of links served, with 95% intervals."""
    rows, reference = evaluation.rows[::-1], evaluation.reference
    figure = new_figure(8.0, 1.4 + 0.26 * len(rows))
    left, right = figure.subplots(1, 2, sharey=True)
    places = range(len(rows))
    left.barh(
        places,
        [r.throughput for r in rows],
        xerr=[r.throughput_ci or 0 for r in rows],
        color=COLOURS[0],
    )
    right.barh(
        places,
        [r.links_served for r in rows],
        xerr=[r.links_served_ci or 0 for r in rows],
        color=COLOURS[4],
    )
    left.set_yticks(places, [row.name for row in rows], parse_math=False)
    left.set_xlabel("Throughput (bit/s/Hz)")
    right.set_xlabel("Links served")
    scored = right if evaluation.scenario.objective == "links" else left
    scored.axvline(
        reference.reward, color="black", linestyle="--", linewidth=1, label=reference.name
    )
    figure.legend(loc="outside lower right", frameon=False)
    figure.suptitle(
        f"{evaluation.scenario.num_users} users, {len(evaluation.seeds)} episodes, 95% intervals"
    )
    save_figure(figure, path)
