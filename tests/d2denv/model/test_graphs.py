import networkx as nx
import numpy as np
import pytest
from samples import drawn_problems, from_inr_db

from d2denv import LinkProblem

# Users 0 and 1 send to each other, twice in one direction; 2 sends to 3.
PROBLEM = from_inr_db(
    [[30, 0, 5, 10], [1, 20, 2, -np.inf], [3, 4, 40, -10], [6, 7, 8, 50]],
    tx=[0, 1, 0, 2],
    rx=[1, 0, 1, 3],
)


def test_users_are_nodes_and_no_link_is_lost():
    graph = PROBLEM.to_networkx()
    assert sorted(graph.edges) == [(0, 1, 0), (0, 1, 2), (1, 0, 1), (2, 3, 3)]
    assert graph.edges[0, 1, 2] == pytest.approx(
        {"link": 2, "snr": 1e4, "gain": 1e4, "noise_w": 1, "max_power_w": 1, "min_sinr": 1}
    )


def test_the_graphs_over_links():
    assert sorted(PROBLEM.to_networkx("conflicts").edges) == [(0, 1), (0, 2), (1, 2)]
    graph = PROBLEM.to_networkx("interference")
    assert graph.edges[0, 3] == pytest.approx({"inr": 10, "gain": 10, "conflict": False})
    assert (graph.has_edge(3, 1), graph.has_edge(1, 3), graph.nodes[3]["tx"]) == (True, False, 2)
    loud = PROBLEM.to_networkx("interference", min_inr=6)
    assert [(i, j) for i, j, shared in loud.edges(data="conflict") if not shared] == [
        (0, 3),
        (3, 2),
    ]
    assert loud.edges[0, 1]["conflict"]


def test_a_drawn_phase_survives_a_file(tmp_path):
    [problem] = drawn_problems(1, num_users=600)
    nx.write_graphml(problem.to_networkx("interference"), tmp_path / "graph.xml")
    graph = nx.read_graphml(tmp_path / "graph.xml", node_type=int)
    snr = np.diag([snr for _, snr in graph.nodes(data="snr")])
    np.testing.assert_allclose(nx.to_numpy_array(graph, weight="inr") + snr, problem.inr)


def test_empty_and_bad_input():
    for kind in ("users", "conflicts", "interference"):
        assert len(LinkProblem([]).to_networkx(kind)) == 0
    with pytest.raises(ValueError, match="graph must be one of"):
        PROBLEM.to_networkx("links")
    with pytest.raises(ValueError, match="min_inr must be left out"):
        PROBLEM.to_networkx(min_inr=1)
