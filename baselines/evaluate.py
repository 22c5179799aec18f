"""Compare schedulers: `python baselines/evaluate.py`, or `d2denv-evaluate`."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field

from d2denv.baselines.evaluation.comparison import DEFAULT_EPISODES, DEFAULT_TIME_LIMIT_S, evaluate
from d2denv.baselines.evaluation.report import plot_evaluation, print_evaluation
from d2denv.baselines.search.warm_up import compiling_searches
from d2denv.console.cli import OutputFlags, Outputs, ScenarioFlags, Words, run_command
from d2denv.scenario import Scenario
from d2denv.support.extras import has_extra, install_hint


@dataclass(frozen=True)
class Arguments:
    """Play schedulers through D2DCache-v0 on the same seeded phases, and print their scores."""

    episodes: int = DEFAULT_EPISODES
    """Episodes that every scheduler plays."""
    seed: int = 0
    """Picks the episodes; two seeds share none."""
    schedulers: Words = field(default_factory=list)
    """Rows of the table, by name. By default every baseline and the shipped agents."""
    agent: Words = field(default_factory=list)
    """More rows: a run's folder, a weights file, an SB3 zip (runs code), or module:function."""
    channels: int = 1
    """Channels, each filled from the links that the ones before left over."""
    time_limit_s: float = DEFAULT_TIME_LIMIT_S
    """The most time that a search may take on one phase."""
    tuning_episodes: int | None = None
    """Other episodes, on which the _tuned rows choose their settings. By default 30 to 100."""
    jobs: int = 1
    """Processes; -1 uses every core."""
    dask: str | None = None
    """Run on the dask.distributed cluster with this scheduler address."""
    outputs: OutputFlags = field(default_factory=Outputs)
    scenario: ScenarioFlags = field(default_factory=Scenario)


def run(arguments: Arguments) -> None:
    """Evaluate, print and save."""
    outputs = arguments.outputs
    names = [
        name for words in arguments.schedulers for word in words for name in word.split(",") if name
    ]
    with compiling_searches():
        evaluation = evaluate(
            arguments.scenario,
            episodes=arguments.episodes,
            seed=arguments.seed,
            schedulers=names or None,
            agents=[source for words in arguments.agent for source in words],
            channels=arguments.channels,
            time_limit_s=arguments.time_limit_s,
            tuning_episodes=arguments.tuning_episodes,
            jobs=arguments.jobs,
            dask=arguments.dask,
            progress=True,
        )
    print_evaluation(evaluation, to_stderr=outputs.use_stdout)
    if not names and not has_extra("agents"):
        print(f"To see the trained agents too, {install_hint('agents')}", file=sys.stderr)
    if outputs.json:
        evaluation.save_json(outputs.json)
    if outputs.csv:
        evaluation.save_csv(outputs.csv)
    if outputs.plot:
        plot_evaluation(evaluation, outputs.plot)


def main(argv: Sequence[str] | None = None) -> None:
    """The command."""
    run_command("d2denv-evaluate", Arguments, run, argv)


if __name__ == "__main__":
    main()
