"""An observation as a graph whose nodes are links, for a graph network of your own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.spaces import GraphInstance
from gymnasium.vector import VectorEnv

from ..core.spaces import Observation
from ..kernels.observe import DB_PER_UNIT, IN_USE, LINK_FEATURES, MIN_SINR, SNR
from ..model.registry import env_record, load
from ..model.scenario import BaseScenario
from ..support import checks
from ..support.arrays import Bools, Floats32
from .conversions import Converting, Env, Space

_BOUND = 10.0
# The observation has ratios in units of 100 dB, and the graph in units of 20 dB.
_SCALE = DB_PER_UNIT / 20.0
_TYPICAL_SNR = 60.0 / 20.0


class GraphView(ABC):
    """A task's part of the graph wrappers: the features of the nodes and of the edges.

    An `EnvRecord` names the class as its `graph_view`. The class is called with the scenario and
    the observation space of one environment, and raises a ValueError if it cannot serve them.
    """

    node_features: tuple[str, ...]
    """The names of a node's F features."""
    edge_features: tuple[str, ...]
    """The names of an edge's E features."""
    max_nodes: int
    """N, the number of nodes with the padding."""

    @abstractmethod
    def arrays(self, observations: Observation) -> tuple[Floats32, Floats32, Bools]:
        """Turn B observations into new arrays, with features of about -2 to 2.

        The wrappers clip the features, and set those of the padding and of self-loops to 0.

        Args:
            observations: Each entry has one row for each observation.

        Returns:
            The nodes, (B, N, F); the edges from node i to node j, (B, N, N, E); and the mask of the
            nodes that exist, (B, N).
        """


class LinkGraphView(GraphView):
    """The view of every environment whose observation has `csi`, `conflicts` and `links`.

    A node has these features, where ratios are in dB and at full power.

    - `snr`: (the link's SNR - 60) / 20.
    - `relative_snr`: (its SNR - the mean SNR of the phase's links) / 10.
    - `min_sinr`: its minimum SINR / 20, and at least -1.
    - Those of `weights`, `admitted`, `allowed` and `levels` that the observation has. `levels` is
      in units of 20 dB. `D2DPairsFair-v0` then adds ln(1 + `rates`) and `time_left`.

    The edge from link i to link j has these features.

    - `interference`: the ratio of i's interference at j's receiver to j's own signal, divided by
      20. So 100 ** interference is the linear ratio.
    - `reverse_interference`: that of the edge from j to i.
    - `conflict`: 1 if the links share a user, and otherwise 0.

    Positions and cache hits are left out, because the reward does not depend on them.

    Args:
        scenario: The environment's scenario.
        space: The observation space of one environment.

    Raises:
        ValueError: The observation lacks an entry, or has one that this view would lose.
    """

    edge_features = ("interference", "reverse_interference", "conflict")
    further_entries: ClassVar[Mapping[str, Callable[[Floats32], Floats32]]] = {
        "weights": lambda weights: weights,
        "admitted": lambda admitted: admitted,
        "allowed": lambda allowed: allowed,
        "levels": lambda common_sinrs: _SCALE * common_sinrs,
    }
    """How to scale each entry that becomes one more node feature, if the observation has it."""

    def __init__(self, scenario: BaseScenario, space: Space) -> None:
        entries = space.spaces if isinstance(space, spaces.Dict) else {}
        needed = {"csi", "conflicts", "links"}
        if not needed <= set(entries) <= {*needed, "cache_hits", *self.further_entries}:
            raise ValueError(
                "a graph of links needs the unchanged observation of an environment that schedules "
                f"links; this {scenario.env_id} has {', '.join(entries) or type(space).__name__}"
            )
        self._further = [name for name in self.further_entries if name in entries]
        self.node_features = ("snr", "relative_snr", "min_sinr", *self._further)
        self.max_nodes = spaces.flatdim(entries["links"]) // LINK_FEATURES

    def arrays(self, observations: Observation) -> tuple[Floats32, Floats32, Bools]:
        slots = self.max_nodes
        links = observations["links"].reshape(-1, slots, LINK_FEATURES)
        in_use = links[:, :, IN_USE]
        snr = _SCALE * links[:, :, SNR]
        mean_snr = snr.sum(1, keepdims=True) / np.maximum(in_use.sum(1, keepdims=True), 1.0)
        columns = [
            snr - _TYPICAL_SNR,
            2.0 * (snr - mean_snr),
            np.maximum(_SCALE * links[:, :, MIN_SINR], -1.0),
            *(self.further_entries[name](observations[name]) for name in self._further),
        ]
        nodes = np.stack(np.broadcast_arrays(*columns), 2, dtype=np.float32)
        interference = _SCALE * observations["csi"].reshape(-1, slots, slots) - snr[:, None]
        conflicts = observations["conflicts"].reshape(-1, slots, slots)
        edges = np.stack((interference, interference.mT, conflicts), 3, dtype=np.float32)
        return nodes, edges, in_use == 1.0


class _GraphConverting(Converting):
    converts = "observation_space"

    @classmethod
    def describe(cls, env: Env | VectorEnv[Any, Any, Any], space: Space) -> GraphView:
        unwrapped: Any = env.unwrapped
        try:
            is_vector = isinstance(env, VectorEnv)
            scenario = unwrapped.get_attr("scenario")[0] if is_vector else unwrapped.scenario
        except AttributeError:
            raise checks.bad_value("env", env, "an environment of d2denv") from None
        view: GraphView = load(env_record(scenario).graph_view)(scenario, space)
        return view


class PaddedGraphObservation(_GraphConverting):
    """Gives the observation as a graph in arrays of a fixed shape, which stack into a batch.

    The observation is a dict. With N slots, `nodes` is (N, F), `edges` is (N, N, E), and `mask` is
    (N,) with 1 for each slot in use. Node i is slot i, and `edges[i, j]` goes from i to j. The
    features of unused slots and of `edges[i, i]` are 0. The action does not change.
    `LinkGraphView` defines the features of the environments that schedule links.

    Args:
        env: A single or a vector environment.

    Raises:
        ValueError: Its task has no such graph, or a wrapper has changed its observation.

    Examples:
        >>> import gymnasium as gym
        >>> from d2denv.wrappers import PaddedGraphObservation
        >>> envs = PaddedGraphObservation(gym.make_vec("D2DPairs-v0", num_envs=8, num_links=5))
        >>> graphs, info = envs.reset(seed=0)
        >>> graphs["nodes"].shape, graphs["edges"].shape, graphs["mask"].shape
        ((8, 5, 3), (8, 5, 5, 3), (8, 5))
    """

    @classmethod
    def space_for(cls, inner: GraphView) -> Space:
        slots = inner.max_nodes
        return spaces.Dict(
            edges=_box(slots, slots, len(inner.edge_features)),
            mask=spaces.MultiBinary(slots),
            nodes=_box(slots, len(inner.node_features)),
        )

    @staticmethod
    def to_observation(inner: GraphView, observation: Observation) -> Observation:
        if next(iter(observation.values())).ndim == 1:
            batch = {name: array[None] for name, array in observation.items()}
            return {name: array[0] for name, array in _padded(inner, batch).items()}
        return _padded(inner, observation)


class GraphObservation(_GraphConverting):
    """Gives the observation as a `GraphInstance` of Gymnasium's `Graph` space, without padding.

    For n links, `nodes` is (n, F), `edges` is (n (n - 1), E), and each row of `edge_links` holds an
    edge's source and target. The features are those of `PaddedGraphObservation`. A vector
    environment gives a tuple of graphs. The action does not change, so pad one value per node with
    `env.unwrapped.to_action`.

    Args:
        env: A single or a vector environment.

    Raises:
        ValueError: Its task has no such graph, or a wrapper has changed its observation.

    Examples:
        >>> import gymnasium as gym
        >>> from d2denv.wrappers import GraphObservation
        >>> graph, info = GraphObservation(gym.make("D2DPairs-v0", num_links=5)).reset(seed=0)
        >>> graph.nodes.shape, graph.edges.shape, graph.edge_links.shape
        ((5, 3), (20, 3), (20, 2))
    """

    @classmethod
    def space_for(cls, inner: GraphView) -> Space:
        return spaces.Graph(_box(len(inner.node_features)), _box(len(inner.edge_features)))

    @staticmethod
    def to_observation(inner: GraphView, observation: Observation) -> object:
        padded = PaddedGraphObservation.to_observation(inner, observation)
        arrays = padded["nodes"], padded["edges"], padded["mask"]
        return _unpadded(*arrays) if padded["mask"].ndim == 1 else tuple(map(_unpadded, *arrays))


def _box(*shape: int) -> spaces.Box:
    return spaces.Box(-_BOUND, _BOUND, shape, np.float32)


def _padded(view: GraphView, observations: Observation) -> Observation:
    nodes, edges, mask = view.arrays(observations)
    is_edge = mask[:, :, None] & mask[:, None] & ~np.eye(view.max_nodes, dtype=np.bool_)
    for features, exists in ((nodes, mask), (edges, is_edge)):
        features.clip(-_BOUND, _BOUND, out=features)
        features *= exists[..., None]
    return {"edges": edges, "mask": mask.astype(np.int8), "nodes": nodes}


def _unpadded(nodes: Floats32, edges: Floats32, mask: Bools) -> GraphInstance:
    (slots,) = mask.nonzero()
    ends = np.argwhere(~np.eye(len(slots), dtype=np.bool_))
    return GraphInstance(nodes[slots], edges[slots[ends[:, 0]], slots[ends[:, 1]]], ends)
