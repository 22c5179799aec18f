"""Figures 3 to 11 with the paper's settings, and our Figure 12."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from d2denv.model.scenario import Scenario

from ..cache.task import default_agents, scheduling_baselines
from ..scheduling.cpc_removal import PAPER_CS_DB
from .charts import Chart, Estimate, Panel, best_setting_at, mean_at, mean_frontier
from .points import Point, Samples, Sweep

USERS = tuple(PAPER_CS_DB)
TABLE_I_CS_DB = {0: 5, 4: 8, 8: 12, 12: 16, 16: 20, 20: 24, 24: 26, 28: 28, 32: 32, 36: 36, 40: 40}

_LABELS = {
    "links_served": "Links served, $k_D$",
    "users_served": "Self hits + links served, $k_S + k_D$",
    "throughput": "Throughput (bit/s/Hz)",
    "download_time_s": "Download time, total over users (s)",
    "time_saved_s": "Time saved against no caching (s)",
}
_USERS_LABEL = "Users, $K$"
_MIN_SINR_LABEL = "Minimum SINR $v_T$ (dB)"
_PAPER = "Paper (CPC removal)"

X = TypeVar("X")
Number = TypeVar("Number", bound=float)
Keywords = Mapping[str, object]
# What to measure at one x: the method, the scenario's keywords and the method's options.
Recipe = tuple[str, Keywords, dict[str, object]]
# For each curve's label, a function from x to the recipe.
Series = Mapping[str, Callable[[X], Recipe]]


def _measure(
    sweep: Sweep, name: str, xs: Sequence[X], series: Series[X], phases: int
) -> dict[str, list[Samples]]:
    """Measure every series at every x, and return each series' samples in the order of `xs`."""
    recipes = [recipe(x) for recipe in series.values() for x in xs]
    points = [
        Point(method, Scenario.from_keywords(**keywords), phases, sweep.seed, options)
        for method, keywords, options in recipes
    ]
    results = iter(sweep.measure(points, name))
    return {label: [next(results) for _ in xs] for label in series}


def _curves(
    sweep: Sweep,
    title: str,
    x_label: str,
    xs: Sequence[Number],
    series: Series[Number],
    metrics: Sequence[str],
) -> Chart:
    """Make a chart with one panel for each metric, and one curve for each series."""
    phases = sweep.phases(2000)
    measured = _measure(sweep, title.partition(":")[0], xs, series, phases)
    panels = [
        Panel(
            x_label,
            _LABELS[metric],
            {
                label: [mean_at(x, one[metric]) for x, one in zip(xs, samples, strict=True)]
                for label, samples in measured.items()
            },
        )
        for metric in metrics
    ]
    return Chart(title, panels, phases, sweep.seed)


def _best_settings(
    sweep: Sweep,
    title: str,
    labels: tuple[str, str],
    xs: Sequence[float],
    settings: Sequence[float],
    keywords: Callable[[float, float], Keywords],
) -> Chart:
    """Chart the setting that serves the most users at each x, for the paper and algorithm A."""
    phases = sweep.phases(1500)
    pairs = [(x, setting) for x in xs for setting in settings]
    series: Series[tuple[float, float]] = {
        _PAPER: lambda pair: ("cpc_removal", keywords(*pair), {}),
        "Algorithm A": lambda pair: ("algorithm_a", keywords(*pair), {}),
    }
    best = {}
    for label, samples in _measure(sweep, title.partition(":")[0], pairs, series, phases).items():
        served = iter(one["users_served"] for one in samples)
        best[label] = [best_setting_at(x, settings, [next(served) for _ in settings]) for x in xs]
    return Chart(title, [Panel(*labels, best)], phases, sweep.seed)


def figure_3(sweep: Sweep) -> Chart:
    """Users served against the help distance, for several caching exponents."""

    def with_exponent(exponent: float) -> Callable[[float], Recipe]:
        keywords = {"num_users": 100, "caching_exponent": exponent}
        return lambda km: ("cpc_removal", keywords | {"help_distance_m": 1e3 * km}, {})

    series = {
        rf"$\gamma_c$ = {exponent}": with_exponent(exponent)
        for exponent in (0.5, 1.0, 1.5, 2.0, 2.5)
    }
    distances_km = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.33, 0.4, 0.5, 0.6, 0.8, 1.0)
    return _curves(
        sweep,
        "Fig. 3: help distance and caching (100 users)",
        "Help distance $r$ (km)",
        distances_km,
        series,
        ["users_served"],
    )


def figure_4(sweep: Sweep) -> Chart:
    """The best help distance against the number of users."""
    distances_km = [0.125, 1 / 7, 1 / 6, 0.2, 0.225, 0.25, 0.29, 1 / 3, 0.4, 0.5, 0.6]
    return _best_settings(
        sweep,
        "Fig. 4: the best help distance",
        (_USERS_LABEL, "Best $r$ (km)"),
        USERS,
        distances_km,
        lambda users, km: {"num_users": users, "help_distance_m": 1e3 * km},
    )


def figure_5(sweep: Sweep) -> Chart:
    """The best caching exponent against the request exponent, at Fig. 3's best distance."""
    fixed = {"num_users": 100, "help_distance_m": 1e3 / 3}
    return _best_settings(
        sweep,
        "Fig. 5: the best caching exponent (100 users, help distance 1/3 km)",
        (r"Request exponent $\gamma_r$", r"Best caching exponent $\gamma_c$"),
        (0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4),
        (0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 6.0),
        lambda request, caching: fixed | {"request_exponent": request, "caching_exponent": caching},
    )


def figure_6(sweep: Sweep) -> Chart:
    """Links served by the two removal rules and by the exhaustive search."""
    series: Series[int] = {
        "Most links (exact)": lambda users: ("max_links", {"num_users": users}, {}),
        _PAPER: lambda users: ("cpc_removal", {"num_users": users}, {}),
        "DCPC removal": lambda users: ("dcpc_removal", {"num_users": users}, {}),
    }
    chart = _curves(sweep, "Fig. 6: links served", _USERS_LABEL, USERS, series, ["links_served"])
    measured = _measure(sweep, "Fig. 6", USERS, series, chart.phases)
    most = [one["links_served"] for one in measured["Most links (exact)"]]
    gaps = {
        label: [
            mean_at(users, best - one["links_served"])
            for users, best, one in zip(USERS, most, samples, strict=True)
        ]
        for label, samples in measured.items()
    }
    chart.panels.append(Panel(_USERS_LABEL, "Links short of the most possible", gaps))
    return chart


def figure_7(sweep: Sweep) -> Chart:
    """Throughput with Algorithm 3, with a convex solver, and with minimum powers."""
    phases = sweep.phases(1000)
    min_sinrs_db = range(0, 41, 4)
    series: Series[int] = {
        "": lambda db: ("power_control", {"num_users": 100, "min_sinr_db": db}, {})
    }
    [samples] = _measure(sweep, "Fig. 7", min_sinrs_db, series, phases).values()
    names = {"Algorithm 3": "algorithm_3", "Convex solver": "convex", "Minimum powers": "minimum"}
    curves = {
        label: [mean_at(db, one[name]) for db, one in zip(min_sinrs_db, samples, strict=True)]
        for label, name in names.items()
    }
    panel = Panel(_MIN_SINR_LABEL, _LABELS["throughput"], curves)
    return Chart("Fig. 7: power allocation (100 users)", [panel], phases, sweep.seed)


def _information_theoretic_series(keywords: Callable[[X], Keywords]) -> Series[X]:
    """Try both ITIS and ITLinQ, because the paper does not say which it ran, or in which order."""
    return {
        "ITIS": lambda x: ("itis", keywords(x), {}),
        "ITIS, random order": lambda x: ("itis", keywords(x), {"priority": "random"}),
        "ITLinQ": lambda x: ("itlinq", keywords(x), {}),
        "ITLinQ, $M$ = 5 dB": lambda x: ("itlinq", keywords(x), {"margin_db": 5}),
        "Most links (exact)": lambda x: ("max_links", keywords(x), {}),
    }


def figure_8(sweep: Sweep) -> Chart:
    """Links and throughput against the scheduling coefficient."""
    series: Series[float] = {
        _PAPER: lambda db: ("cpc_removal", {"num_users": 100}, {"cs_db": db}),
        **_information_theoretic_series(lambda db: {"num_users": 100}),
    }
    coefficients_db = (0, 2.5, 5, 7.5, 10, 15, 20, 25, 30, 35, 40)
    return _curves(
        sweep,
        "Fig. 8: the scheduling coefficient (100 users)",
        "Scheduling coefficient $c_s$ (dB)",
        coefficients_db,
        series,
        ["links_served", "throughput"],
    )


def figure_9(sweep: Sweep) -> Chart:
    """Links and throughput against the minimum SINR, with Table I's coefficients."""

    def keywords(db: int) -> Keywords:
        return {"num_users": 100, "min_sinr_db": db}

    series: Series[int] = {
        _PAPER: lambda db: ("cpc_removal", keywords(db), {"cs_db": TABLE_I_CS_DB[db]}),
        **_information_theoretic_series(keywords),
    }
    return _curves(
        sweep,
        "Fig. 9: the minimum SINR (100 users, $c_s$ as the paper sets it)",
        _MIN_SINR_LABEL,
        list(TABLE_I_CS_DB),
        series,
        ["links_served", "throughput"],
    )


_CLUSTER_SERIES: Series[int] = {
    _PAPER: lambda users: ("cpc_removal", {"num_users": users}, {"cs_db": PAPER_CS_DB[users]}),
    "Algorithm A": lambda users: ("algorithm_a", {"num_users": users}, {}),
    "Algorithm B": lambda users: ("algorithm_b", {"num_users": users}, {}),
}


def figure_10(sweep: Sweep) -> Chart:
    """The paper's scheduler against the two cluster algorithms."""
    metrics = ["links_served", "users_served", "throughput"]
    return _curves(
        sweep,
        "Fig. 10: against one link per cluster",
        _USERS_LABEL,
        USERS,
        _CLUSTER_SERIES,
        metrics,
    )


def figure_11(sweep: Sweep) -> Chart:
    """The download times of the methods of Fig. 10."""
    return _curves(
        sweep,
        "Fig. 11: download time",
        _USERS_LABEL,
        USERS,
        _CLUSTER_SERIES,
        ["download_time_s", "time_saved_s"],
    )


def figure_12(sweep: Sweep) -> Chart:
    """Not in the paper: throughput against links served, with the exact frontier."""
    scenario = Scenario()
    phases = sweep.phases(1000)
    usual = [name for name, one in scheduling_baselines(scenario, None).items() if one.by_default]
    names = [*usual, *default_agents(scenario)]
    points = [Point("table_row", scenario, phases, sweep.seed, {"name": name}) for name in names]
    *rows, frontier = sweep.measure(
        [*points, Point("frontier", scenario, phases, sweep.seed)], "Fig. 12"
    )
    series = {"exact frontier": mean_frontier(frontier["throughput"])}
    for name, row in sorted(
        zip(names, rows, strict=True), key=lambda pair: -pair[1]["throughput"][0]
    ):
        links, links_half = row["links_served"].tolist()
        rate, rate_half = row["throughput"].tolist()
        series[name] = [Estimate(links, rate, rate - rate_half, rate + rate_half, links_half)]
    close_ups = (
        ("exhaustive", "local_search", "greedy", *default_agents(scenario)),
        ("admit_all", "cpc_removal", "dcpc_removal", "itlinq"),
    )
    panel = Panel(_LABELS["links_served"], _LABELS["throughput"], series, "scatter", close_ups)
    return Chart(
        "Fig. 12: throughput against links served (300 users)", [panel], phases, sweep.seed
    )


FIGURES = {
    3: figure_3,
    4: figure_4,
    5: figure_5,
    6: figure_6,
    7: figure_7,
    8: figure_8,
    9: figure_9,
    10: figure_10,
    11: figure_11,
    12: figure_12,
}
