"""The picture of the pairs that send, above the links' rates so far."""

from typing import cast

import numpy as np
from matplotlib.figure import Figure

from ...core.rendering import draw_phase
from ...model.network import Network
from ...model.scenario import Scenario
from ...support.arrays import Bools
from ...support.plotting import COLOURS
from .problem import FairProblem


def draw_rates(
    figure: Figure,
    scenario: Scenario,
    network: Network | None,
    problem: FairProblem,
    admitted: Bools | None,
    served: Bools | None,
) -> None:
    """Draw the last slot's links, and each link's mean rate in the slots so far.

    Before the first step, `admitted` and `served` are None. Afterwards they are (max_links,).
    """
    n = len(problem)
    is_on = np.zeros(n, np.bool_) if served is None else served[:n]
    figure.clear()
    above, below = np.ravel(np.array(figure.subfigures(2, 1, height_ratios=(5, 2))))
    admitted = None if admitted is None else admitted[:n]
    draw_phase(cast(Figure, above), scenario, network, problem, admitted, is_on)
    slots = problem.slots_played + problem.slots_left
    above.axes[0].set_title(
        f"Slot {problem.slots_played} of {slots}: {is_on.sum()} of {n} pairs on"
    )

    # Links keep their places from slot to slot, because the order does not depend on the fading.
    direct = (problem.gain if problem.mean_gain is None else problem.mean_gain).diagonal()
    order = np.argsort(-direct, kind="stable")
    rates = problem.rate_sums[order] / max(problem.slots_played, 1)
    axes = below.subplots()
    axes.bar(
        np.arange(1, n + 1), rates, color=[COLOURS[0] if on else "0.65" for on in is_on[order]]
    )
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.3)
    axes.set_yticks([0.0, 0.1, 1.0, 10.0], ["0", "0.1", "1", "10"])
    axes.locator_params("x", integer=True)
    axes.set(
        xlim=(0.4, n + 0.6),
        ylim=(0.0, max(30.0, rates.max(initial=0.0))),
        xlabel="Links by falling direct gain; those that are on are blue",
        ylabel="Mean rate so far\n(bit/s/Hz)",
    )
