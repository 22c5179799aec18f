"""Compare schedulers: `python baselines/evaluate.py`, or `d2denv-evaluate`."""

import contextlib
import dataclasses
import functools
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import tyro

from d2denv.agents import ScoreWarning
from d2denv.baselines.evaluation import Evaluation, SweepResult
from d2denv.baselines.evaluation.comparison import DEFAULT_TIME_LIMIT_S, plan_evaluation, run_plan
from d2denv.baselines.evaluation.own_agents import agents_from_flags
from d2denv.baselines.evaluation.planning import Plan
from d2denv.baselines.evaluation.plots import plot_episode, plot_evaluation, plot_sweep, plot_times
from d2denv.baselines.evaluation.sweeping import SweepPlan
from d2denv.baselines.evaluation.tables import evaluation_table, headline_names, sweep_tables
from d2denv.baselines.evaluation.tasks import TASKS
from d2denv.baselines.evaluation.workers import Workers
from d2denv.baselines.search.warm_up import compiling_searches
from d2denv.console.cli import ScenarioFlags, Words, flat, run_command, with_scenario_flags
from d2denv.console.outputs import TableOutputs, deliver
from d2denv.console.problem_flags import ProblemFlags, warnings_as_lines
from d2denv.readers.layouts import reader_name
from d2denv.registration import ONE_STEP_ID
from d2denv.scenario import Scenario
from d2denv.seeds import evaluation_seeds
from d2denv.support import checks
from d2denv.support.text import printable

Result = Evaluation | SweepResult


@dataclass(frozen=True)
class Arguments:
    """Play schedulers on the same seeded phases, and print their scores."""

    env: str = ONE_STEP_ID
    """D2DCache-v0, D2DPairs-v0 or D2DCachePlacement-v0. Each has its own flags: add --help."""
    episodes: int | None = None
    """Episodes that every scheduler plays. By default 200 (20 for placement), or all of
    --problems."""
    seed: int = 0
    """Picks the episodes; two seeds share none."""
    schedulers: Words = field(default_factory=list)
    """Rows of the table, by name. By default every baseline and the shipped agents."""
    agent: Words = field(default_factory=list)
    """More rows, as SOURCE or LABEL=SOURCE: a run's folder, a weights file, an SB3 zip (runs
    code), or a scheduler as module:function."""
    policy: Words = field(default_factory=list)
    """More rows, as module:function or LABEL=module:function: from an observation to an action."""
    wrapper: Words = field(default_factory=list)
    """The wrappers that zips and policies were trained with, innermost first, as module:function.
    LABEL=module:function is for that row alone."""
    vec_normalize: Words = field(default_factory=list)
    """The saved VecNormalize of a zip, as PATH or LABEL=PATH, if it is not beside it."""
    policy_env: Words = field(default_factory=list)
    """The environment of a --policy, as ID or LABEL=ID, if it is D2DCacheSequential-v0."""
    free_power: bool = False
    """Add free_power and wmmse, which choose their own powers."""
    against: str | None = None
    """Add each row's paired lead over this row, with its interval and p-value."""
    all: bool = False
    """Print every row, and download times. Saved results always have them."""
    sweep: Annotated[tuple[str, ...], tyro.conf.arg(metavar="KEYWORD VALUE [VALUE ...]")] = ()
    """Evaluate at each of these values of a scenario's keyword."""
    sweep_folder: Path = Path("sweeps")
    """Keeps a sweep's finished values, so that a stopped run goes on, and its curves."""
    channels: int = 1
    """Channels, each filled from the links that the ones before left over."""
    time_limit_s: float = DEFAULT_TIME_LIMIT_S
    """The most time that a search may take on one phase."""
    tuning_episodes: int | None = None
    """Other episodes, on which the _tuned rows choose their settings. By default 30 to 100 (20 for
    placement)."""
    jobs: int = 1
    """Processes; -1 uses every core."""
    dask: str | None = None
    """Run on the dask.distributed cluster with this scheduler address."""
    stored: Annotated[ProblemFlags, tyro.conf.OmitArgPrefixes] = field(default_factory=ProblemFlags)
    outputs: Annotated[TableOutputs, tyro.conf.OmitArgPrefixes] = field(
        default_factory=TableOutputs
    )
    scenario: ScenarioFlags = field(default_factory=Scenario)


def run(arguments: Arguments) -> None:
    """Evaluate, save and print. Whatever stops the run, what it has finished is saved first."""
    with compiling_searches():
        with warnings_as_lines():
            measure = _prepare(arguments)
        try:
            with warnings.catch_warnings(action="ignore", category=ScoreWarning):
                result = measure()  # the table's notes say the same
        except (Exception, KeyboardInterrupt) as stop:
            if getattr(stop, "evaluation", None) is not None:
                _report(arguments, stop.evaluation)  # type: ignore[union-attr]
            raise
    _report(arguments, result)
    if any(evaluation.failures for evaluation in _evaluations(result)):
        sys.exit(1)


def _prepare(arguments: Arguments) -> Callable[[], Result]:
    """Check every flag and load every agent. Returns the work."""
    own = (arguments.agent, arguments.policy, arguments.wrapper)
    with warnings_as_lines("warning"):
        agents = agents_from_flags(
            *map(flat, (*own, arguments.vec_normalize, arguments.policy_env))
        )
    names = [name for word in flat(arguments.schedulers) for name in word.split(",") if name]
    passed_on = ("episodes", "seed", "channels", "time_limit_s", "tuning_episodes", "free_power")
    options = {name: getattr(arguments, name) for name in passed_on}
    options |= {"schedulers": names or None, "agents": agents, "on_error": "record"}
    options["problems"] = problems = arguments.stored.open(arguments.scenario)
    for path in filter(None, vars(arguments.outputs).values()):
        if problems is not None and path.resolve() == problems.path.resolve():
            raise ValueError(f"{path} is the file of problems, and would be overwritten")
    measure: Callable[[], Result]
    if arguments.sweep:
        keyword, values = arguments.sweep[0].replace("-", "_"), map(_value, arguments.sweep[1:])
        folder = arguments.sweep_folder / "points"
        sweep = SweepPlan(keyword, values, arguments.scenario, folder, **options)
        plans = sweep.plans
        measure = functools.partial(sweep.run, arguments.jobs, arguments.dask, progress=True)
    else:
        plans = [plan_evaluation(options | {"scenario": arguments.scenario})]
        measure = functools.partial(_evaluate, plans[0], arguments)
    if arguments.against is not None:
        rows = {one.name: None for plan in plans for one in plan.job.methods}
        checks.known_names("row for --against", [arguments.against], rows)
    return measure


def _evaluate(plan: Plan, arguments: Arguments) -> Evaluation:
    with Workers(arguments.jobs, arguments.dask, progress=True) as workers:
        return run_plan(plan, workers)


def _value(word: str) -> Any:
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(word)
    return None if word.lower() == "none" else word


def _evaluations(result: Result) -> list[Evaluation]:
    return result.evaluations if isinstance(result, SweepResult) else [result]


def _report(arguments: Arguments, result: Result) -> None:
    outputs, against, evaluations = arguments.outputs, arguments.against, _evaluations(result)
    names = {row.name for one in evaluations for row in one.rows}
    short = names if arguments.schedulers else set().union(*map(headline_names, evaluations))
    shown = None if arguments.all else short | (names & {against})
    plot: Callable[[Path], None]
    if isinstance(result, SweepResult):
        tables = sweep_tables(result, shown, against)
        plot = functools.partial(plot_sweep, result, shown)
        curve = outputs.plot or arguments.sweep_folder / f"{result.keyword}.png"
        outputs, hints = dataclasses.replace(outputs, plot=curve), [f"The curves are in {curve}."]
    else:
        tables, hints = [evaluation_table(result, shown, against)], []
        plot = functools.partial(plot_evaluation, result)
        if TASKS[result.env_id].has_dynamics:
            plot = functools.partial(plot_episode, result, shown)
            hints += ["--plot FILE draws the reward over the episode."] * (outputs.plot is None)
    if shown is not None and names - shown:
        hints.append(f"--all prints {len(names - shown)} more rows; saved results have them all.")
    plots = {"plot": plot, "plot_time": functools.partial(plot_times, result, shown)}
    try:
        deliver(outputs, tables, result.save_json, result.save_csv, plots, hints)
    finally:
        for evaluation in evaluations:
            _print_failures(evaluation)


def _print_failures(evaluation: Evaluation) -> None:
    defaults = type(evaluation.scenario)().record()
    changed = {k: v for k, v in evaluation.scenario.record().items() if v != defaults[k]}
    keywords = "".join(f", {name}={value!r}" for name, value in changed.items())
    for failure in evaluation.failures:
        steps = f"; then {failure.phase} steps" if failure.phase else ""
        lines = [
            f"\n{failure.name} failed:",
            *failure.traceback.splitlines(),
            "To meet that phase again:",
            f'  env = gym.make("d2denv:{evaluation.env_id}"{keywords})',
            f"  env.reset(seed={failure.seed}{_problem_option(evaluation, failure.seed)}){steps}",
        ]
        print(*map(printable, "\n".join(lines).split("\n")), sep="\n", file=sys.stderr)


def _problem_option(evaluation: Evaluation, seed: int) -> str:
    if evaluation.problems is None:
        return ""
    path, options = evaluation.problems["path"], evaluation.problems["options"]
    index = range(*evaluation.problems["indices"])[seed - evaluation_seeds(evaluation.seed, 1)[0]]
    named = "".join(f", {name}={value!r}" for name, value in options.items())
    reader = reader_name(evaluation.scenario)
    problems = f"d2denv.readers.{reader}({path!r}, env.unwrapped.scenario{named})"
    return f', options={{"problem": {problems}[{index}]}}'


def _flags_by_env() -> dict[str, type[Arguments]]:
    return {env: with_scenario_flags(Arguments, task.scenario_type) for env, task in TASKS.items()}


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command.

    Args:
        argv: The flags, such as `["--episodes", "50"]`. By default, those of this process.

    Raises:
        SystemExit: With status 1 if a method failed, 2 for bad input, and 130 after Ctrl-C.
    """
    run_command("d2denv-evaluate", _flags_by_env, run, argv)


if __name__ == "__main__":
    main()
