"""Schedule one network from a file: `python baselines/schedule.py`, or `d2denv-schedule`."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, cast

import tyro
from numpy.typing import ArrayLike

from d2denv.baselines import SearchResult
from d2denv.baselines.core.methods import Method, ask
from d2denv.baselines.core.rollout import make_scheduling_env
from d2denv.baselines.core.task import NetworkFile, Task
from d2denv.baselines.evaluation.own_agents import find_method, names_a_file
from d2denv.baselines.evaluation.versions import versions
from d2denv.baselines.reports.schedule_report import (
    describe_schedule,
    save_schedule_csv,
    schedule_table,
)
from d2denv.baselines.tasks import TASKS, task_of
from d2denv.console.cli import ScenarioFlags, Words, flat, run_command, with_scenario_flags
from d2denv.console.outputs import Outputs, deliver
from d2denv.console.problem_flags import GainFlags, warnings_as_lines, with_node_gains
from d2denv.model.network import Network
from d2denv.model.power import Allocation
from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.readers.options import GainOptions
from d2denv.support import checks
from d2denv.support.files import write_json
from d2denv.support.plotting import new_figure, save_figure


@dataclass(frozen=True)
class Arguments:
    """Decide which links of your own network transmit, and at what power."""

    file: Annotated[Path, tyro.conf.Positional, tyro.conf.arg(metavar="FILE")]
    """A table of users (x_m, y_m, cached, requested), or a gain matrix (NumPy, MATLAB, Octave,
    HDF5, JSON, Excel or text) whose rows are transmitters and whose columns are receivers. With
    --node-gains it is a table of users, which then needs no positions."""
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
    """The longest that a search may take, in seconds."""
    index: int | None = None
    """The problem to take from a stack or a folder, counted from 0."""
    gains: GainFlags = field(default_factory=GainOptions)
    seed: int = 0
    """Seeds shadowing, fading, estimation error and random schedulers."""
    outputs: Annotated[Outputs, tyro.conf.OmitArgPrefixes] = field(default_factory=Outputs)
    scenario: ScenarioFlags = field(default_factory=Scenario)


def _method(arguments: Arguments, task: Task[BaseScenario], file: NetworkFile) -> Method:
    """Return the scheduler that the flags name, with the settings that they give."""
    if file.stored is None:
        baselines = task.baselines(arguments.scenario, arguments.time_limit_s)
    else:
        baselines = task.baselines(file.scenario, arguments.time_limit_s)
        baselines |= task.baselines_for_stored(file.stored)
    # A single network leaves no other network to tune on.
    known = {name: method for name, method in baselines.items() if not method.grid}
    name = arguments.scheduler
    if arguments.free_power and not (name in known and known[name].sets_powers):
        if name != Arguments.scheduler:
            raise ValueError(f"--free-power takes no --scheduler but wmmse, got {name!r}")
        name = "free_power"
    if name.isidentifier() and not names_a_file(name):
        task.check_names([name], known)
    options: dict[str, object] = {}
    for word in flat(arguments.setting):
        key, equals, value = word.partition("=")
        if not equals:
            raise checks.bad_value("--setting", word, "NAME=VALUE")
        try:
            options[key] = float(value)
        except ValueError:
            options[key] = value
    return find_method(name, known).for_scenario(file.scenario).with_checked_options(options)


def _schedule(arguments: Arguments) -> None:
    for output in vars(arguments.outputs).values():
        if output is not None and output.resolve() == arguments.file.resolve():
            raise ValueError(f"{output} is the input file, and would be overwritten")
    if arguments.scenario.generator is not None:
        raise ValueError("--generator has no effect here, because the network comes from the file")
    if arguments.scenario.keywords().get("node_gains") is not None:
        outputs = vars(arguments.outputs).values()
        opened = with_node_gains(arguments.scenario, arguments.gains, outputs)
        arguments = replace(arguments, scenario=opened)
    task = task_of(arguments.scenario.env_id)
    assert task.read_network is not None  # `--env` offers no other task
    file = task.read_network(arguments.scenario, arguments.file, arguments.gains, arguments.index)
    scenario = file.scenario
    method = _method(arguments, task, file)
    has_users = isinstance(file.content, Network)
    env = make_scheduling_env(scenario)
    env.reset(seed=arguments.seed, options={"network" if has_users else "problem": file.content})
    if outside := method.outside_training(scenario, is_matrix=not has_users):
        warnings.warn(f"{method.name} is outside its training: {outside}", stacklevel=1)
    decide = functools.partial(method.for_episode(arguments.seed).decide, seed=[arguments.seed, 1])
    answer, _, ignored_weights = ask(decide, env.problem)
    proven = None
    if isinstance(answer, SearchResult):
        # A proof on estimated gains says nothing about the true ones.
        proven = None if scenario.delivery.csi_error_db else answer.proven
        answer = answer.admitted
    if method.sets_powers:
        power_w = cast(Allocation, answer).power_w
        action = env.to_action(power_w > 0.0)
        _, info = env.preview_powers(power_w)
    else:
        action = env.to_action(cast(ArrayLike, answer))
        _, info = env.preview(action)
    document = describe_schedule(task, env, info, scenario) | {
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
        from d2denv.core.rendering import SIZE_IN, draw_phase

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
    """Schedule, print and save. Then print each warning of the file readers on one line."""
    with warnings_as_lines():
        _schedule(arguments)


def _flags_by_env() -> dict[str, type[Arguments]]:
    tasks = [task for task in TASKS.values() if task.read_network]
    return {task.env_id: with_scenario_flags(Arguments, task.scenario_type) for task in tasks}


_USUAL_FLAGS = """
  --scheduler NAME  The method; by default, the exact search.
  --db              The file holds gains in dB.
  --transpose       Its rows are receivers.
  --json FILE       Save the schedule.
"""


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command.

    Args:
        argv: The file and the flags. By default, those of this process.

    Raises:
        SystemExit: With status 2 for bad input, and 130 after Ctrl-C.
    """
    run_command("d2denv-schedule", _flags_by_env, run, argv, _USUAL_FLAGS)


if __name__ == "__main__":
    main()
