"""Plots of an evaluation or a sweep. `shown` names the methods to draw; None draws them all."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from d2denv.support.plotting import COLOURS, LINE_STYLES, new_figure, save_figure, style_of

from .results import Evaluation, SweepResult
from .rows import Row
from .table_text import columns_of, has_reliable_interval, marked_name, value_label
from .tables import reference_name, series_of, shown_rows, sweep_columns

if TYPE_CHECKING:  # matplotlib is slow to import
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_TIME_PANELS_PER_ROW = 3
_POINTS_PER_EPISODE = 20


def plot_evaluation(evaluation: Evaluation, shown: set[str] | None, path: Path) -> None:
    """Save bars of the task's first two measures, with 95% intervals and a dot for each seed."""
    rows = shown_rows(evaluation, shown)[::-1]
    reference = evaluation.reference
    figure = new_figure(8.0, 1.4 + 0.26 * len(rows))
    left, right = figure.subplots(1, 2, sharey=True)
    positions = range(len(rows))
    columns = columns_of(evaluation)
    for axes, column, colour in zip((left, right), columns, COLOURS[::4], strict=False):
        value, half_width = (
            np.nan_to_num(np.array([r.measure(column.key) for r in rows], float)).reshape(-1, 2).T
        )
        axes.barh(positions, value, xerr=half_width, color=colour)
        axes.set_xlabel(column.label)
        seeds = [(s.measure(column.key)[0], y) for y, row in enumerate(rows) for s in row.seed_rows]
        if seeds:
            label = "one training seed" if axes is left else None
            axes.plot(*np.array(seeds, float).T, "o", color="black", mfc="white", ms=4, label=label)
    left.set_yticks(positions, list(map(marked_name, rows)), parse_math=False)
    reward_axes = right if evaluation.scenario.reward_unit == "links" else left
    reward_axes.axvline(
        reference.reward, color="black", linestyle="--", linewidth=1, label=reference.name
    )
    figure.legend(loc="outside lower right", frameon=False)
    figure.suptitle(
        f"{_headline(evaluation)}{len(evaluation.seeds)} episodes, 95% intervals"
        + " (PARTIAL)" * evaluation.partial
    )
    save_figure(figure, path)


def plot_episode(evaluation: Evaluation, shown: set[str] | None, path: Path) -> None:
    """Save the reward in the course of an episode. Each point is a mean of a few phases."""
    rows = shown_rows(evaluation, shown)
    phases = np.arange(1, evaluation.scenario.delivery.phases_per_episode + 1)
    spans = np.array_split(phases, min(len(phases), _POINTS_PER_EPISODE))
    figure = new_figure(8.0, max(4.4, 0.24 * len(rows) + 0.8))
    axes = figure.subplots()
    middles = [span.mean() for span in spans]
    lines = [
        _curve(axes, index, middles, [np.take(row.reward_by_phase, s - 1).mean() for s in spans])
        for index, row in enumerate(rows)
    ]
    axes.set(xlabel="Phase", ylabel=f"Reward ({evaluation.scenario.reward_unit} per phase)")
    _finish_curves(figure, axes, evaluation, lines, rows)
    save_figure(figure, path)


def plot_link_rates(evaluation: Evaluation, shown: set[str] | None, path: Path) -> None:
    """Save each method's distribution of the links' mean rates, over all episodes."""
    rows = shown_rows(evaluation, shown)
    figure = new_figure(8.0, max(4.4, 0.24 * len(rows) + 0.8))
    axes = figure.subplots()
    lines = []
    for index, row in enumerate(rows):
        rates = np.sort(row.link_rates)
        lines.append(_curve(axes, index, rates, np.arange(1, len(rates) + 1) / len(rates)))
        lines[-1].set(drawstyle="steps-post", markevery=(0.02 * index, 0.25))
    # The axis is linear near 0, so that the links that are never served show.
    axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="A link's mean rate (bit/s/Hz)", ylabel="Share of links with at most this rate")
    axes.set_xlim(left=-0.01)
    _finish_curves(figure, axes, evaluation, lines, rows)
    save_figure(figure, path)


def plot_sweep(result: SweepResult, shown: set[str] | None, path: Path) -> None:
    """Save curves of the task's first two measures and the share of the reference, with bands."""
    series = series_of(result, shown)
    values = result.values
    is_numeric = all(isinstance(value, int | float) for value in values)
    x = np.array(values if is_numeric else range(len(values)), float)
    order = np.argsort(x)
    columns = sweep_columns(result)
    figure = new_figure(11.0, 4.0 + 0.22 * -(-len(series) // 5))
    for axes, column in zip(figure.subplots(1, len(columns)), columns, strict=True):
        lines = []
        for index, rows in enumerate(series.values()):
            points = [_measure(row, column.key) if row else (None, None) for row in rows]
            y, half_width = np.array(points, float)[order].T
            lines.append(_curve(axes, index, x[order], y))
            colour = lines[-1].get_color()
            axes.fill_between(
                x[order], y - half_width, y + half_width, color=colour, alpha=0.15, lw=0
            )
            # A band has no area at a value whose neighbours have no interval.
            axes.vlines(x[order], y - half_width, y + half_width, color=colour, alpha=0.3)
        if not is_numeric:
            axes.set_xticks(x, list(map(value_label, values)), parse_math=False)
        axes.set(xlabel=result.keyword, ylabel=column.label)
        axes.grid(alpha=0.25)
    names = [marked_name(*filter(None, rows)) for rows in series.values()]
    _add_legend(figure, lines, names, loc="outside lower center", ncols=5)
    first = result.evaluations[0]
    title = f"{len(first.seeds)} episodes per value, 95% bands"
    figure.suptitle(title + " (PARTIAL)" * result.partial, fontsize=11)
    save_figure(figure, path)


def plot_times(result: Evaluation | SweepResult, shown: set[str] | None, path: Path) -> None:
    """Save each method's share of the reference against its decision time, per swept value."""
    # A single evaluation is drawn as a sweep with one value, of any keyword.
    swept = (
        result
        if isinstance(result, SweepResult)
        else SweepResult(next(iter(result.scenario.keywords())), [result])
    )
    series = series_of(swept, shown)
    count = len(swept.evaluations)
    columns = min(count, _TIME_PANELS_PER_ROW)
    lines = -(-count // columns)
    figure = new_figure(3.4 + 2.9 * columns, max(4.2 * lines, 0.22 * len(series) + 0.8))
    panels = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
    handles: dict[str, Artist | Container] = {}
    for panel_index, (axes, value) in enumerate(zip(panels, swept.values, strict=False)):
        scored: list[Row] = []
        one = swept.evaluations[panel_index]
        for index, rows in enumerate(series.values()):
            row = rows[panel_index]
            colour, marker = style_of(index)
            if (
                row
                and None not in (row.percent_of_reference, row.decision_time_s)
                and not row.sets_powers
            ):
                scored.append(row)
                point = *_time_and_shortfall(row), _measure(row, "percent_of_reference")[1]
                handles[marked_name(row)] = axes.errorbar(
                    *point, fmt=marker, color=colour, markerfacecolor="none", markersize=7
                )
        if scored:
            time_ms, shortfall = np.array(sorted(map(_time_and_shortfall, scored))).T
            best = np.minimum.accumulate(shortfall)
            [handles["best within that time"]] = axes.step(
                time_ms, best, where="post", color="0.7", linewidth=1, zorder=0
            )
        axes.set(xscale="log", xlabel="Median decision time (ms)")
        axes.tick_params("x", which="minor", labelsize=7, labelrotation=90)  # or they overlap
        title = f"{swept.keyword} = {value_label(value)}, " if swept is result else _headline(one)
        axes.set_title(f"{title}{len(one.seeds)} episodes", fontsize=10, parse_math=False)
        axes.grid(alpha=0.25)
    for axes in panels[count:]:
        axes.remove()
    # The best methods differ by less than a percent, so the shortfall gets a logarithmic axis.
    shortfalls = [0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0]
    panels[0].set_yscale("symlog", linthresh=0.1, linscale=0.5)
    panels[0].set_yticks(shortfalls, [f"{100.0 - gap:g}" for gap in shortfalls])
    # A method may beat the stored values of a benchmark, and then its shortfall is negative.
    drawn = [row for rows in series.values() for row in rows if row and not row.sets_powers]
    lowest = min((_time_and_shortfall(row)[1] for row in drawn), default=0.0)
    panels[0].set_ylim(130.0, min(-0.04, 1.5 * lowest))
    for axes in panels[:count:columns]:
        axes.set_ylabel(f"% of the {reference_name(swept)}, with 95% intervals")
    _add_legend(figure, list(handles.values()), list(handles), loc="outside right center")
    if result.partial:
        figure.suptitle("PARTIAL")
    save_figure(figure, path)


def _finish_curves(
    figure: "Figure", axes: "Axes", evaluation: Evaluation, lines: list["Line2D"], rows: list[Row]
) -> None:
    """Add the title, the grid and the legend to a plot with one curve per row."""
    axes.set_title(
        f"{_headline(evaluation)}{len(evaluation.seeds)} episodes"
        + " (PARTIAL)" * evaluation.partial
    )
    axes.grid(alpha=0.25)
    _add_legend(figure, lines, list(map(marked_name, rows)), loc="outside right center")


def _measure(row: Row, key: str) -> tuple[float | None, float | None]:
    """Like `Row.measure`, but without an interval that the table withholds."""
    value, half_width = row.measure(key)
    return value, half_width if has_reliable_interval(row, key) else None


def _headline(evaluation: Evaluation) -> str:
    if evaluation.benchmark:
        return f"{evaluation.benchmark['name']}, "
    return "Stored problems, " if evaluation.problems else f"{evaluation.scenario.headline}, "


def _time_and_shortfall(row: Row) -> tuple[float, float]:
    return 1e3 * (row.decision_time_s or 0.0), 100.0 - (row.percent_of_reference or 0.0)


def _curve(axes: "Axes", index: int, x: ArrayLike, y: ArrayLike) -> "Line2D":
    """Hollow markers of several sizes stay visible where curves coincide."""
    colour, marker = style_of(index)
    marks = {"marker": marker, "markersize": 4 + 2 * (index % 3), "markerfacecolor": "none"}
    [line] = axes.plot(x, y, color=colour, linestyle=LINE_STYLES[index % len(LINE_STYLES)])
    line.set(**marks)
    return line


def _add_legend(
    figure: "Figure", handles: Sequence["Artist | Container"], names: list[str], **options: object
) -> None:
    legend = figure.legend(handles, ["name"] * len(names), frameon=False, **options)  # type: ignore[call-overload]
    # The names are set afterwards, because matplotlib reads $ and a leading _ in labels as markup.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
