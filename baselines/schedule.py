"""Schedule one network from a file: `python baselines/schedule.py`, or `d2denv-schedule`."""

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, NamedTuple, cast

import gymnasium as gym
import tyro

from d2denv.baselines import SearchResult
from d2denv.baselines.evaluation.methods import Method, built_in, check_names, load_function
from d2denv.baselines.evaluation.tasks import TASKS
from d2denv.baselines.evaluation.versions import versions
from d2denv.baselines.evaluation.weights import decide_with_weights_if_possible
from d2denv.baselines.reports.schedule_report import (
    describe_cell,
    describe_pairs,
    save_schedule_csv,
    schedule_table,
)
from d2denv.console.cli import ScenarioFlags, Words, flat, run_command, with_scenario_flags
from d2denv.console.outputs import Outputs, deliver
from d2denv.console.problem_flags import GainFlags, warnings_as_lines
from d2denv.env import D2DCacheEnv
from d2denv.layout import Layout
from d2denv.network import Network
from d2denv.pairs_scenario import PairsScenario
from d2denv.problem import LinkProblem
from d2denv.readers import ProblemSet
from d2denv.readers.gains import pick
from d2denv.readers.layouts import open_data_set
from d2denv.readers.options import GainOptions
from d2denv.readers.stacks import has_named_variables
from d2denv.readers.text import TextFile
from d2denv.readers.users import looks_like_users, users_in
from d2denv.scenario import BaseScenario, Scenario
from d2denv.simulator.drawn import SCENARIO_TYPES, stored_generator
from d2denv.simulator.stored import refuse_idle_keywords
from d2denv.support import checks
from d2denv.support.files import write_json
from d2denv.support.plotting import new_figure, save_figure
from d2denv.support.text import flag_of


@dataclass(frozen=True)
class Arguments:
    """Decide which links of your own network transmit, and at what power."""

    file: Annotated[Path, tyro.conf.Positional, tyro.conf.arg(metavar="FILE")]
    """A table of users (x_m, y_m, cached, requested), or a gain matrix (NumPy, MATLAB, Octave,
    HDF5, JSON, Excel or text) whose rows are transmitters and whose columns are receivers."""
    env: str = Scenario.env_id
    """D2DCache-v0, or D2DPairs-v0 for physical gains or positions of pairs. Each has its own
    flags: add --help."""
    scheduler: str = "exhaustive"
    """A baseline, a shipped agent, a saved model, or module:function."""
    free_power: bool = False
    """Choose the powers freely too: the same as --scheduler free_power."""
    setting: Words = field(default_factory=list)
    """Settings of the scheduler, such as cs_db=10."""
    time_limit_s: float = 60.0
    """The most time that a search may take."""
    index: int | None = None
    """The problem to take from a stack or a folder, counted from 0."""
    gains: GainFlags = field(default_factory=GainOptions)
    seed: int = 0
    """Seeds shadowing, fading, estimation error and random schedulers."""
    outputs: Annotated[Outputs, tyro.conf.OmitArgPrefixes] = field(default_factory=Outputs)
    scenario: ScenarioFlags = field(default_factory=Scenario)


class _Input(NamedTuple):
    """What the file holds, the scenario that fits it, and the baselines that may schedule it."""

    given: Network | LinkProblem | Layout
    scenario: BaseScenario
    baselines: dict[str, Method]


def _cell_input(arguments: Arguments) -> _Input:
    given = _read(arguments)
    scenario = dataclasses.replace(
        arguments.scenario,
        num_users=max(1, len(given)),
        cache_size=1,
        max_links=arguments.scenario.max_links or min(max(1, len(given)), checks.MAX_LINKS),
    )
    return _Input(given, scenario, built_in(arguments.scenario, arguments.time_limit_s))


def _layout_input(arguments: Arguments) -> _Input:
    layouts = open_data_set(arguments.file, arguments.gains, arguments.scenario)
    layout = pick(layouts, arguments.index)
    source = stored_generator(arguments.scenario, layouts)
    task = TASKS[arguments.env]
    baselines = task.baselines(source.settings, arguments.time_limit_s)
    return _Input(layout, source.settings, baselines | task.baselines_for_stored(source))


_FORMS = {
    Scenario.env_id: (_cell_input, describe_cell),
    PairsScenario.env_id: (_layout_input, describe_pairs),
}
"""For each environment: how the file is read, and how the schedule is described."""


def _read(arguments: Arguments) -> Network | LinkProblem:
    path = arguments.file
    options = arguments.gains
    scenario = arguments.scenario
    file = TextFile(path, options.encoding, sheet=options.variable)
    if path.is_dir() or has_named_variables(file) or not looks_like_users(file):
        refuse_idle_keywords(scenario)
        opened = None if path.is_dir() else file
        return pick(ProblemSet(path, scenario, options, opened), arguments.index)
    for_tables = {"encoding", "decimal", "as_written", "variable" * file.is_sheet}
    for_matrices = options.given().keys() - for_tables
    for name in [*sorted(for_matrices), *["index"] * (arguments.index is not None)]:
        raise ValueError(f"{flag_of(name)} is for a gain matrix, and {path} is a table of users")
    return users_in(file, options.decimal, options.as_written)


def _method(arguments: Arguments, table: dict[str, Method], scenario: BaseScenario) -> Method:
    known = {name: one for name, one in table.items() if not one.grid}  # one network cannot tune
    name = arguments.scheduler
    if arguments.free_power and not (name in known and known[name].sets_powers):
        if name != Arguments.scheduler:
            raise ValueError(f"--free-power takes no --scheduler but wmmse, got {name!r}")
        name = "free_power"
    if name.isidentifier() and not Path(name).exists() and not Path(f"{name}.zip").exists():
        check_names([name], known)
    options: dict[str, Any] = {}
    for word in flat(arguments.setting):
        key, equals, value = word.partition("=")
        if not equals:
            raise checks.bad_value("--setting", word, "NAME=VALUE")
        try:
            options[key] = float(value)
        except ValueError:
            options[key] = value
    method = known.get(name) or Method(name, load_function(name))
    return method.told_of(scenario).with_checked_options(options)


def _schedule(arguments: Arguments) -> None:
    for output in vars(arguments.outputs).values():
        if output is not None and output.resolve() == arguments.file.resolve():
            raise ValueError(f"{output} is the input file, and would be overwritten")
    read, describe = _FORMS[arguments.env]
    given, scenario, baselines = read(arguments)
    method = _method(arguments, baselines, scenario)
    env = cast(D2DCacheEnv, gym.make(scenario.env_id, **scenario.keywords()).unwrapped)
    env.reset(
        seed=arguments.seed, options={"network" if isinstance(given, Network) else "problem": given}
    )
    if outside := method.outside_training(scenario, not isinstance(given, Network)):
        warnings.warn(f"{method.name} is outside its training: {outside}", stacklevel=1)
    decide = functools.partial(method.for_episode(arguments.seed).decide, seed=[arguments.seed, 1])
    answer: Any
    answer, ignored_weights = decide_with_weights_if_possible(decide, env.problem)
    # A proof on estimated gains says nothing about the true ones.
    proven = (
        answer.proven
        if isinstance(answer, SearchResult) and not scenario.delivery.csi_error_db
        else None
    )
    if method.sets_powers:
        action = env.to_action(answer.power_w > 0.0)
        _, info = env.preview_powers(answer.power_w)
    else:
        action = env.to_action(answer.admitted if isinstance(answer, SearchResult) else answer)
        _, info = env.preview(action)
    document = describe(env.problem, env.network, info, scenario) | {
        "scheduler": method.name,
        "settings": method.settings,
        "proven": proven,
        "free_power": method.sets_powers,
        "ignored_weights": ignored_weights,
        "seed": arguments.seed,
        "env_id": scenario.env_id,
        "scenario": scenario.record(),
        "versions": versions(),
    }

    def plot(path: Path) -> None:
        from d2denv.simulator.rendering import SIZE_IN, draw_phase

        figure = new_figure(*SIZE_IN)
        n = len(env.problem)
        draw_phase(
            figure, scenario.delivery, env.network, env.problem, action[:n] == 1, info["served"][:n]
        )
        save_figure(figure, path)

    save_json = functools.partial(write_json, document=document)
    save_csv = functools.partial(save_schedule_csv, document)
    deliver(arguments.outputs, [schedule_table(document)], save_json, save_csv, {"plot": plot})


def run(arguments: Arguments) -> None:
    """Schedule, print and save; then give the readers' notes, one line each."""
    with warnings_as_lines():
        _schedule(arguments)


def main(argv: Sequence[str] | None = None) -> None:
    """The command."""
    flags = {env: with_scenario_flags(Arguments, SCENARIO_TYPES[env]) for env in _FORMS}
    run_command("d2denv-schedule", flags, run, argv)


if __name__ == "__main__":
    main()
