"""Where the gains between users come from: a path-loss formula, or given gains between nodes.

`propagation_of` is the one place that chooses. Shadowing, fading and estimation error are applied
on top of either.
"""

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..kernels.candidates import find_links_in_steps
from ..kernels.channel import MIN_DISTANCE_M, apply_two_slope_loss
from ..kernels.compiler import kernel
from ..kernels.phases import draw_node_rows, draw_rows, find_links_of, find_node_links_of, users_of
from ..kernels.types import (
    Cell,
    Fields,
    FileTable,
    GainTable,
    Phases,
    TwoSlopeLoss,
    Users,
    phases_in,
)
from ..model.network import Network
from ..model.node_gains import NodeGains
from ..model.problem import read_only
from ..model.scenario import Scenario
from ..readers.nodes.in_use import nodes_of_users, note_doubts
from ..support import checks
from ..support.arrays import Floats, Ints
from ..support.units import from_db

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
ANTENNA_HEIGHT_M = 1.5
_MAX_LOSS_DB = 600.0

_apply_two_slope_loss = kernel(apply_two_slope_loss)


class Propagation(ABC):
    """Finds the candidate links among users, with the gains between all those links."""

    is_compiled = True
    """Whether it runs no Python, so that threads can share the rows of a batch."""
    loss_fields: Fields = ()
    """The fields of its `TwoSlopeLoss` if it has one, for kernels that find links themselves."""

    @abstractmethod
    def find_links(self, cell: Cell, users: Users, phases: Phases, row: int) -> None:
        """Fill one row of `phases` with the candidate links of `users`."""

    @abstractmethod
    def draw_rows(self, rows: Ints, stored: Fields, model: Fields) -> None:
        """Draw the users of each of `rows`, and find their links; see `phases.draw_rows`."""

    @abstractmethod
    def mean_gain(self, position_m: Floats | None, tx: Ints, rx: Ints) -> Floats:
        """(n, n) the gains from the users `tx` to the users `rx`, before shadowing and fading."""

    @abstractmethod
    def network_of(self, users: Users) -> Network:
        """Return the public form of users that were drawn."""

    @abstractmethod
    def among(self, network: Network) -> tuple["Propagation", Network]:
        """Return the propagation between given users, and those users with all that it knows.

        Raises:
            ValueError: The network lacks what is needed to know its gains.
        """

    @abstractmethod
    def neighbour_probability(self) -> float:
        """Return an upper bound on the probability that one user is in reach of another."""


def propagation_of(scenario: Scenario) -> Propagation:
    """Return the part that gives the scenario's gains."""
    nodes = scenario.nodes
    if nodes is None:
        return FormulaPropagation(scenario)
    propagation = NodePropagation(scenario, nodes)
    note_doubts(nodes, propagation.table.help_gain, scenario.max_power_w / scenario.noise_w)
    return propagation


class FormulaPropagation(Propagation):
    """Gains follow from the users' distances, by the scenario's path loss."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._loss = path_gain_model(scenario)
        self.is_compiled = isinstance(self._loss, TwoSlopeLoss)
        self.loss_fields = tuple(self._loss) if isinstance(self._loss, TwoSlopeLoss) else ()

    def find_links(self, cell: Cell, users: Users, phases: Phases, row: int) -> None:
        find = find_links_of if self.is_compiled else find_links_in_steps
        find(cell, self._loss, users, phases, row)

    def draw_rows(self, rows: Ints, stored: Fields, model: Fields) -> None:
        if self.is_compiled:
            draw_rows(rows, stored, model, self.loss_fields)
            return
        cell = Cell(*model[0])
        tables = FileTable(*model[1]), FileTable(*model[2])
        phases = phases_in(stored)
        for row in rows.tolist():
            phase = int(phases.key[row]), int(phases.number[row])
            users = Users(*users_of(model[3], cell.side_m, *tables, *phase))
            self.find_links(cell, users, phases, row)

    def mean_gain(self, position_m: Floats | None, tx: Ints, rx: Ints) -> Floats:
        assert position_m is not None  # `among` has checked it
        return path_gains(self._scenario, position_m[tx], position_m[rx])

    def network_of(self, users: Users) -> Network:
        return Network(users.position_m, users.cached, users.requested)

    def among(self, network: Network) -> tuple[Propagation, Network]:
        network.positions_for("without node_gains, the path loss")
        return self, network

    def neighbour_probability(self) -> float:
        reach = self._scenario.help_distance_m / self._scenario.cell_side_m
        if reach >= 1.0:
            return 1.0
        if self._scenario.helper_rule == "cluster":
            return reach**2
        return math.pi * reach**2 - 8.0 / 3.0 * reach**3 + reach**4 / 2.0


class NodePropagation(Propagation):
    """User i is node i of `nodes`, and a helper is in reach if its gain is high enough."""

    def __init__(self, scenario: Scenario, nodes: NodeGains) -> None:
        self._scenario = scenario
        self._nodes = nodes
        self._names = nodes.names or tuple(map(str, range(len(nodes))))
        side_m = scenario.cell_side_m
        position_m = np.zeros((len(nodes), 2))
        if nodes.position_m is not None:
            position_m = scaled_positions(nodes.position_m, side_m) * side_m
        origin_m = np.zeros((1, 2))
        distances_m = np.array([[0.0, 0.0], [scenario.help_distance_m, 0.0]])
        [[closest_gain, help_gain]] = path_gains(scenario, origin_m, distances_m).tolist()
        self.table = GainTable(
            nodes.gain,
            help_gain if scenario.help_gain_db is None else from_db(scenario.help_gain_db),
            max(closest_gain, float(nodes.gain.max())),
            position_m,
        )

    def __reduce__(self) -> tuple[object, ...]:
        # A copied table would be writable, and the kernels would be compiled again for that.
        return NodePropagation, (self._scenario, self._nodes)

    def find_links(self, cell: Cell, users: Users, phases: Phases, row: int) -> None:
        find_node_links_of(cell, self.table, users, phases, row)

    def draw_rows(self, rows: Ints, stored: Fields, model: Fields) -> None:
        draw_node_rows(rows, stored, model, tuple(self.table))

    def mean_gain(self, position_m: Floats | None, tx: Ints, rx: Ints) -> Floats:
        return np.where(tx[:, None] == rx, self.table.own_gain, self.table.gain[np.ix_(tx, rx)])

    def network_of(self, users: Users) -> Network:
        return Network(
            self._nodes.position_m, users.cached, users.requested, user_names=self._names
        )

    def among(self, network: Network) -> tuple[Propagation, Network]:
        chosen = nodes_of_users(self._nodes, network.user_names, len(network))
        position_m = network.position_m
        if position_m is None and self._nodes.position_m is not None:
            position_m = self._nodes.position_m[chosen]
        if len(chosen) == 1:  # a lone user has no links, so any node will do as a second one
            chosen = np.append(chosen, chosen)
        gain = self._nodes.gain[np.ix_(chosen, chosen)]
        placed = dataclasses.replace(network, position_m=position_m)
        return NodePropagation(self._scenario, NodeGains(gain)), placed

    def neighbour_probability(self) -> float:
        """Nodes may form hubs and cliques, so the bound is that of the best connected node."""
        in_reach = self.table.gain >= self.table.help_gain
        most_neighbours = max(in_reach.sum(axis=0).max(), in_reach.sum(axis=1).max())
        return float(most_neighbours) / (len(in_reach) - 1)


@functools.lru_cache(maxsize=2)
def node_distances(scenario: Scenario) -> Floats:
    """(K, K) how far apart the gains of `node_gains` put the nodes, in help distances.

    Entry (i, j) is (help gain / gain from i to j)^(1 / path_loss_exponent). So it is at most 1 if
    node i can help node j, and gains from the path loss give back the true distances. It is
    infinite on the diagonal, and for a pair without a path.
    """
    assert scenario.nodes is not None
    table = NodePropagation(scenario, scenario.nodes).table
    exponent = scenario.path_loss_exponent or Scenario.path_loss_exponent
    with np.errstate(divide="ignore", over="ignore"):
        return read_only((table.help_gain / table.gain) ** (1.0 / exponent))


def scaled_positions(position_m: Floats, side_m: float) -> Floats:
    """Scale (K, 2) positions to lie from 0 to 1. If some are outside the cell, all are shifted."""
    if ((position_m >= 0) & (position_m <= side_m)).all():
        return position_m / side_m
    shifted_m = position_m - position_m.min(axis=0)
    return np.asarray(shifted_m / max(side_m, shifted_m.max()))


def path_gain_model(scenario: Scenario) -> TwoSlopeLoss | Callable[[Floats], None]:
    """The scenario's path loss in the form that the kernels take."""
    wavelength_m = SPEED_OF_LIGHT_M_PER_S / scenario.carrier_hz
    if callable(scenario.path_loss):
        return functools.partial(_apply_loss, scenario.path_loss)
    if scenario.path_loss == "itu_1411":
        return _itu_1411(wavelength_m)
    gain_at_1_m = (wavelength_m / (4.0 * math.pi)) ** 2
    exponent = scenario.path_loss_exponent
    return TwoSlopeLoss(gain_at_1_m, exponent, math.inf, gain_at_1_m, exponent)


def path_gains(scenario: Scenario, from_m: Floats, to_m: Floats) -> Floats:
    """(n, m) power gains by path loss alone, between (n, 2) and (m, 2) positions."""
    paths = np.square(from_m[:, None] - to_m).sum(axis=2)
    loss = path_gain_model(scenario)
    if isinstance(loss, TwoSlopeLoss):
        _apply_two_slope_loss(loss, paths.reshape(-1))
    else:
        loss(paths.reshape(-1))
    return np.asarray(paths)


def _itu_1411(wavelength_m: float) -> TwoSlopeLoss:
    """ITU-R P.1411, line of sight: 20 dB per decade up to the breakpoint, and then 40."""
    heights_m2 = ANTENNA_HEIGHT_M**2
    breakpoint_m = 4.0 * heights_m2 / wavelength_m
    loss_db = abs(20.0 * math.log10(wavelength_m**2 / (8.0 * math.pi * heights_m2))) + 6.0
    gain = from_db(-loss_db)
    return TwoSlopeLoss(gain * breakpoint_m**2, 2.0, breakpoint_m, gain * breakpoint_m**4, 4.0)


def _apply_loss(path_loss_db: Callable[[Floats], Floats], paths: Floats) -> None:
    """Replace squared distances, (m,), by gains, with a user's function from metres to dB."""
    if len(paths) == 0:
        return
    distance_m = np.maximum(np.sqrt(paths), MIN_DISTANCE_M)
    name = "path_loss(distance_m)"
    try:
        returned = path_loss_db(distance_m)
    except (TypeError, ValueError) as error:
        message = f"path_loss must take a NumPy array of distances in metres, but raised: {error}"
        raise ValueError(message) from error
    loss_db = checks.real_array(name, returned)
    if loss_db.shape != distance_m.shape:
        raise ValueError(f"{name} must have shape {distance_m.shape}, got {loss_db.shape}")
    good = (loss_db >= 0.0) & (loss_db <= _MAX_LOSS_DB)
    checks.all_entries(name, loss_db, good, f"a loss from 0 to {_MAX_LOSS_DB:g} dB")
    paths[:] = from_db(-loss_db)
