"""An evaluation or a sweep as a picture."""

from pathlib import Path

import numpy as np

from d2denv.support.plotting import COLOURS, LINE_STYLES, MARKERS, new_figure, save_figure

from .report import reference_name, series_of, value_label
from .results import Evaluation, SweepResult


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
    left.set_yticks(places, [row.name + " *" * bool(row.caveats) for row in rows], parse_math=False)
    left.set_xlabel("Throughput (bit/s/Hz)")
    right.set_xlabel("Links served")
    scored = right if evaluation.scenario.objective == "links" else left
    scored.axvline(
        reference.reward, color="black", linestyle="--", linewidth=1, label=reference.name
    )
    figure.legend(loc="outside lower right", frameon=False)
    figure.suptitle(
        f"{evaluation.scenario.num_users} users, {len(evaluation.seeds)} episodes, 95% intervals"
        + " (PARTIAL)" * evaluation.partial
    )
    save_figure(figure, path)


def plot_sweep(result: SweepResult, shown: set[str] | None, path: Path) -> None:
    """Save curves of throughput, its share of the reference and links served, with 95% bands."""
    series, values = series_of(result, shown), result.values
    is_numeric = all(isinstance(value, int | float) for value in values)
    x = np.array(values if is_numeric else range(len(values)), float)
    order = np.argsort(x)
    panels = {
        "throughput": "Throughput (bit/s/Hz)",
        "percent_of_reference": f"% of the {reference_name(result)}",
        "links_served": "Links served",
    }
    figure = new_figure(11.0, 4.0 + 0.22 * -(-len(series) // 5))
    for axes, (measure, label) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        lines = []
        for index, rows in enumerate(series.values()):
            y, half_width = (
                np.array([row and getattr(row, name) for row in rows], float)[order]
                for name in (measure, f"{measure}_ci")
            )
            colour, lap = COLOURS[index % len(COLOURS)], index // len(COLOURS)
            # Hollow markers of several sizes stay visible where curves coincide.
            lines += axes.plot(
                x[order],
                y,
                color=colour,
                linestyle=LINE_STYLES[index % len(LINE_STYLES)],
                marker=MARKERS[(index + lap) % len(MARKERS)],
                markersize=4 + 2 * (index % 3),
                markerfacecolor="none",
            )
            axes.fill_between(
                x[order], y - half_width, y + half_width, color=colour, alpha=0.15, lw=0
            )
        if not is_numeric:
            axes.set_xticks(x, list(map(value_label, values)), parse_math=False)
        axes.set(xlabel=result.keyword, ylabel=label)
        axes.grid(alpha=0.25)
    names = [name + " *" * any(row.caveats for row in rows if row) for name, rows in series.items()]
    legend = figure.legend(
        lines, ["name"] * len(names), loc="outside lower center", ncols=5, frameon=False
    )
    # As labels, names could be markup.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    first = result.evaluations[0]
    title = f"{len(first.seeds)} episodes a value, 95% bands"
    figure.suptitle(title + " (PARTIAL)" * result.partial, fontsize=11)
    save_figure(figure, path)
