"""The generators of `D2DPairs-v0`: for drawn layouts, and for a given layout.

A drawn layout has pairs of a transmitter and a receiver in a square field.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from ...core.generators import GivenProblem, PhaseGenerator
from ...core.propagation import path_gain_model, path_gains, scaled_positions
from ...kernels.channel import MIN_DISTANCE_M, apply_two_slope_loss, finish_gains
from ...kernels.compiler import in_place_kernel, inner_kernel, kernel
from ...kernels.helpers import squared_m2
from ...kernels.randomness import POSITIONS, open_stream, uniform
from ...kernels.types import HELPER, NO_FILE, Cell, Fields, TwoSlopeLoss, phases_in
from ...model.layout import Layout
from ...model.network import Network
from ...model.problem import LinkProblem
from ...model.scenario import BaseScenario
from ...support import checks
from ...support.arrays import Floats, Ints
from ...support.units import from_db
from .scenario import PairsScenario

# Crowded transmitters could leave a receiver no room. After this many draws, the receiver may be
# placed within a metre of a transmitter.
_MOST_DRAWS = 10_000
# Two roundings move a number by less than this share of itself.
_ROUNDING = 1e-15

_finish_gains = kernel(finish_gains)


class Field(NamedTuple):
    """The numbers of a `PairsScenario` that kernels read."""

    num_links: int
    side_m: float
    min_distance_m: float
    max_distance_m: float
    max_power_w: float
    min_sinr: float
    direct_factor: float  # the antenna gain divided by the gap


@in_place_kernel
def _is_clear(senders_m: Floats, x_m: float, y_m: float) -> bool:
    crowded = False
    for other in range(senders_m.shape[1]):
        apart_m2 = squared_m2(x_m, y_m, senders_m[0, other], senders_m[1, other])
        crowded |= apart_m2 < MIN_DISTANCE_M * MIN_DISTANCE_M
    return not crowded


@inner_kernel
def place_pairs(field: Field, key: int) -> Floats:
    """(4, n): x and y of the transmitters, then of the receivers.

    The code of Cui, Shen and Yu (IEEE JSAC, 2019) draws all receivers again if any is within a
    metre of a transmitter. Given the transmitters, the receivers are independent, so drawing only
    the offending receiver again gives the same distribution.
    """
    n = field.num_links
    side_m = field.side_m
    stream = open_stream(key, POSITIONS, 0)
    ends_m = np.empty((4, n))
    draw = 2 * n  # the transmitters use the draws before this one
    for link in range(n):
        for axis in range(2):
            ends_m[axis, link] = side_m * uniform(stream, 2 * link + axis)
    span_m = field.max_distance_m - field.min_distance_m
    for link in range(n):
        give_up_at = draw + 2 * _MOST_DRAWS
        while True:
            distance_m = field.min_distance_m + span_m * uniform(stream, draw)
            angle = 2.0 * math.pi * uniform(stream, draw + 1)
            x_m = ends_m[0, link] + distance_m * math.cos(angle)
            y_m = ends_m[1, link] + distance_m * math.sin(angle)
            draw += 2
            inside = 0.0 <= x_m <= side_m and 0.0 <= y_m <= side_m
            if inside and (_is_clear(ends_m[:2], x_m, y_m) or draw > give_up_at):
                break
        ends_m[2, link] = x_m
        ends_m[3, link] = y_m
    return ends_m


ends_of = kernel(place_pairs)


@kernel
def draw_pair_rows(rows: Ints, stored: Fields, model: Fields) -> None:
    """Draw the layout of each row's key. Link i goes from user 2 i to user 2 i + 1.

    `model` is the cell, the path loss and the `Field`.
    """
    phases = phases_in(stored)
    cell = Cell(*model[0])
    loss = TwoSlopeLoss(*model[1])
    field = Field(*model[2])
    n = field.num_links
    for row in rows:
        ends_m = place_pairs(field, phases.key[row])
        paths = phases.gain[row]  # squared distances at first, and then gains
        phases.num_links[row] = phases.num_requests[row] = n
        phases.overflow[row] = phases.self_hits[row] = 0
        for i in range(n):
            phases.tx[row, i] = 2 * i
            phases.rx[row, i] = 2 * i + 1
            phases.noise_w[row, i] = cell.noise_w
            phases.max_power_w[row, i] = field.max_power_w
            phases.min_sinr[row, i] = field.min_sinr
            phases.cache_hits[row, 2 * i + 1] = HELPER
            for end in range(4):
                phases.endpoints[row, i, end] = ends_m[end, i] / field.side_m
            x_m = ends_m[0, i]
            y_m = ends_m[1, i]
            first = np.uint64(i * n)
            for j in range(np.uint64(n)):
                paths[first + j] = squared_m2(x_m, y_m, ends_m[2, j], ends_m[3, j])
        apply_two_slope_loss(loss, paths[: n * n])
        for i in range(n):
            paths[i * n + i] *= field.direct_factor
        finish_gains(cell, phases, row, True)


class RandomPairs(PhaseGenerator):
    """Draws layouts. Direct gains include the antenna gain, and are divided by the gap."""

    settings: PairsScenario
    is_thread_safe = True

    def __init__(self, scenario: PairsScenario) -> None:
        super().__init__(scenario, scenario.num_links, scenario.phases_per_episode)
        self._field = Field(
            scenario.num_links,
            scenario.field_side_m,
            scenario.min_distance_m,
            scenario.max_distance_m,
            self.scenario.max_power_w,
            self.scenario.min_sinr,
            _direct_factor(scenario),
        )
        loss = path_gain_model(self.scenario)
        assert isinstance(loss, TwoSlopeLoss)
        self._model = tuple(map(tuple, (self.cell, loss, self._field)))

    def fill(self, rows: Ints, stored: Fields) -> None:
        draw_pair_rows(rows, stored, self._model)

    def network(self, key: int, number: int) -> Network:
        return _network_of_pairs(ends_of(self._field, key).T)

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats:
        ends_m = ends_of(self._field, key).T
        return _mean_gains(self.settings, ends_m[:, :2], ends_m[:, 2:])

    def given(self, kind: str, value: object) -> PhaseGenerator:
        return given_pairs(self.settings, self.slots, kind, value)

    def on_layout(self, layout: object, key: int, number: int) -> PhaseGenerator:
        return self.given("problem", layout)

    def with_scenario(self, scenario: BaseScenario) -> "RandomPairs":
        generator = RandomPairs(as_pairs_scenario(scenario))
        check_same_slots(generator.settings, self.slots)
        return generator


class GivenLayout(GivenProblem):
    """One phase on a `Layout`, which is seen and scored as a drawn one would be."""

    def __init__(self, scenario: PairsScenario, slots: int, layout: Layout) -> None:
        super().__init__(scenario, slots, _problem_of(layout, scenario))
        self._fades = layout.gain is None  # given gains already hold their fading
        self._ends_m = None
        if layout.tx_m is not None and layout.rx_m is not None:
            self._ends_m = np.hstack((layout.tx_m, layout.rx_m))

    def fill(self, rows: Ints, stored: Fields) -> None:
        self._fill_links(rows, stored)
        phases = phases_in(stored)
        phases.cache_hits[np.ix_(rows, self._problem.rx)] = HELPER
        if self._ends_m is not None:
            scaled = scaled_positions(self._ends_m.reshape(-1, 2), self.cell.side_m)
            phases.endpoints[rows, : len(self._ends_m)] = scaled.reshape(-1, 4)
        for row in rows.tolist():
            _finish_gains(self.cell, phases, row, self._fades)

    def network(self, key: int, number: int) -> Network | None:
        return None if self._ends_m is None else _network_of_pairs(self._ends_m)

    def fades(self, key: int, number: int) -> bool:
        return self._fades


def given_pairs(scenario: PairsScenario, slots: int, kind: str, value: object) -> PhaseGenerator:
    """Return the generator of one phase on a `Layout` or a `LinkProblem`."""
    checks.known_names("option", [kind], ["problem"])
    if not isinstance(value, Layout | LinkProblem):
        raise checks.bad_value("problem", value, "a Layout or a LinkProblem")
    if len(value) > slots:
        raise ValueError(
            f"the problem has {len(value)} links, more than num_links={slots}; "
            f"make the environment with num_links={len(value)}"
        )
    if isinstance(value, Layout):
        return GivenLayout(scenario, slots, value)
    return GivenProblem(scenario, slots, value)


def as_pairs_scenario(scenario: BaseScenario) -> PairsScenario:
    """Return `scenario`, or raise a ValueError if it is another environment's."""
    checks.instance_of("scenario", scenario, PairsScenario)
    return cast(PairsScenario, scenario)


def check_same_slots(scenario: PairsScenario, slots: int) -> None:
    """Refuse a new scenario that would change the spaces."""
    if scenario.num_links != slots:
        raise ValueError(
            f"num_links={scenario.num_links} would change the spaces, which have "
            f"{slots} links; make a new environment"
        )


def layout_of(problem: LinkProblem, network: Network, scenario: PairsScenario) -> Layout:
    """Return a drawn phase as a `Layout` that gives exactly the same gains in this scenario."""
    gap = from_db(scenario.gap_db)
    mean_gain = problem.mean_gain
    return Layout(
        gain=_with_diagonal(problem.gain, problem.gain.diagonal() * gap),
        tx_m=network.positions_for("a layout")[problem.tx],
        rx_m=network.positions_for("a layout")[problem.rx],
        mean_gain=None
        if mean_gain is None
        else _with_diagonal(mean_gain, mean_gain.diagonal() * gap),
        effective_gain=problem.gain.diagonal(),
    )


def _problem_of(layout: Layout, scenario: PairsScenario) -> LinkProblem:
    """The links of a layout with their direct gains divided by the gap, before any fading."""
    rules = scenario.delivery
    limits = rules.noise_w, rules.max_power_w, rules.min_sinr
    if layout.gain is None:
        assert layout.tx_m is not None
        assert layout.rx_m is not None
        gain = _mean_gains(scenario, layout.tx_m, layout.rx_m)
        return layout.problem_with(gain, *limits, gain)
    gap = from_db(scenario.gap_db)
    direct = layout.gain.diagonal() / gap
    if layout.effective_gain is not None:
        is_same = np.abs(layout.effective_gain - direct) <= _ROUNDING * direct
        direct = np.where(is_same, layout.effective_gain, direct)
    mean_gain = layout.mean_gain
    if mean_gain is not None:
        mean_gain = _with_diagonal(mean_gain, mean_gain.diagonal() / gap)
    return layout.problem_with(_with_diagonal(layout.gain, direct), *limits, mean_gain)


def _mean_gains(scenario: PairsScenario, tx_m: Floats, rx_m: Floats) -> Floats:
    gain = path_gains(scenario.delivery, tx_m, rx_m)
    return _with_diagonal(gain, gain.diagonal() * _direct_factor(scenario))


def _direct_factor(scenario: PairsScenario) -> float:
    """The antenna gain divided by the gap."""
    return from_db(scenario.antenna_gain_db - scenario.gap_db)


def _with_diagonal(matrix: Floats, diagonal: Floats) -> Floats:
    changed = matrix.copy()
    np.fill_diagonal(changed, diagonal)
    return changed


def _network_of_pairs(ends_m: Floats) -> Network:
    """Make a network from (n, 4) rows: x and y of a transmitter, and then of its receiver."""
    position_m = ends_m.reshape(-1, 2)
    users = len(position_m)
    return Network(position_m, np.zeros((users, 0), np.int64), np.full(users, NO_FILE))
