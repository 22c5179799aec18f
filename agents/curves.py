"""Draw learning curves with bands over seeds: `python agents/curves.py`, or `d2denv-curves`."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import numpy as np
import tyro
from scipy.special import stdtrit

from d2denv.agents.loading import PathLike
from d2denv.agents.training.curve_files import Curve, read_curves
from d2denv.console.cli import Words, flat, run_command
from d2denv.console.problem_flags import warnings_as_lines
from d2denv.support import checks
from d2denv.support.arrays import Floats
from d2denv.support.files import check_writable
from d2denv.support.plotting import LINE_STYLES, new_figure, save_figure, style_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

__all__ = ["Curve", "plot_curves", "read_curves"]

Source = PathLike | Curve
Axis = Literal["steps", "seconds"]
_AXIS_LABELS = {"steps": "Environment steps", "seconds": "Training time (s)"}
_MOST_MARKERS = 25
_WHAT_IS_VALIDATED = "their scenario, mix, data set or number of validation phases"


class _Method(NamedTuple):
    """The seeds of one label. `scores` holds them all on the range of x that they share."""

    legend: str
    unit: str | None
    seeds: list[tuple[Floats, Floats]]
    x: Floats
    scores: Floats  # (seeds, len(x))


def plot_curves(
    methods: Mapping[str, Source | Sequence[Source]],
    path: PathLike | None = None,
    *,
    x: Axis = "steps",
    log_x: bool = False,
    unit: str | None = None,
    references: Mapping[str, float] | None = None,
) -> "Figure":
    """Draw each method's mean score over its seeds, with Student's 95% interval as a band.

    Seeds that were scored at different steps are interpolated linearly. The mean covers only the
    range that all its seeds reach, and each seed is also drawn whole, as a thin line. Each unit
    gets a panel of its own. A warning says when any of this keeps curves from being compared.

    Args:
        methods: For each label, its seeds: `Curve`s, or paths that `read_curves` takes.
        path: The picture's file, such as "curves.png" or "curves.pdf". None saves nothing.
        x: What the horizontal axis shows. SB3 does not record the seconds.
        log_x: Whether that axis is logarithmic.
        unit: The unit of the curves that do not name one, such as those of SB3.
        references: Scores to draw as horizontal lines, by label.

    Returns:
        The matplotlib figure.

    Raises:
        ValueError: A curve cannot be read, or the seeds of one label do not belong together.
    """
    checks.known_names("x", [x], list(_AXIS_LABELS))
    curves = {label: _curves_in(sources) for label, sources in methods.items()}
    if not (curves and all(curves.values())):
        raise ValueError("give at least one method, and at least one curve for each")
    drawn = [_method(label, seeds, x, unit) for label, seeds in curves.items()]
    units = list(dict.fromkeys(method.unit for method in drawn))
    if len(units) > 1:
        if references:
            raise ValueError("a reference has no unit, so it needs curves that all share one")
        hint = "; if those without a unit have the same, give it as --unit, or unit="
        message = "the curves have different units, so each unit gets a panel of its own"
        warnings.warn(message + hint * (None in units), stacklevel=2)
    elif len({one.validation for seeds in curves.values() for one in seeds} - {None}) > 1:
        message = f"the runs differ in {_WHAT_IS_VALIDATED}, so their scores may not be comparable"
        warnings.warn(message, stacklevel=2)

    figure = new_figure(7.0, 1.2 + 3.0 * len(units))
    panels = figure.subplots(len(units), sharex=True, squeeze=False).ravel()
    for axes, panel_unit in zip(panels, units, strict=True):
        shown = {index: one for index, one in enumerate(drawn) if one.unit == panel_unit}
        _draw_panel(axes, shown, references or {})
        axes.set_ylabel(f"Reward ({panel_unit or 'unit not recorded'})", parse_math=False)
        if log_x:
            axes.set_xscale("log", nonpositive="mask")
    panels[0].set_title("Mean over seeds with its 95% interval; thin lines are seeds", fontsize=10)
    panels[-1].set_xlabel(_AXIS_LABELS[x])
    if path is not None:
        save_figure(figure, Path(path))
    return figure


def _curves_in(sources: Source | Sequence[Source]) -> list[Curve]:
    if isinstance(sources, Curve):
        return [sources]
    if isinstance(sources, str | os.PathLike):
        return read_curves(sources)
    if not isinstance(sources, Iterable):
        raise checks.bad_value("a curve", sources, "a path or a Curve(steps, rewards)")
    return [curve for source in sources for curve in _curves_in(source)]


def _method(label: str, curves: list[Curve], axis: Axis, default_unit: str | None) -> _Method:
    units = {curve.unit or default_unit for curve in curves}
    if "% of the best known" in units:  # a proof may end in time for one seed, and not for another
        units.discard("% of the optimum")
    if len(units) > 1:
        found = " and ".join(sorted(unit or "none (see --unit)" for unit in units))
        raise ValueError(f"the seeds of {label} have different units: {found}")
    if len({curve.validation for curve in curves} - {None}) > 1:
        raise ValueError(f"the runs of {label} differ in {_WHAT_IS_VALIDATED}; label each")
    recorded = [[np.asarray(part).tolist() for part in vars(one).values()] for one in curves]
    if any(one in recorded[:index] for index, one in enumerate(recorded)):
        warnings.warn(f"two curves of {label} are the same; is one run given twice?", stacklevel=3)
    if any(getattr(curve, axis) is None for curve in curves):
        raise ValueError(f"{label} does not record its {axis}; draw it against the steps")
    seeds = [_last_at_each_x(getattr(curve, axis), curve) for curve in curves]
    start, end = max(x[0] for x, _ in seeds), min(x[-1] for x, _ in seeds)
    if start > end:
        raise ValueError(f"the seeds of {label} share no range of {axis}")
    if end < 0.9 * max(x[-1] for x, _ in seeds):
        message = f"the mean of {label} ends with its shortest seed, at {end:,.0f} {axis}"
        warnings.warn(message, stacklevel=3)
    shared = np.unique(np.concatenate([x for x, _ in seeds]).clip(start, end))
    legend = f"{label} ({len(seeds)} seeds" if len(seeds) > 1 else f"{label} (1 seed, no band"
    if axis == "steps" and any(np.sum(np.equal(one.steps, 0)) > 1 for one in curves):
        legend += ", after a warm start"  # its cost does not show on this axis
    scores = np.array([np.interp(shared, *seed) for seed in seeds])
    return _Method(f"{legend})", units.pop(), seeds, shared, scores)


def _last_at_each_x(values: Floats, curve: Curve) -> tuple[Floats, Floats]:
    x = np.asarray(values, float)
    is_last = np.append(np.diff(x) > 0, True)
    return x[is_last], np.asarray(curve.rewards, float)[is_last]


def _draw_panel(
    axes: "Axes", methods: Mapping[int, _Method], references: Mapping[str, float]
) -> None:
    lines: list[Line2D] = []
    for index, method in methods.items():
        colour, marker = style_of(index)
        marks = {"marker": marker, "markersize": 4, "markevery": 1 + len(method.x) // _MOST_MARKERS}
        lines += axes.plot(method.x, method.scores.mean(0), color=colour, label=method.legend)
        lines[-1].set(**marks)
        for seed in method.seeds:
            axes.plot(*seed, color=colour, linewidth=0.5, alpha=0.5)
    for index, (label, score) in enumerate(references.items()):
        style = LINE_STYLES[(index + 1) % len(LINE_STYLES)]
        lines.append(axes.axhline(score, color="0.3", linestyle=style, linewidth=1, label=label))
    axes.set_ylim(axes.get_ylim())  # the band of two seeds can be wide enough to flatten all curves
    for line, method in zip(lines, methods.values(), strict=False):
        if (count := len(method.seeds)) > 1:
            mean = method.scores.mean(0)
            half = stdtrit(count - 1, 0.975) * method.scores.std(0, ddof=1) / np.sqrt(count)
            colour = line.get_color()  # type: ignore[assignment]
            axes.fill_between(method.x, mean - half, mean + half, color=colour, alpha=0.15, lw=0)
    axes.grid(alpha=0.25)
    for text in axes.legend(handles=lines, fontsize=9).get_texts():
        text.set_parse_math(False)


@dataclass(frozen=True)
class Arguments:
    """Draw several methods' learning curves, each with a 95% band over its seeds."""

    curves: Annotated[tyro.conf.Positional[tuple[str, ...]], tyro.conf.arg(metavar="LABEL=PATH")]
    """A run's folder, a folder of seeds, a CSV with the columns steps and reward, or SB3's
    evaluations.npz. Paths that share a label are the seeds of one method."""
    out: Path = Path("curves.png")
    """The picture, as PNG, PDF or SVG."""
    x: Axis = "steps"
    """What the horizontal axis shows. SB3 does not record the seconds."""
    log_x: bool = False
    """Make that axis logarithmic."""
    unit: str | None = None
    """The unit of the curves that do not name one, such as bit/s/Hz for SB3 on one-step episodes.
    Without it, they get a panel of their own."""
    reference: Words = field(default_factory=list)
    """Draw a horizontal line for each LABEL=SCORE."""


def run(arguments: Arguments) -> None:
    """Read the curves, and save their picture."""
    check_writable("--out", arguments.out)
    methods: dict[str, list[Source]] = {}
    for word in arguments.curves:
        is_path = "=" not in word or os.path.exists(word)  # a folder may be named like lr=0.01
        label, path = (word, word) if is_path else word.split("=", 1)
        methods.setdefault(label, []).append(path)
    references = {}
    for word in flat(arguments.reference):
        label, _, score = word.rpartition("=")
        try:
            references[label or score] = float(score)
        except ValueError:
            raise checks.bad_value("--reference", word, "LABEL=SCORE") from None
    with warnings_as_lines():
        plot_curves(
            methods,
            arguments.out,
            x=arguments.x,
            log_x=arguments.log_x,
            unit=arguments.unit,
            references=references,
        )
    print(arguments.out)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command with the arguments `argv`, or with those of the command line."""
    run_command("d2denv-curves", Arguments, run, argv)


if __name__ == "__main__":
    main()
