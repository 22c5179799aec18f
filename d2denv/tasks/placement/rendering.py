"""The picture of the users and their cached files."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...core.rendering import hide_coordinates, on_circle
from ...kernels.types import NO_FILE
from ...support.arrays import Floats
from ...support.plotting import COLOURS, MARKERS
from .simulator import PlacementBatch

_OWN_COLOURS = 6
_MIDDLE_RANKS = 30


def draw_caches(batch: PlacementBatch, row: int, figure: Figure) -> None:
    """Draw each cached file by its popularity rank, and the links served in the last phase."""
    figure.clear()
    axes = figure.subplots()
    states = batch.states
    position_m, corner_m, side_m = _view(batch, row)
    cached = states.cached[row]
    # An agent may look at the picture, so it shows nothing of the requests that are to come.
    demand = states.request_counts[row, 0] if batch.requests.looks_ahead else batch.popularity(row)
    rank = np.argsort(np.argsort(-demand, kind="stable"))[cached]
    cache_size = cached.shape[1]
    angle = 2.0 * np.pi * np.arange(cache_size) / cache_size
    around = np.column_stack((np.cos(angle), np.sin(angle))) * (cache_size > 1)
    markers_m = position_m[:, None] + 0.008 * side_m * around
    size = min(46.0, 14_000.0 / cached.size)
    kinds = [
        (f"file of rank {top + 1}", rank == top, COLOURS[top], MARKERS[top], size)
        for top in range(_OWN_COLOURS)
    ]
    middle = (rank >= _OWN_COLOURS) & (rank < _MIDDLE_RANKS)
    tail = rank >= _MIDDLE_RANKS
    kinds.append((f"ranks {_OWN_COLOURS + 1} to {_MIDDLE_RANKS}", middle, "0.5", "o", size / 2))
    kinds.append(("rarer files", tail, "0.8", "o", size / 4))
    for label, chosen, colour, marker, area in kinds:
        x_m, y_m = markers_m[chosen & (cached != NO_FILE)].T
        axes.scatter(x_m, y_m, area, colour, marker=marker, linewidths=0, label=label)
    phases = batch.phases.phases
    served = np.zeros(0, np.int64)
    title = "Caches at the start"
    if row in batch.last_outcomes:
        outcomes, at = batch.last_outcomes[row]
        served = np.flatnonzero(outcomes.served[at])
        title = (
            f"Phase {phases.number[row]} of {batch.scenario.phases_per_episode}: "
            f"{phases.self_hits[row]} self hits, {len(served)} links served"
        )
    ends_m = np.stack((position_m[phases.tx[row, served]], position_m[phases.rx[row, served]]), 1)
    axes.add_collection(
        LineCollection(list(ends_m), colors="black", linewidths=1.2, label="served link")
    )
    axes.set(
        xlim=(corner_m[0], corner_m[0] + side_m),
        ylim=(corner_m[1], corner_m[1] + side_m),
        xlabel="x (m)",
        ylabel="y (m)",
        aspect="equal",
        title=title,
    )
    if not batch.scenario.has_positions:
        hide_coordinates(axes)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)


def _view(batch: PlacementBatch, row: int) -> tuple[Floats, Floats, float]:
    """The (K, 2) positions to draw, and the lower left corner and the side of the square shown."""
    nodes = batch.scenario.nodes
    if nodes is None:
        return batch.states.position_m[row], np.zeros(2), batch.scenario.cell_side_m
    position_m = on_circle(len(nodes)) if nodes.position_m is None else nodes.position_m
    side_m = 1.1 * max(float(np.ptp(position_m, axis=0).max()), 1.0)
    return position_m, (position_m.min(axis=0) + position_m.max(axis=0) - side_m) / 2.0, side_m
