"""A figure as data, and its files."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from d2denv.support.files import write_csv
from d2denv.support.plotting import COLOURS, LINE_STYLES, MARKERS, new_figure, save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1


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


@dataclass(frozen=True)
class Chart:
    """Panels side by side. They have the same series."""

    title: str
    panels: list[Panel]
    phases: int
    seed: int

    def save(self, stem: Path) -> None:
        """Write the .csv, .png and .pdf."""
        rows = [
            {
                "series": label,
                "x_axis": panel.x_label,
                "y_axis": panel.y_label,
                **estimate._asdict(),
            }
            | {"phases": self.phases, "seed": self.seed, "format_version": FORMAT_VERSION}
            for panel in self.panels
            for label, estimates in panel.series.items()
            for estimate in estimates
        ]
        write_csv(stem.with_suffix(".csv"), rows)
        scatter, count = self.panels[0].kind == "scatter", len(self.panels)
        figure = new_figure(9.6, 5.6) if scatter else new_figure(1.8 + 3.6 * count, 4.2)
        for axes, panel in zip(
            figure.subplots(1, count, squeeze=False)[0], self.panels, strict=True
        ):
            _draw(axes, panel)
        handles, labels = axes.get_legend_handles_labels()
        place: Literal["outside right center", "outside lower center"]
        place = "outside right center" if scatter else "outside lower center"
        figure.legend(
            handles, labels, loc=place, ncols=1 if scatter else count + 1, frameon=False, fontsize=9
        )
        figure.suptitle(self.title, fontsize=11)
        for suffix in (".png", ".pdf"):
            save_figure(figure, stem.with_suffix(suffix), dpi=200)


def _draw(axes: "Axes", panel: Panel) -> None:
    for index, (label, estimates) in enumerate(panel.series.items()):
        x, y, low, high, x_half_width = zip(*estimates, strict=True)
        colour = COLOURS[index % len(COLOURS)]
        marker = MARKERS[(index + index // len(COLOURS)) % len(MARKERS)]
        # Hollow markers of several sizes stay visible where series coincide.
        look: dict[str, Any] = {"color": colour, "markerfacecolor": "none", "label": label}
        if panel.kind == "scatter" and len(estimates) == 1:
            look["label"] = f"{label} ({x[0]:.1f}, {y[0]:.2f})"
            size = 6 + 2 * (index % 3)
            axes.errorbar(x, y, y[0] - low[0], x_half_width, marker, ms=size, lw=0.6, **look)
            continue
        style = LINE_STYLES[index % len(LINE_STYLES)]
        marker = marker if panel.kind == "lines" else ""
        axes.plot(x, y, linestyle=style, marker=marker, ms=4 + 2 * (index % 2), **look)
        axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    axes.grid(alpha=0.25)
