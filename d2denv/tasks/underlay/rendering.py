"""The picture of a cell: a map of its devices, and each band's rates."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from ...support.arrays import Floats, Ints
from ...support.plotting import COLOURS
from .problem import UnderlayProblem
from .rules import SILENT, Outcomes


def draw_cell(
    figure: Figure, problem: UnderlayProblem, position_m: Floats | None, action: Ints | None
) -> None:
    """Draw a cell with its action, or before the step with all pairs silent.

    A cell without positions has no map.
    """
    figure.clear()
    chosen = np.zeros(len(problem), np.int64) if action is None else action
    outcome = problem.outcomes(chosen[None])
    band_colours = to_rgba_array(COLOURS[: problem.num_bands])
    if problem.num_bands > len(COLOURS):  # two bands of one colour would look like a shared band
        band_colours = colormaps["turbo"](np.linspace(0.0, 1.0, problem.num_bands))
    if position_m is None:
        bars = figure.subplots()
    else:
        plan, bars = figure.subplots(2, height_ratios=(4, 1))
        _draw_map(plan, problem, position_m, chosen, outcome, band_colours)
    _draw_rates(bars, problem, outcome, band_colours)
    result = f"{outcome.links_served[0]} of {len(problem)} pairs served"
    result += f", reward {outcome.reward[0]:.1f} bit/s/Hz"
    title = f"{len(problem)} pairs on {problem.num_bands} bands" if action is None else result
    figure.axes[0].set_title(title)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, columnspacing=0.8)


def _draw_map(
    axes: Axes,
    problem: UnderlayProblem,
    position_m: Floats,
    action: Ints,
    outcome: Outcomes,
    band_colours: Floats,
) -> None:
    n = len(problem)
    tx_m, cellular_m, rx_m = np.split(position_m, (n, n + problem.num_bands))
    band, level = np.divmod(action - 1, problem.num_levels)
    served = outcome.repaired_action[0] != SILENT
    colours = np.where(served[:, None], band_colours[band], to_rgba_array("0.6"))
    uplinks_m = np.stack((cellular_m, np.zeros_like(cellular_m)), axis=1)
    axes.add_collection(LineCollection(list(uplinks_m), colors=band_colours, linestyles=":"))
    axes.add_collection(LineCollection(list(np.stack((tx_m, rx_m), axis=1)), colors=colours))
    axes.scatter(rx_m[:, 0], rx_m[:, 1], 10, colours)
    size_by_level = 25.0 + 110.0 * ((level + 1) / problem.num_levels) ** 2
    removed = (action != SILENT) & ~served
    for label, spots_m, sizes, faces, marker in (
        ("cellular user", cellular_m, 60, band_colours, "s"),
        ("pair, sized by its power", tx_m[served], size_by_level[served], colours[served], "^"),
        ("silent pair", tx_m[action == SILENT], 25, "0.6", "v"),
        ("removed pair", tx_m[removed], 45, band_colours[band[removed]], "x"),
        ("base station", np.zeros((1, 2)), 130, "black", "*"),
    ):
        axes.scatter(spots_m[:, 0], spots_m[:, 1], sizes, faces, marker=marker, zorder=3)
        axes.scatter([], [], 50, "0.3", marker=marker, label=label)  # in no band's colour
    reach_m = 1.08 * np.abs(position_m).max()
    limits_m = -reach_m, reach_m
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", xlim=limits_m, ylim=limits_m)


def _draw_rates(
    axes: Axes, problem: UnderlayProblem, outcome: Outcomes, band_colours: Floats
) -> None:
    """One bar for each band: its cellular user's rate, and on top of that each pair's rate."""
    bands = np.arange(problem.num_bands)
    top = np.log2(1.0 + outcome.cellular_sinr[0])
    axes.bar(bands, top, color=band_colours, edgecolor="white", hatch="///")
    axes.bar(0, 0, color="0.3", edgecolor="white", hatch="///", label="cellular user's rate")
    for choice, sinr in zip(outcome.repaired_action[0], outcome.sinr[0], strict=True):
        if choice != SILENT:
            band = (choice - 1) // problem.num_levels
            rate = np.log2(1.0 + sinr)
            axes.bar(band, rate, bottom=top[band], color=band_colours[band], edgecolor="white")
            top[band] += rate
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="Band", ylabel="Rate (bit/s/Hz)", ylim=(0.0, 1.05 * max(top.max(), 1.0)))
