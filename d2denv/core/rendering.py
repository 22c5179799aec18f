"""Pictures of one phase."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ..kernels.rules import Choices
from ..kernels.types import NO_FILE
from ..model.network import Network, holds_own_request
from ..model.problem import LinkProblem
from ..model.scenario import Scenario
from ..support.arrays import Bools, Floats
from ..support.checks import printable
from ..support.plotting import COLOURS, new_figure
from .base_batch import PhaseId
from .batch import PhaseBatch

SIZE_IN = (6.4, 7.2)

_BLUE, _RED, _GREEN, _, _ORANGE = COLOURS[:5]
_MOST_NAMES = 60
_POWER_RANGE_DB = 30.0


def draw_named_phase(figure: Figure, phase_id: PhaseId, choices: Choices | None) -> None:
    """Generate a past phase again, and draw it with the decoded action that was taken in it."""
    generator, _, number = phase_id
    batch = PhaseBatch.of_phase(phase_id)
    problem = batch.problem(0)
    network = batch.network(0)
    if choices is None:
        draw_phase(figure, generator.scenario, network, problem, None, None)
    else:
        n = len(problem)
        _, (served, power_w, _) = batch.score_one(choices, 0)
        fractions = power_w[:n] / problem.max_power_w if batch.action_rule.sets_powers else None
        draw_phase(
            figure, generator.scenario, network, problem, choices[:n] > 0, served[:n], fractions
        )
    if generator.phases_per_episode > 1:
        axes = figure.axes[0]
        axes.set_title(f"Phase {number + 1} of {generator.phases_per_episode}: {axes.get_title()}")


def draw_phase(
    figure: Figure,
    scenario: Scenario,
    network: Network | None,
    problem: LinkProblem,
    admitted: Bools | None,
    served: Bools | None,
    power_fractions: Floats | None = None,
) -> None:
    """Draw the cell, or the gain matrix if there are no users.

    Before the action is known, `admitted` and `served` are None. `power_fractions` holds each
    link's power divided by its limit, if the powers are to be shown.
    """
    figure.clear()
    axes = figure.subplots()
    if admitted is None or served is None:
        served = np.zeros(len(problem), np.bool_)
        kinds = [("candidate link", ~served, "0.3", "-")]
        axes.set_title(f"{len(problem)} candidate links")
    else:
        kinds = [
            ("served link", served, _BLUE, "-"),
            ("admitted, then removed", admitted & ~served, _RED, "--"),
            ("not admitted", ~admitted, "0.45", ":"),
        ]
        axes.set_title(f"{served.sum()} of {len(problem)} candidate links served")
    if network is None:
        _draw_matrix(figure, axes, problem, kinds)
        spots = np.arange(float(len(problem)))[:, None].repeat(2, axis=1)
    else:
        has_files = network.cached.size or (network.requested != NO_FILE).any()
        (_draw_users if has_files else _draw_pairs)(axes, scenario, network, problem, served)
        position_m = _drawn_positions(network)
        ends_m = np.stack((position_m[problem.tx], position_m[problem.rx]), axis=1)
        if network.position_m is None:
            hide_coordinates(axes)
        for label, chosen, colour, style in kinds:
            axes.add_collection(
                LineCollection(
                    list(ends_m[chosen]),
                    colors=colour,
                    linestyles=style,
                    linewidths=1.6,
                    label=label,
                )
            )
        axes.set_anchor("N")  # it stays in place when the legend grows
        spots = ends_m[:, 0]
    if power_fractions is not None:
        _draw_powers(figure, axes, spots, power_fractions)
    figure.legend(
        loc="outside lower center", ncols=3, frameon=False, fontsize=10.5, columnspacing=0.8
    )


def _draw_powers(figure: Figure, axes: Axes, spots: Floats, fractions: Floats) -> None:
    """Put a disc at each sender's spot, (n, 2), coloured by its power divided by its limit."""
    sends = fractions > 0.0
    discs = axes.scatter(
        spots[sends, 0],
        spots[sends, 1],
        min(230.0, 12_000.0 / max(1, len(spots))),
        10.0 * np.log10(fractions[sends]),
        cmap="viridis_r",
        vmin=-_POWER_RANGE_DB,
        vmax=0.0,
        zorder=1,
    )
    label = "Transmit power, relative to the limit (dB)"
    figure.colorbar(discs, label=label, location="bottom", extend="min", aspect=35, pad=0.02)


def _drawn_positions(network: Network) -> Floats:
    return on_circle(len(network)) if network.position_m is None else network.position_m


def on_circle(num_users: int) -> Floats:
    """(K, 2) where a picture shows users who have no positions."""
    angle = 2.0 * np.pi * np.arange(num_users) / num_users
    return np.column_stack((np.sin(angle), np.cos(angle)))


def hide_coordinates(axes: Axes) -> None:
    """Fit the axes to `on_circle`, whose coordinates mean nothing."""
    axes.set(xticks=[], yticks=[], ylabel="", xlabel="The users' positions are not known")
    axes.set(adjustable="box", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))


def _draw_users(
    axes: Axes, scenario: Scenario, network: Network, problem: LinkProblem, served: Bools
) -> None:
    position_m = _drawn_positions(network)
    users = np.arange(len(network))
    asks = network.requested != NO_FILE
    self_hit = holds_own_request(network)
    receives = np.isin(users, problem.rx[served])
    sends = np.isin(users, problem.tx[served])
    for label, chosen, style in (
        ("from the base station", asks & ~self_hit & ~receives, {"color": "0.7", "s": 9}),
        ("from own cache", self_hit, {"color": _GREEN, "marker": "s", "s": 26}),
        ("from a helper", receives, {"color": _BLUE, "s": 30}),
        (
            "sending helper",
            sends,
            {"facecolor": "none", "edgecolor": _ORANGE, "marker": "^", "s": 60},
        ),
        ("no request", ~asks, {"color": "0.5", "marker": "x", "s": 14}),
    ):
        if chosen.any():
            options: dict[str, Any] = dict(style)
            axes.scatter(*position_m[chosen].T, label=label, zorder=3, **options)
    if (
        network.user_names is None
        and network.position_m is not None
        and ((position_m >= 0) & (position_m <= scenario.cell_side_m)).all()
    ):
        side_m = scenario.cell_side_m
        axes.scatter(side_m / 2, side_m / 2, color="black", marker="*", s=130, label="base station")
        axes.set(xlim=(0, side_m), ylim=(0, side_m))
    else:  # a user's own network, whose cell is not known
        axes.margins(0.1)
        axes.set_adjustable("datalim")
    if network.user_names is not None and len(network) <= _MOST_NAMES:
        for name, user_m in zip(network.user_names, position_m, strict=True):
            label = printable(name)[:24]
            axes.annotate(
                label, user_m, (5, 5), textcoords="offset points", fontsize=8, parse_math=False
            )
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")


def _draw_pairs(
    axes: Axes, scenario: Scenario, network: Network, problem: LinkProblem, served: Bools
) -> None:
    position_m = _drawn_positions(network)
    for label, users, marker, colour in (
        ("transmitter", problem.tx, "^", _ORANGE),
        ("receiver", problem.rx, "o", _BLUE),
    ):
        x_m, y_m = position_m[users].T
        size = min(24.0, 2400.0 / max(1, len(problem)))
        axes.scatter(
            x_m, y_m, size, "none", marker=marker, edgecolors=colour, label=label, zorder=3
        )
        axes.scatter(x_m[served], y_m[served], size, colour, marker=marker, zorder=3)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    side_m = scenario.cell_side_m
    # A user's own layout may lie outside the field, and then sets the limits itself.
    if ((position_m >= 0) & (position_m <= side_m)).all():
        axes.set(xlim=(0, side_m), ylim=(0, side_m))


def _draw_matrix(
    figure: Figure, axes: Axes, problem: LinkProblem, kinds: list[tuple[str, Bools, str, str]]
) -> None:
    if len(problem):
        gain_db = 10.0 * np.ma.log10(problem.gain)
        figure.colorbar(axes.imshow(gain_db, cmap="Greys"), label="Gain (dB)", shrink=0.7)
    for (label, chosen, colour, _), marker in zip(kinds, "oXs", strict=False):
        links = np.flatnonzero(chosen)
        axes.scatter(
            links, links, color=colour, edgecolor="white", marker=marker, s=70, label=label
        )
    axes.locator_params(integer=True)
    axes.set(xlabel="Receiver of link", ylabel="Transmitter of link")


class Viewer:
    """A figure that an environment draws on, in a window or in memory."""

    def __init__(self, on_screen: bool, pause_s: float) -> None:
        self._pause_s = pause_s
        self._pyplot: ModuleType | None = None
        if on_screen:
            from matplotlib import pyplot

            self._pyplot = pyplot
            self._figure = pyplot.figure(figsize=SIZE_IN, layout="constrained")
        else:
            self._figure = new_figure(*SIZE_IN)
            self._canvas: Any = FigureCanvasAgg(self._figure)

    def show(self, draw: Callable[[Figure], None]) -> NDArray[np.uint8] | None:
        """Let `draw` fill the figure; in memory, return pixels, (height, width, 3)."""
        draw(self._figure)
        if self._pyplot is None:
            self._canvas.draw()
            return np.array(np.asarray(self._canvas.buffer_rgba())[:, :, :3])
        if self._figure.canvas.required_interactive_framework:
            self._pyplot.pause(self._pause_s)
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._pyplot is not None:
            self._pyplot.close(self._figure)
