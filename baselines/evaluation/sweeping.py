"""`sweep`: one evaluation for each value of a keyword, kept so that a stopped run can resume."""

import contextlib
import dataclasses
import hashlib
import json
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from d2denv.console.workers import Workers
from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.support import checks
from d2denv.support.files import check_writable
from d2denv.support.source import code_digest

from .comparison import EvaluationInterrupted, run_plan
from .loading import load_evaluation
from .own_agents import load_agents
from .plan import Plan, plan_evaluation
from .results import Evaluation, SweepResult, swept_value
from .versions import fingerprint, scenario_fingerprints


def sweep(
    keyword: str,
    values: Iterable[object],
    scenario: BaseScenario | None = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    dask: str | None = None,
    progress: bool = False,
    **options: object,
) -> SweepResult:
    """Call `evaluate` at each of several values of a scenario's keyword.

    Args:
        keyword: The keyword to vary, such as "min_sinr_db".
        values: Its values, which must all differ.
        scenario: Gives the other keywords. The default is `Scenario()`.
        folder: Keeps the result of each finished value. It is not measured again for as long as
            the arguments, d2denv and your agents stay the same.
        jobs: The number of processes; -1 uses every core.
        dask: The address of a dask.distributed scheduler, whose workers then do the work.
        progress: Whether to show progress on standard error.
        **options: The other arguments of `evaluate`.

    Returns:
        One evaluation per value. The baselines are tuned again at each value.

    Raises:
        ValueError: An argument is out of range at any of the values. Nothing has run by then.
        EvaluationInterrupted: Ctrl-C was pressed. The exception holds a partial `SweepResult`.
    """
    return SweepPlan(keyword, values, scenario, folder, **options).run(jobs, dask, progress)


class SweepPlan:
    """A sweep that is checked at every value, and ready to run. `sweep` explains the arguments."""

    def __init__(
        self,
        keyword: str,
        values: Iterable[object],
        scenario: BaseScenario | None,
        folder: str | os.PathLike[str] | None,
        **options: Any,
    ) -> None:
        scenario = Scenario() if scenario is None else scenario
        checks.known_names("keyword to sweep", [keyword], list(scenario.keywords()))
        scenarios = [scenario.with_keywords(**{keyword: value}) for value in values]
        if not scenarios or len(set(scenarios)) < len(scenarios):
            given = [getattr(one, keyword) for one in scenarios]
            raise checks.bad_value(f"the values of {keyword}", given, "one or more, all different")
        if options.get("answers"):
            raise ValueError("answers are for one set of instances, and a sweep changes those")
        agents = load_agents(options.pop("agents", ()))
        self.plans = [plan_evaluation(one, agents=agents, **options) for one in scenarios]
        played = [plan.blank.scenario for plan in self.plans]
        if len(set(played)) < len(played):
            raise ValueError(
                f"at its default, {keyword} takes the value of the stored problems, which the "
                "sweep has already; leave one of the two values out"
            )
        self._keyword = keyword
        self._paths: list[Path] = []
        if folder is not None:
            check_writable("the sweep's folder", Path(folder, "point.json"))
            own = {label: list(map(fingerprint, one.values())) for label, one in agents.items()}
            self._paths = [Path(folder, f"{_identity(plan, own)}.json") for plan in self.plans]

    def run(self, jobs: int, dask: str | None, progress: bool) -> SweepResult:
        """Evaluate at the values that the folder does not hold yet."""
        done = _kept(self._paths)
        if done and progress:
            print(
                f"{len(done)} of {len(self.plans)} values are taken from {self._paths[0].parent}",
                file=sys.stderr,
            )
        try:
            with Workers(jobs, dask, progress) as workers:
                for index, plan in enumerate(self.plans):
                    if index not in done:
                        value = swept_value(plan.blank.scenario, self._keyword)
                        done[index] = run_plan(plan, workers, f" {self._keyword}={value}")
                        self._keep(index, done[index])
        except KeyboardInterrupt as stop:
            if getattr(stop, "evaluation", None):
                done[index] = stop.evaluation  # type: ignore[attr-defined]
            raise EvaluationInterrupted(
                self._result(done, partial=True) if done else None
            ) from None
        except Exception as error:
            error.__dict__["evaluation"] = self._result(done, partial=True) if done else None
            raise
        return self._result(done)

    def _keep(self, index: int, evaluation: Evaluation) -> None:
        if self._paths and not evaluation.failures:
            with contextlib.suppress(OSError):  # then it is measured again, should the run stop
                evaluation.save_json(self._paths[index])

    def _result(self, done: dict[int, Evaluation], partial: bool = False) -> SweepResult:
        evaluations = [
            dataclasses.replace(done[index], scenario=self.plans[index].blank.scenario)
            for index in sorted(done)
        ]
        return SweepResult(self._keyword, evaluations, partial)


def _identity(plan: Plan, fingerprints: dict[str, list[str]]) -> str:
    """Hash everything that the result at one value depends on."""
    run = plan.blank.to_dict()
    del run["reference"]
    functions = scenario_fingerprints(plan.blank.scenario)
    parts = run, [one.name for one in plan.job.methods], fingerprints, functions, code_digest()
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def _kept(paths: Sequence[Path]) -> dict[int, Evaluation]:
    kept = {}
    for index, path in enumerate(paths):
        with contextlib.suppress(ValueError, OSError):  # never measured, or damaged
            kept[index] = load_evaluation(path)
    return kept
