"""The data of a figure: how it is estimated from samples, and written as CSV, PNG and PDF."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from d2denv import __version__
from d2denv.support.arrays import Floats
from d2denv.support.files import write_csv
from d2denv.support.plotting import LINE_STYLES, new_figure, save_figure, style_of

from ..evaluation.statistics import half_width

_RESAMPLES = 500


if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT_VERSION = 1

# The CSV keeps the paper's names, by which users' scripts find a series. Pictures spell them out.
_IN_WORDS = {
    ", $k_S + k_D$": "",
    ", $k_D$": "",
    ", $K$": "",
    r"$\gamma_c$ = ": "Caching exponent ",
    "Best $r$": "Best help distance $r$",
    "$M$ = ": "margin ",
    "Paper (CPC removal)": "The paper's scheduler",
    "DCPC removal": "Removal by distributed power control",
    "Algorithm A": "Clusters, Zipf caching (A)",
    "Algorithm B": "Clusters, optimised caching (B)",
    "Algorithm 3": "The paper's max-min powers",
}


class Estimate(NamedTuple):
    """A value at `x`, with the ends of its 95% interval."""

    x: float
    y: float
    low: float
    high: float
    x_half_width: float = 0.0


@dataclass(frozen=True)
class Panel:
    """One pair of axes, with its series by label."""

    x_label: str
    y_label: str
    series: dict[str, list[Estimate]]
    kind: Literal["lines", "scatter"] = "lines"
    """In a scatter panel, a series of one estimate is a marker, and a longer one a plain line."""
    close_ups: tuple[tuple[str, ...], ...] = ()
    """Groups of markers that overlap in a scatter panel. Each is drawn again, enlarged, below."""


@dataclass(frozen=True)
class Chart:
    """A figure: panels side by side, which all have the same series."""

    title: str
    panels: list[Panel]
    phases: int
    seed: int

    def save(self, stem: Path) -> None:
        """Write three files: `stem` with the suffixes .csv, .png and .pdf."""
        rows = [
            {
                "series": label,
                "x_axis": panel.x_label,
                "y_axis": panel.y_label,
                **estimate._asdict(),
            }
            | {"phases": self.phases, "seed": self.seed, "format_version": FORMAT_VERSION}
            | {"d2denv_version": __version__}
            for panel in self.panels
            for label, estimates in panel.series.items()
            for estimate in estimates
        ]
        write_csv(stem.with_suffix(".csv"), rows)
        first = self.panels[0]
        count = len(self.panels)
        legend_location: Literal["outside right center", "outside lower center"]
        if first.kind == "scatter":
            figure = new_figure(8.4, 7.0)
            legend_location = "outside right center"
            columns = 1
            main = _draw_with_close_ups(figure, first)
        else:
            figure = new_figure(5.4 + 1.2 * count, 4.0)
            legend_location = "outside lower center"
            all_axes = figure.subplots(1, count, squeeze=False)[0]
            columns = 3
            for axes, panel in zip(all_axes, self.panels, strict=True):
                _draw(axes, panel)
            main = all_axes[0]
        handles, labels = main.get_legend_handles_labels()
        figure.legend(
            handles, labels, loc=legend_location, ncols=columns, frameon=False, fontsize=9
        )
        figure.suptitle(self.title, fontsize=11)
        for suffix in (".png", ".pdf"):
            save_figure(figure, stem.with_suffix(suffix), dpi=200)


def _draw_with_close_ups(figure: "Figure", panel: Panel) -> "Axes":
    grid = figure.add_gridspec(2, max(1, len(panel.close_ups)), height_ratios=(2, 1))
    main = figure.add_subplot(grid[0, :])
    _draw(main, panel)
    for column, labels in enumerate(panel.close_ups):
        axes = figure.add_subplot(grid[1, column])
        for index, (label, [(x, y, *_), *_]) in enumerate(panel.series.items()):
            if label in labels:
                axes.plot(x, y, **_style(index), ms=6 + 2 * (index % 3))
        axes.margins(0.2)
        axes.set_title(f"Close-up around {labels[0]}", fontsize=9)
        axes.grid(alpha=0.25)
    return main


def _draw(axes: "Axes", panel: Panel) -> None:
    for index, (label, estimates) in enumerate(panel.series.items()):
        x, y, low, high, x_half_width = zip(*estimates, strict=True)
        style = _style(index)
        style["label"] = _in_words(label)
        if panel.kind == "scatter" and len(estimates) == 1:
            style |= {"label": f"{label} ({x[0]:.1f}, {y[0]:.2f})", "ms": 6 + 2 * (index % 3)}
            axes.errorbar(x, y, y[0] - low[0], x_half_width, linestyle="", lw=0.6, **style)
            continue
        style |= {"marker": ""} if panel.kind == "scatter" else {"ms": 4 + 2 * (index % 3)}
        axes.plot(x, y, linestyle=LINE_STYLES[index % len(LINE_STYLES)], **style)
        axes.fill_between(x, low, high, color=style["color"], alpha=0.18, linewidth=0)
    axes.set(xlabel=_in_words(panel.x_label), ylabel=_in_words(panel.y_label))
    axes.grid(alpha=0.25)


def _style(index: int) -> dict[str, Any]:
    """Style a series. Its markers are hollow, so that they stay visible where series coincide."""
    colour, marker = style_of(index)
    return {"color": colour, "marker": marker, "markerfacecolor": "none"}


def _in_words(label: str) -> str:
    for short, words in _IN_WORDS.items():
        label = label.replace(short, words)
    return label


def mean_at(x: float, values: Floats) -> Estimate:
    """Estimate the mean of `values`, with Student's 95% interval."""
    mean = float(values.mean())
    half = half_width(values) or 0.0
    return Estimate(x, mean, mean - half, mean + half)


def best_setting_at(x: float, settings: Sequence[float], values: Sequence[Floats]) -> Estimate:
    """Estimate the setting with the highest mean, with a 95% bootstrap interval.

    `values[i]` holds the result of `settings[i]` on each phase. All settings share the phases.
    """
    table = np.array(values)
    grid = np.array(settings)
    phases = table.shape[1]
    counts = np.random.default_rng(0).multinomial(phases, np.full(phases, 1 / phases), _RESAMPLES)
    best = float(grid[table.mean(axis=1).argmax()])
    low, high = np.quantile(
        grid[(counts @ table.T).argmax(axis=1)], (0.025, 0.975), method="nearest"
    )
    return Estimate(x, best, min(float(low), best), max(float(high), best))


def mean_frontier(throughput: Floats) -> list[Estimate]:
    """Estimate the highest mean throughput for each mean number of links served.

    `throughput[phase, k]` is the optimum with exactly k links. Given a bonus per link (a Lagrange
    multiplier), each phase can choose its best k by itself. A grid of bonuses traces the curve.
    """
    sizes = np.arange(throughput.shape[1])
    curve = {}
    for bonus in np.sinh(np.linspace(-3.5, 5.0, 1500)):
        chosen = (throughput + bonus * sizes).argmax(axis=1)
        curve[float(chosen.mean())] = throughput[np.arange(len(chosen)), chosen]
    return [mean_at(links, values) for links, values in sorted(curve.items())]
