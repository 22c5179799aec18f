import csv

import numpy as np
import pytest
from samples import python, refusal

from d2denv import Scenario
from d2denv.baselines.figures import main
from d2denv.baselines.paper.charts import mean_frontier
from d2denv.baselines.paper.experiments import FIGURES
from d2denv.baselines.paper.points import Point, Sweep
from d2denv.console.workers import Workers

PAPER = "Paper (CPC removal)"


@pytest.fixture
def curves(tmp_path):
    def measure(figure, share, panel=0):
        series = (
            FIGURES[figure](Sweep(tmp_path, Workers(), phases_share=share)).panels[panel].series
        )
        return {label: {point.x: point.y for point in points} for label, points in series.items()}

    return measure


@pytest.mark.slow
def test_figure_3_peaks_where_the_paper_says(curves):
    points = {
        (label, km): served
        for label, curve in curves(3, 0.1).items()
        for km, served in curve.items()
    }
    label, km = max(points, key=points.get)
    assert label == r"$\gamma_c$ = 1.5"
    assert 0.25 <= km <= 0.4


@pytest.mark.slow
def test_figure_4_the_best_distance_falls(curves):
    best_km = curves(4, 0.05)[PAPER]
    assert best_km[100] > best_km[200] >= best_km[300]


@pytest.mark.slow
def test_figure_5_the_best_caching_exponent_rises(curves):
    best = curves(5, 0.05)[PAPER]
    assert best[0.2] < best[0.8] < best[1.4]


def test_figure_6_the_optimum_leads(curves):
    best, *others = curves(6, 0.05).values()
    for other in others:
        assert all(best[users] >= other[users] for users in best)
        assert best[300] > other[300] + 0.3


def test_figure_7_algorithm_3_is_optimal_and_gains_40_percent(curves):
    ours, convex, minimum = curves(7, 0.06).values()
    assert list(ours.values()) == pytest.approx(list(convex.values()), rel=1e-6)
    assert all(ours[db] > 1.4 * minimum[db] for db in range(0, 21, 4))


def test_figure_8_trades_links_for_throughput(curves):
    links, throughput = (curves(8, 0.1, panel)[PAPER] for panel in (0, 1))
    assert links[0] > links[10] > links[20] > links[30]
    assert throughput[0] < throughput[10] < throughput[20] < throughput[30]


def test_the_mean_frontier_by_hand():
    frontier = mean_frontier(np.array([[0, 10, 12, 3], [0, 8, 6, -np.inf]]))
    assert [(point.x, point.y) for point in frontier] == [
        (0, 0),
        (0.5, 5),
        (1, 9),
        (1.5, 10),
        (2, 9),
        (2.5, 4.5),
    ]


def test_a_sweep_reuses_its_own_points_only(tmp_path, monkeypatch):
    measured, measure = [], Point.__call__
    monkeypatch.setattr(
        Point, "__call__", lambda point: (measured.append(point), measure(point))[1]
    )
    first = Point("cpc_removal", Scenario(), 3, 0)
    others = [
        Point("cpc_removal", Scenario(), 3, 1),
        Point("cpc_removal", Scenario(num_files=9), 3, 0),
        Point("cpc_removal", Scenario(), 4, 0),
        Point("cpc_removal", Scenario(), 3, 0, {"cs_db": 9}),
    ]
    [before] = Sweep(tmp_path, Workers()).measure([first], "")
    [kept] = tmp_path.iterdir()
    after, *_ = Sweep(tmp_path, Workers()).measure([first, *others], "")
    assert measured == [first, *others]
    np.testing.assert_array_equal(before["throughput"], after["throughput"])
    kept.write_bytes(kept.read_bytes()[:50])
    Sweep(tmp_path, Workers()).measure([first, *others], "")
    assert measured == [first, *others, first]


@pytest.mark.slow
def test_the_real_command(tmp_path):
    done = python("baselines/figures.py", "--out", tmp_path, "--quick", "--figure", 9, 10, 11, 12)
    assert done.returncode == 0, done.stderr
    assert {path.name for path in tmp_path.glob("figure_*")} == {
        f"figure_{n}.{suffix}" for n in (9, 10, 11, 12) for suffix in ("png", "pdf", "csv")
    }
    with (tmp_path / "figure_12.csv").open() as file:
        rows = list(csv.DictReader(file))
    frontier = np.array(
        [(row["x"], row["y"]) for row in rows if row["series"] == "exact frontier"], float
    )
    assert {"ppo", "greedy"} <= {row["series"] for row in rows}
    assert all(float(row["y"]) <= np.interp(float(row["x"]), *frontier.T) + 1e-3 for row in rows)


def test_an_unknown_figure(capsys):
    assert "figure must be a whole number from 3 to 12" in refusal(main, capsys, "--figure", 2)
