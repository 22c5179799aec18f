"""A `LinkProblem` as a networkx graph."""

from typing import Protocol

import networkx as nx
import numpy as np

from ..support.arrays import Bools, Floats


class Problem(Protocol):
    """What the graphs read from a `LinkProblem`, whose module imports this one."""

    @property
    def gain(self) -> Floats: ...
    @property
    def inr(self) -> Floats: ...
    @property
    def conflicts(self) -> Bools: ...
    @property
    def weights(self) -> Floats: ...
    @property
    def is_weighted(self) -> bool: ...


def user_graph(problem: Problem) -> "nx.MultiDiGraph[int]":
    """Users as nodes. Link i is the edge from its transmitter to its receiver with key i."""
    graph: nx.MultiDiGraph[int] = nx.MultiDiGraph()
    for link, attributes in enumerate(_link_attributes(problem)):
        tx = int(attributes.pop("tx"))
        rx = int(attributes.pop("rx"))
        graph.add_edge(tx, rx, link, link=link, **attributes)
    return graph


def conflict_graph(problem: Problem) -> "nx.Graph[int]":
    """Links as nodes, joined where they share a user."""
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(enumerate(_link_attributes(problem)))
    graph.add_edges_from((i, j) for i, j in np.argwhere(np.triu(problem.conflicts)).tolist())
    return graph


def interference_graph(problem: Problem, min_inr: float) -> "nx.DiGraph[int]":
    """Links as nodes. Edge (i, j) means that they share a user, or that inr[i, j] > `min_inr`."""
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_nodes_from(enumerate(_link_attributes(problem)))
    inr = problem.inr
    conflicts = problem.conflicts
    joined = ((inr > min_inr) | conflicts) & ~np.eye(len(inr), dtype=np.bool_)
    columns = (*np.nonzero(joined), inr[joined], problem.gain[joined], conflicts[joined])
    graph.add_edges_from(
        (source, target, {"inr": ratio, "gain": gain, "conflict": conflict})
        for source, target, ratio, gain, conflict in zip(
            *(column.tolist() for column in columns), strict=True
        )
    )
    return graph


def _link_attributes(problem: Problem) -> list[dict[str, int | float]]:
    names = ("tx", "rx", "snr", "noise_w", "max_power_w", "min_sinr")
    columns = {name: getattr(problem, name).tolist() for name in names}
    columns["gain"] = problem.gain.diagonal().tolist()
    if problem.is_weighted:
        columns["weight"] = problem.weights.tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
