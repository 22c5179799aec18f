"""Write docs/leaderboard.md from the stored results, after adding or refreshing some if asked.

The results are in the folder `leaderboard` of each task's baselines. BENCHMARK.json holds the rows
of d2denv's own baselines and agents, which can be run again. BENCHMARK.LABEL.json holds the rows of
a result that someone has sent.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tyro

from d2denv.baselines.evaluation import Evaluation, evaluate, load_evaluation
from d2denv.baselines.evaluation.table_text import columns_of, mean_text
from d2denv.baselines.tasks import built_in_folder, task_of
from d2denv.core.benchmark import Declaration, declarations, read_arrays
from d2denv.support import checks
from d2denv.support.files import write_json, write_text

FORMAT_VERSION = 1
PAGE = Path(__file__).parents[1] / "docs" / "leaderboard.md"
Stored = dict[str, Any]

_TIME_LIMIT_S = 60.0
_HEAD = """\
<!-- tools/leaderboard.py writes this page. -->
# Leaderboard

Every row was scored on all instances of [a benchmark](benchmarks.md); that page says how to add a
row. ± is half of a 95% interval. It covers the instances, and the training seeds if there are
several, and is "?" where it would be [too narrow](evaluation.md#reading-the-table). The instances
differ much more than the best rows do, so compare rows by their percentages. A decision time is a
median on one core of [our machine](performance.md), unless the row names another.
**† marks a method that knows more than the agents.**
"""


@dataclass(frozen=True)
class Arguments:
    """Write the leaderboard."""

    add: Path | None = None
    """First add the agents of this file, which evaluate.py --benchmark NAME --json has saved."""
    machine: str | None = None
    """With --add, the processor on which the decisions were timed."""
    run: tuple[str, ...] = ()
    """First score d2denv's own rows: a benchmark's name, and then baselines or shipped agents."""
    refresh: bool = False
    """First score all of d2denv's own rows again. Keep the machine idle, as they are timed."""
    note: tuple[str, ...] = ()
    """ROW=TEXT. Every agent needs one, which says how it was trained."""


def folder_of(declared: Declaration) -> Path:
    """Return the folder of a benchmark's results."""
    folder = built_in_folder(task_of(declared.env_id))
    assert folder is not None  # only the built-in tasks are registered here
    return folder / "leaderboard"


def stored_rows(evaluation: Evaluation, notes: dict[str, str]) -> list[Stored]:
    """Return what the page needs of each row. The rewards of the episodes would be too large."""
    rows = []
    for row in evaluation.rows:
        if row.caveats:
            raise ValueError(f"the score of {row.name} is in doubt: {row.caveats[0]}")
        if row.training_seeds and row.name not in notes:
            raise ValueError(f"say how {row.name} was trained, with --note '{row.name}=TEXT'")
        score, score_ci = row.measure(columns_of(evaluation)[0].key)
        percent_ci = row.percent_of_reference_ci if row.is_percent_ci_reliable else None
        rows.append(
            {
                "name": row.name,
                "score": score,
                "score_ci": score_ci,
                "percent_ci": percent_ci,
                "decision_time_s": row.decision_time_s,
                "training_seeds": row.training_seeds,
                "note": notes.get(row.name, ""),
                "is_outside_training": row.outside_training is not None,
                "d2denv_version": evaluation.to_dict()["versions"]["d2denv"],
            }
        )
    return rows


def run(declared: Declaration, names: Sequence[str], notes: dict[str, str]) -> None:
    """Score these rows of d2denv's own, or with no names all that are stored, and store them."""
    path = folder_of(declared) / f"{declared.name}.json"
    rows = {row["name"]: row for row in _read(path, declared)["rows"]} if path.exists() else {}
    notes = {name: row["note"] for name, row in rows.items() if row["note"]} | notes
    names = list(names or rows)
    result = evaluate(benchmark=declared.name, schedulers=names, time_limit_s=_TIME_LIMIT_S)
    rows |= {row["name"]: row for row in stored_rows(result, notes)}
    _write(path, declared, list(rows.values()))
    if result.benchmark and result.benchmark["better_solutions"]:
        print(f"{declared.name}: a row has beaten a best value; take it in with make_benchmark.py")


def add(path: Path, notes: dict[str, str], machine: str | None) -> None:
    """Store the rows of a user's saved result, except for d2denv's own."""
    result = load_evaluation(path)
    if result.benchmark is None or result.partial:
        raise ValueError(f"{path} is not the result of a whole run of evaluate.py --benchmark")
    checks.known_names("benchmark", [result.benchmark["name"]], declarations())
    declared = declarations()[result.benchmark["name"]]
    _check_checksum(path, result.benchmark["checksum"], declared)
    ours = folder_of(declared) / f"{declared.name}.json"
    known = {*task_of(declared.env_id).baselines(declared.scenario, None)}
    known |= {row["name"] for row in _read(ours, declared)["rows"]} if ours.exists() else set()
    result.rows[:] = [row for row in result.rows if row.name not in known]
    if not result.rows:
        raise ValueError(f"{path} has only rows with the names of d2denv's own")
    if machine is None and any(row.decision_time_s is not None for row in result.rows):
        raise ValueError("say on which processor the decisions were timed, with --machine")
    for row in stored_rows(result, notes):
        label = re.sub(r"[^\w-]+", "_", row["name"])
        _write(ours.with_suffix(f".{label}.json"), declared, [row | {"machine": machine}])


def _write(path: Path, declared: Declaration, rows: list[Stored]) -> None:
    write_json(
        path, {"format_version": FORMAT_VERSION, "checksum": declared.checksum, "rows": rows}
    )


def _read(path: Path, declared: Declaration) -> Stored:
    stored: Stored = json.loads(path.read_bytes())
    checks.whole_number(f"format_version of {path}", stored["format_version"], 1, FORMAT_VERSION)
    _check_checksum(path, stored["checksum"], declared)
    return stored


def _check_checksum(path: Path, checksum: str, declared: Declaration) -> None:
    if checksum != declared.checksum:
        raise ValueError(f"{path} is not for the published instances of {declared.name}")


def section(declared: Declaration) -> str:
    """Return a benchmark's part of the page. The percentages are of today's best values."""
    arrays = read_arrays(declared.path.with_suffix(".npz"))
    best = float(arrays["best_values"].mean())
    task = task_of(declared.env_id)
    column = (task.scenario_columns(declared.scenario) + task.columns)[0]
    reference = "optimum" if arrays["proven"].all() else "best known"
    summary = f"The mean {reference} is {mean_text(best, style=column.style)}"
    if not arrays["proven"].all():
        summary += f", and the mean bound is {100.0 * arrays['bounds'].mean() / best:,.5g}% of that"
    lines = [
        f"## {declared.name}\n",
        f"{declared.description}. {summary}. {declared.best_values_note}\n",
        f"| Method | {column.label} | % of the {reference} | Decision (ms) | Training, and notes |",
        "|---|---|---|---|---|",
    ]
    paths = sorted(folder_of(declared).glob(f"{declared.name}.*json"))
    rows = [row for path in paths for row in _read(path, declared)["rows"]]
    for row in sorted(rows, key=lambda row: (-round(row["score"] / best, 9), row["name"])):
        percent = mean_text(100.0 * row["score"] / best, row["percent_ci"])
        percent += " ± ?" * (row["percent_ci"] is None and row["score"] < best * (1.0 - 1e-9))
        time_s, seeds = row["decision_time_s"], row["training_seeds"]
        notes = [
            row["note"],
            seeds and f"{seeds} seed{'s' * (seeds > 1)}",
            row["is_outside_training"] and "not trained on this scenario",
            time_s is not None and row.get("machine") and f"timed on {row['machine']}",
        ]
        cells = [
            f"`{row['name']}`",
            mean_text(row["score"], row["score_ci"], column.style),
            percent,
            "-" if time_s is None else f"{float(f'{1e3 * time_s:.2g}'):g}",
            "; ".join(note for note in notes if note),
        ]
        lines.append(f"| {' | '.join(cell.replace('|', '/') for cell in cells)} |")
    return "\n".join(lines) + "\n"


def page() -> str:
    """Return the text of the leaderboard."""
    return "\n".join([_HEAD, *map(section, declarations().values())])


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    arguments = tyro.cli(Arguments, args=argv)
    notes = {name: text for name, _, text in (one.partition("=") for one in arguments.note) if text}
    known = declarations()
    if arguments.add is not None:
        add(arguments.add, notes, arguments.machine)
    if arguments.run:
        checks.known_names("benchmark", arguments.run[:1], known)
        run(known[arguments.run[0]], arguments.run[1:], notes)
    for declared in known.values() if arguments.refresh else ():
        run(declared, (), notes)
    write_text(PAGE, page())


if __name__ == "__main__":
    try:
        main()
    except ValueError as error:
        raise SystemExit(f"error: {error}") from None
