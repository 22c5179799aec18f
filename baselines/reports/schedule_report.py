"""The report of schedule.py: who sends to whom, and who is left to the base station."""

import math
from pathlib import Path
from typing import Any

from d2denv.console.tables import Table
from d2denv.core.env import D2DCacheEnv
from d2denv.core.spaces import Info
from d2denv.kernels.types import NO_FILE
from d2denv.model.network import Network, holds_own_request
from d2denv.model.power import weighted_rates
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import BaseScenario
from d2denv.support.files import write_csv

from ..core.methods import MAX_MIN_HINT
from ..core.task import Task
from ..evaluation.caveats import IGNORES_WEIGHTS

FORMAT_VERSION = 1

_CSV_COLUMNS = (
    "receiver",
    "source",
    "transmitter",
    "file",
    "link",
    "power_dbm",
    "sinr_db",
    "rate_bit_per_s",
    "format_version",
)


def describe_schedule(
    task: Task[BaseScenario], env: D2DCacheEnv, info: Info, scenario: BaseScenario
) -> dict[str, Any]:
    """Describe the outcome of the environment's current phase, as the JSON file holds it.

    Args:
        task: Says whether the users have caches, and which keywords are reported.
        env: Gives the links and the users.
        info: What the environment's `preview` gave for the scheduler's answer.
        scenario: The environment's keywords.
    """
    document = _describe_phase(
        env.problem, env.network if task.has_caches else None, info, scenario
    )
    if not task.has_caches:
        for key in ("own_cache", "base_station", "download_time_s"):
            del document[key]
    return document | {name: scenario.keywords()[name] for name in task.reported_keywords}


def _describe_phase(
    problem: LinkProblem, network: Network | None, info: Info, scenario: BaseScenario
) -> dict[str, object]:
    bandwidth_hz = scenario.delivery.bandwidth_hz

    # A bare matrix names no users, so the ends of link 3 are called "tx 3" and "rx 3".
    anonymous = (
        network is None
        and problem.tx.tolist() == [2 * i for i in range(len(problem))]
        and (problem.rx == problem.tx + 1).all()
    )

    def user_name(user: int) -> str:
        if network is not None and network.user_names:
            return network.user_names[user]
        return f"{'rx' if user % 2 else 'tx'} {user // 2}" if anonymous else str(user)

    def file_name(user: int) -> str | None:
        if network is None or network.file_names is None:
            return None
        return network.file_names[int(network.requested[user])]

    tx = problem.tx.tolist()
    rx = problem.rx.tolist()
    served = [link for link in range(len(problem)) if info["served"][link]]
    links = [
        {
            "link": link,
            "transmitter": user_name(tx[link]),
            "receiver": user_name(rx[link]),
            "file": file_name(rx[link]),
            "power_w": float(info["power_w"][link]),
            "power_dbm": 10.0 * math.log10(info["power_w"][link]) + 30.0,
            "sinr": float(info["sinr"][link]),
            "sinr_db": 10.0 * math.log10(info["sinr"][link]),
            "rate_bit_per_s": bandwidth_hz * math.log2(1.0 + info["sinr"][link]),
        }
        for link in served
    ]
    weighted = {}
    if problem.is_weighted:
        weights = problem.weights
        weighted["weighted_sum_rate"] = float(
            weighted_rates(weights, info["sinr"][: len(tx)]).sum()
        )
        for link, entry in zip(served, links, strict=True):
            entry["weight"] = float(weights[link])
    asking = set(rx)
    self_hits = set()
    if network is not None:
        asking = {user for user, file in enumerate(network.requested) if file != NO_FILE}
        self_hits = {user for user, holds in enumerate(holds_own_request(network)) if holds}
    unserved = asking - self_hits - {rx[link] for link in served}
    return {
        "format_version": FORMAT_VERSION,
        "throughput": info["throughput"],
        **weighted,
        "candidate_links": len(problem),
        **{
            name: info[name]
            for name in ("links_served", "links_removed", "links_overflowed", "download_time_s")
        },
        "links": links,
        "own_cache": [
            {"receiver": user_name(user), "file": file_name(user)} for user in sorted(self_hits)
        ],
        "base_station": [
            {"receiver": user_name(user), "file": file_name(user)} for user in sorted(unserved)
        ],
    }


def schedule_table(document: dict[str, Any]) -> Table:
    """Make the printed table from the document that the JSON file holds."""
    is_weighted = "weighted_sum_rate" in document
    lines = [
        [
            link["transmitter"],
            link["receiver"],
            link["file"] or "-",
            str(link["link"]),
            f"{link['power_dbm']:.2f}",
            f"{link['sinr_db']:.2f}",
            f"{link['rate_bit_per_s'] / 1e6:.3f}",
            *([f"{link['weight']:.4g}"] if is_weighted else []),
        ]
        for link in document["links"]
    ]
    notes = [f"Throughput: {document['throughput']:.4f} bit/s/Hz"]
    if is_weighted:
        notes = [
            f"Weighted sum rate: {document['weighted_sum_rate']:.6g}",
            f"{notes[0]}, unweighted",
        ]
    if document["ignored_weights"]:
        notes.append(f"{document['scheduler']} cannot use weights: {IGNORES_WEIGHTS}.")
        notes += [MAX_MIN_HINT] * (document["scenario"].get("power_control") == "max_min")
    if document.get("gap_db"):
        notes.append(f"The SINRs are divided by the gap of {document['gap_db']:g} dB.")
    if document["proven"] is False:
        notes.append("The time limit came before a proof: this is only the best set found.")
    if document["free_power"]:
        notes.append("The powers were free. They are not proven to be the best.")
    if document["links_removed"]:
        notes.append(
            f"The scheduler's set was infeasible; links removed: {document['links_removed']}"
        )
    for key, label in (
        ("own_cache", "From their own cache"),
        ("base_station", "Left to the base station"),
    ):
        if key in document:
            receivers = ", ".join(user["receiver"] for user in document[key])
            notes.append(f"{label}: {receivers or 'nobody'}")
    served = f"{len(lines)} of {document['candidate_links']}"
    title = f"{document['scheduler']} serves {served} candidate links"
    headers = ["From", "To", "File", "Link", "Power (dBm)", "SINR (dB)", "Rate (Mbit/s)"]
    headers += ["Weight"] * is_weighted
    return Table(title, headers, lines, notes, text_columns=3)


def save_schedule_csv(document: dict[str, Any], path: Path) -> None:
    """Write one line for each request. A weighted problem adds the column `weight`."""
    columns = _CSV_COLUMNS + ("weight",) * ("weighted_sum_rate" in document)
    rows = [
        {
            name: (entry | {"source": server, "format_version": FORMAT_VERSION}).get(name)
            for name in columns
        }
        for key, server in (
            ("links", "helper"),
            ("own_cache", "own_cache"),
            ("base_station", "base_station"),
        )
        for entry in document.get(key, ())
    ]
    write_csv(path, rows, columns)
