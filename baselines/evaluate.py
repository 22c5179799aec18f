"""Compare baselines and agents: `python baselines/evaluate.py`, or `d2denv-evaluate`."""

import contextlib
import dataclasses
import functools
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from d2denv.agents import ScoreWarning
from d2denv.baselines.core.task import Task
from d2denv.baselines.evaluation import Evaluation, Report, SweepResult
from d2denv.baselines.evaluation.agent_flags import AgentFlags
from d2denv.baselines.evaluation.answers import path_and_variable
from d2denv.baselines.evaluation.benchmarks import benchmarks_table, refuse_flags
from d2denv.baselines.evaluation.comparison import run_plan
from d2denv.baselines.evaluation.plan import DEFAULT_TIME_LIMIT_S, Plan, plan_evaluation
from d2denv.baselines.evaluation.results import evaluations_of
from d2denv.baselines.evaluation.sweeping import SweepPlan
from d2denv.baselines.evaluation.tables import never_in_short_table, short_table_names
from d2denv.baselines.evaluation.versions import functions_in
from d2denv.baselines.tasks import TASKS, built_in_folder
from d2denv.console.cli import ScenarioFlags, Words, flat, run_command, with_scenario_flags
from d2denv.console.outputs import Save, TableOutputs, deliver, give_up_stdout, is_closed_pipe
from d2denv.console.problem_flags import ProblemFlags, warnings_as_lines, with_node_gains
from d2denv.console.workers import Workers
from d2denv.model.node_gains import PendingPath
from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.model.seeds import evaluation_seeds
from d2denv.readers.networks.layouts import reader_name
from d2denv.support import checks
from d2denv.support.checks import printable

Result = Evaluation | SweepResult


@dataclass(frozen=True)
class Arguments:
    """Run baselines and agents on the same seeded episodes, and print their scores."""

    env: str = Scenario.env_id
    """An id such as D2DPairs-v0 or D2DPairsContinuous-v0, or your own as module:Id. Each has its
    own flags and defaults: add --help."""
    benchmark: str | None = None
    """Score all instances of this benchmark, against their stored best values."""
    list_benchmarks: bool = False
    """Print the benchmarks, and stop."""
    episodes: int | None = None  # `_flags_of` writes the help of this flag and --tuning-episodes
    seed: int = 0
    """Picks the episodes; two seeds share none."""
    schedulers: Words = field(default_factory=list)
    """The baselines and shipped agents to run, by name. By default, all that suit the scenario."""
    own: Annotated[AgentFlags, tyro.conf.OmitArgPrefixes] = field(default_factory=AgentFlags)
    free_power: bool = False
    """Add free_power and wmmse, which choose their own powers."""
    against: str | None = None
    """Add each method's paired lead over this method, with its interval and p-value."""
    all: bool = False
    """Print every method, and the download times. Saved results always have them."""
    sweep: Annotated[tuple[str, ...], tyro.conf.arg(metavar="KEYWORD VALUE [VALUE ...]")] = ()
    """Evaluate at each of these values of a scenario's keyword."""
    sweep_folder: Path = Path("sweeps")
    """Keeps a sweep's curves, and its finished values so that a stopped run can resume."""
    channels: int = 1
    """The number of channels. Each is filled from the links that are still unserved."""
    time_limit_s: float = DEFAULT_TIME_LIMIT_S
    """The longest that a search may take per phase, in seconds."""
    tuning_episodes: int | None = None
    jobs: int | None = None
    """The number of processes; -1 uses every core. By default up to four cores are used, but only
    one for a sweep or for your own code."""
    dask: str | None = None
    """Run on the dask.distributed cluster with this scheduler address."""
    stored: Annotated[ProblemFlags, tyro.conf.OmitArgPrefixes] = field(default_factory=ProblemFlags)
    outputs: Annotated[TableOutputs, tyro.conf.OmitArgPrefixes] = field(
        default_factory=TableOutputs
    )
    scenario: ScenarioFlags = field(default_factory=Scenario)


def run(arguments: Arguments) -> None:
    """Evaluate, save and print. Whatever stops the run, what it has finished is saved first."""
    if arguments.list_benchmarks:
        try:
            benchmarks_table().print()
        except OSError as error:
            if not is_closed_pipe(error):  # as in `--list-benchmarks | head`
                raise
            give_up_stdout()
        return
    with warnings_as_lines():
        measure, unseen = _prepare(arguments)
    try:
        with warnings.catch_warnings(action="ignore", category=ScoreWarning):
            result = measure()  # the table's notes say the same
    except (Exception, KeyboardInterrupt) as stop:
        if getattr(stop, "evaluation", None) is not None:
            _report(arguments, stop.evaluation, unseen)  # type: ignore[union-attr]
        raise
    _report(arguments, result, unseen)
    if any(evaluation.failures for evaluation in evaluations_of(result)):
        sys.exit(1)


def _prepare(arguments: Arguments) -> tuple[Callable[[], Result], set[str]]:
    """Check every flag and load every agent.

    Returns:
        A function that does the evaluation, and the baselines that no output will show.
    """
    with warnings_as_lines("warning"):
        agents = arguments.own.load()
    names = [name for word in flat(arguments.schedulers) for name in word.split(",") if name]
    passed_on = ("episodes", "seed", "channels", "time_limit_s", "tuning_episodes", "free_power")
    problems = arguments.stored.open(arguments.scenario)
    options = {name: getattr(arguments, name) for name in passed_on}
    options.update(schedulers=names or None, agents=agents, on_error="record", problems=problems)
    answers = options["answers"] = arguments.own.answer_files()
    answer_paths = [path_and_variable(one)[0].resolve() for one in flat(list(answers.values()))]
    for path in filter(None, vars(arguments.outputs).values()):
        if path.resolve() in answer_paths:
            raise ValueError(f"{path} is a file of answers, and would be overwritten")
        if problems is not None and path.resolve() == problems.path.resolve():
            raise ValueError(f"{path} is the file of problems, and would be overwritten")
    measure: Callable[[], Result]
    unseen: set[str] = set()
    if arguments.sweep:
        keyword, values, scenario = _swept(arguments)
        folder = arguments.sweep_folder / "points"
        sweep = SweepPlan(keyword, values, scenario, folder, **options)
        plans = sweep.plans
        jobs = 1 if arguments.jobs is None else arguments.jobs
        measure = functools.partial(sweep.run, jobs, arguments.dask, progress=True)
    else:
        scenario = _opened(arguments.scenario, arguments)
        if arguments.benchmark is None:
            plans = [plan_evaluation(scenario, **options)]
        else:
            own = [*agents, *answers]  # these run alone, apart from the rival of --against
            if own and not names and arguments.against not in (None, *own):
                options.update(schedulers=[arguments.against])
            plans = [plan_evaluation(benchmark=arguments.benchmark, **options)]
        if not (names or arguments.all or any(vars(arguments.outputs).values())):
            unseen = never_in_short_table(plans[0].job) - {arguments.against}
        measure = functools.partial(_evaluate, plans[0], arguments, unseen)
    if arguments.against is not None:
        methods = {
            one.row_name: None
            for plan in plans
            for one in plan.job.methods
            if one.name != plan.job.task.bound
        }
        checks.known_names("method for --against", [arguments.against], methods)
    return measure, unseen


def _opened(scenario: BaseScenario, arguments: Arguments) -> BaseScenario:
    outputs = vars(arguments.outputs).values()
    return with_node_gains(scenario, arguments.stored.node_options, outputs)


def _swept(arguments: Arguments) -> tuple[str, list[object], BaseScenario]:
    """Return the keyword of --sweep, its values, and the scenario that gives the other keywords."""
    keyword = arguments.sweep[0].replace("-", "_")
    words = arguments.sweep[1:]
    scenario = arguments.scenario
    if keyword != "node_gains":
        return keyword, list(map(_value, words)), _opened(scenario, arguments)
    pending = [scenario.with_keywords(node_gains=PendingPath(word)) for word in words]
    return keyword, [_opened(one, arguments).delivery.nodes for one in pending], scenario


def _evaluate(plan: Plan, arguments: Arguments, unseen: set[str]) -> Evaluation:
    jobs = arguments.jobs
    if jobs is None and _runs_users_code(plan, arguments):
        jobs = 1  # that code may print, keep a state, or be unfit for another process
    with Workers(jobs, arguments.dask, progress=True) as workers:
        return run_plan(plan, workers, unneeded=unseen)


def _runs_users_code(plan: Plan, arguments: Arguments) -> bool:
    has_agents = any(vars(arguments.own).values())
    has_own_task = built_in_folder(plan.job.task) is None
    return has_agents or has_own_task or bool(functions_in(plan.job.scenario))


def _value(word: str) -> int | float | str | None:
    """Read a value of --sweep."""
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(word)
    return None if word.lower() == "none" else word


def _report(arguments: Arguments, result: Result, unseen: set[str]) -> None:
    outputs = arguments.outputs
    against = arguments.against
    evaluations = evaluations_of(result)
    hints = []
    names = {row.name for one in evaluations for row in one.rows}
    short = names if arguments.schedulers else set().union(*map(short_table_names, evaluations))
    shown = None if arguments.all else short | (names & {against})
    report = drawn = Report(result, shown, against)
    if isinstance(result, SweepResult):
        curve = outputs.plot or arguments.sweep_folder / f"{result.keyword}.png"
        outputs = dataclasses.replace(outputs, plot=curve)
        hints.append(f"The curves are in {curve}.")
    elif not TASKS[result.env_id].has_dynamics:
        drawn = Report(result)  # unlike curves, the bars of all rows stay readable
    elif outputs.plot is None:
        has_rates = any(row.link_rates for row in result.rows)
        subject = "the distribution of the rates" if has_rates else "the reward phase by phase"
        hints.append(f"--plot FILE draws {subject}.")
    if shown is not None and (others := (names | unseen) - shown):
        hints.append(f"--all prints {len(others)} more rows; saved results have them all.")
    plots: dict[str, Save] = {"plot": drawn.save_plot, "plot_time": report.save_time_plot}
    try:
        deliver(outputs, report.tables(), result.save_json, result.save_csv, plots, hints)
    finally:
        for evaluation in evaluations:
            _print_failures(evaluation)


def _print_failures(evaluation: Evaluation) -> None:
    defaults = type(evaluation.scenario)().record()
    changed = {k: v for k, v in evaluation.scenario.record().items() if v != defaults[k]}
    keywords = "".join(f", {name}={value!r}" for name, value in changed.items())
    package = type(evaluation.scenario).__module__  # importing it registers the environment
    package = "d2denv" if package.startswith("d2denv.") else package
    for failure in evaluation.failures:
        steps = f"; then {failure.phase} steps" if failure.phase else ""
        lines = [
            f"\n{failure.name} failed:",
            *failure.traceback.splitlines(),
            "To reproduce that phase:",
            f'  env = gym.make("{package}:{evaluation.env_id}"{keywords})',
            f"  env.reset(seed={failure.seed}{_problem_option(evaluation, failure.seed)}){steps}",
        ]
        print(*map(printable, "\n".join(lines).split("\n")), sep="\n", file=sys.stderr)


def _problem_option(evaluation: Evaluation, seed: int) -> str:
    """Return the code for the `options` of `reset` that select a stored problem."""
    if evaluation.problems is None:
        return ""
    path = evaluation.problems["path"]
    options = evaluation.problems["options"]
    index = range(*evaluation.problems["indices"])[seed - evaluation_seeds(evaluation.seed, 1)[0]]
    named = "".join(f", {name}={value!r}" for name, value in options.items())
    reader = reader_name(evaluation.scenario)
    problems = f"{reader}({path!r}, env.unwrapped.scenario{named})"
    return f', options={{"problem": {problems}[{index}]}}'


def _flags_of(task: Task[BaseScenario]) -> type[Arguments]:
    """Return `Arguments` with the flags of the task's scenario, and with its defaults in --help."""
    least, most = task.tuning_episodes
    tuning = str(least) if least == most else f"as many as --episodes, within {least} to {most}"
    helps = {
        "episodes": f"The number of scored episodes. By default {task.episodes}, or with "
        "--problems all of them.",
        "tuning_episodes": "The number of other episodes on which the _tuned baselines choose "
        f"their settings. By default {tuning}.",
    }
    fields = [
        (name, Annotated[int | None, tyro.conf.arg(help=text, help_behavior_hint="")], None)
        for name, text in helps.items()
    ]
    bases = (with_scenario_flags(Arguments, task.scenario_type),)
    own = {"__doc__": Arguments.__doc__, "__module__": __name__}
    return dataclasses.make_dataclass("Arguments", fields, bases=bases, namespace=own, frozen=True)


_USUAL_FLAGS = """
  --env ID            The environment, such as D2DPairs-v0.
  --benchmark NAME    Or a fixed set of instances; see --list-benchmarks.
  --agent LABEL=PATH  Your SB3 zip, run, folder of seeds, or module:function.
  --answers FILE      Your answers that were computed elsewhere.
  --against NAME      Add each row's paired lead over this row.
  --json FILE         Save the result.
"""


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command.

    Args:
        argv: The flags, such as `["--episodes", "50"]`. By default, those of this process.

    Raises:
        SystemExit: With status 1 if a method failed, 2 for bad input, and 130 after Ctrl-C.
    """

    def flags_by_env() -> dict[str, type[Arguments]]:
        refuse_flags(argv)
        return {env: _flags_of(TASKS[env]) for env in TASKS}

    run_command("d2denv-evaluate", flags_by_env, run, argv, _USUAL_FLAGS)


if __name__ == "__main__":
    main()
