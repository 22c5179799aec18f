"""The flags by which a command takes gains from a file: stored problems, or gains of nodes."""

import contextlib
import logging.handlers
import sys
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, TypeVar

import tyro

from ..model.layout import Layout
from ..model.node_gains import PendingPath
from ..model.problem import LinkProblem
from ..model.scenario import BaseScenario
from ..readers.networks.data_sets import DataSet
from ..readers.networks.layouts import open_data_set
from ..readers.nodes.gains import open_node_gains
from ..readers.options import GainOptions
from ..support import checks

ScenarioT = TypeVar("ScenarioT", bound=BaseScenario)

GainFlags = Annotated[GainOptions, tyro.conf.OmitArgPrefixes]


@dataclass(frozen=True)
class ProblemFlags:
    """Stored problems, in place of drawn networks."""

    problems: str | None = None
    """A file with a stack of gain matrices, or a folder of such files. For D2DPairs-v0 the gains
    are physical ones, and positions may take their place."""
    slice: str | None = None
    """Only the problems START:STOP, counted from 0 as in Python."""
    gains: GainFlags = field(default_factory=GainOptions)

    def __post_init__(self) -> None:
        if self.slice is not None and self.problems is None:
            raise ValueError("--slice is for --problems")

    @property
    def node_options(self) -> GainOptions:
        """How to read --node-gains. With --problems, the flags are for those instead."""
        return self.gains if self.problems is None else GainOptions()

    def open(self, scenario: BaseScenario) -> DataSet[LinkProblem | Layout] | None:
        """The problems, or None without --problems.

        Args:
            scenario: The scenario that the problems will be played in. Its power limit and noise
                show which unit the gains are plausible in. The environment sets the limits later.
        """
        if self.problems is None:
            return None
        whole = open_data_set(Path(self.problems), self.gains, scenario)
        try:
            start, stop = (int(end) if end else None for end in (self.slice or ":").split(":"))
        except ValueError:
            raise checks.bad_value(
                "--slice", self.slice, "START:STOP, such as 80: or :50"
            ) from None
        if not whole[start:stop]:
            raise ValueError(f"--slice {self.slice} leaves none of the {len(whole):,} problems")
        return whole[start:stop]


def with_node_gains(
    scenario: ScenarioT, options: GainOptions, outputs: Iterable[Path | None] = ()
) -> ScenarioT:
    """Read the file of --node-gains, if there is one, and return the scenario with its gains.

    Args:
        scenario: The scenario of the flags.
        options: The flags that say how to read the file.
        outputs: The files that the command will write.

    Raises:
        ValueError: The file cannot be read or would be overwritten, or `options` have no file.
    """
    given = scenario.keywords().get("node_gains")
    if not isinstance(given, PendingPath):
        for name in options.given():
            raise ValueError(f"{checks.flag_of(name)} is for --problems or --node-gains")
        return scenario
    for output in outputs:
        if output is not None and output.resolve() == Path(given).resolve():
            raise ValueError(f"{output} is the file of --node-gains, and would be overwritten")
    return scenario.with_keywords(node_gains=open_node_gains(Path(given), options))


@contextlib.contextmanager
def warnings_as_lines(kind: str = "note") -> Iterator[None]:
    """Print the traces that the block read and its warnings, one line each, unless it fails."""
    logger = logging.getLogger("d2denv.tasks")
    traces = logging.handlers.BufferingHandler(capacity=sys.maxsize)
    with warnings.catch_warnings(record=True) as caught, contextlib.ExitStack() as undo:
        warnings.simplefilter("always", UserWarning)
        undo.callback(logger.setLevel, logger.level)
        undo.callback(logger.removeHandler, traces)
        logger.setLevel(logging.INFO)
        logger.addHandler(traces)
        yield
    for message in dict.fromkeys(record.getMessage() for record in traces.buffer):
        print(f"read: {checks.printable(message)}", file=sys.stderr)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"{kind}: {checks.printable(message)}", file=sys.stderr)
