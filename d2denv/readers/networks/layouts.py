"""Data sets of layouts for `D2DPairs-v0`, and the kind of data set that each environment reads."""

import os
from pathlib import Path
from typing import Unpack

from ...model.layout import Layout
from ...model.problem import LinkProblem
from ...model.registry import data_set_format, load
from ...model.scenario import BaseScenario, Scenario
from ...support import checks
from ...tasks.pairs.scenario import PairsScenario
from ..formats.text import note
from ..options import GainOptions
from .data_sets import DataSet, GainKeywords, ProblemSet, checked_options
from .layout_stacks import LayoutStack


def read_layouts(
    path: str | os.PathLike[str],
    scenario: PairsScenario | None = None,
    **options: Unpack[GainKeywords],
) -> "LayoutSet":
    """Open a data set of layouts for `D2DPairs-v0`.

    Args:
        path: A file, or a folder of files. Each holds physical gains in a form that `read_problems`
            takes, or the positions `tx_m` and `rx_m` as (N, K, 2) or (K, 2, N), or both.
        scenario: Only shows which unit the gains are plausible in. The power, the noise and the
            gap come from the environment that plays the layouts.
        **options: As in `read_problems`.

    Returns:
        A lazy sequence of `Layout`s. A layout's entries are checked when it is read.

    Raises:
        ValueError: A file is unreadable or ambiguous. The message names the cause and the remedy.
    """
    scenario = scenario or PairsScenario()
    checks.instance_of("scenario", scenario, PairsScenario)
    return LayoutSet(Path(path), checked_options(options), scenario.delivery)


class LayoutSet(DataSet[Layout]):
    """The lazy sequence of layouts that `read_layouts` returns. A slice of it is lazy too.

    Args:
        path: The file or the folder.
        options: How to read the files.
        used_with: The scenario whose power limit and noise show which unit the gains are
            plausible in.
    """

    def __init__(self, path: Path, options: GainOptions, used_with: Scenario) -> None:
        super().__init__(path, options, used_with, LayoutStack)
        for name in sorted(self._files.stored & {"noise_w", "max_power_w"}):
            note(path, f"its {name} is used, not the scenario's")

    @property
    def has_gains(self) -> bool:
        """Whether any file holds gains, and not only positions."""
        return "gain" in self._files.stored

    @property
    def exported_scenario(self) -> PairsScenario | None:
        """If export.py wrote the file, or a folder's first file, the scenario that it drew from."""
        stack, _ = self._files.stack_of(0)
        assert isinstance(stack, LayoutStack)
        return stack.exported_scenario

    def _item(self, index: int) -> Layout:
        stack, place = self._files.stack_of(index)
        assert isinstance(stack, LayoutStack)
        return stack.layout(place)


def open_gain_matrices(path: Path, options: GainOptions, used_with: Scenario) -> ProblemSet:
    """Open a data set of gain matrices, whose limits the environment will set later."""
    return ProblemSet(path, Scenario(), options, used_with=used_with)


def open_data_set(
    path: Path, options: GainOptions, scenario: BaseScenario
) -> DataSet[LinkProblem | Layout]:
    """Open a file or a folder as the environment of `scenario` reads it."""
    opener = load(data_set_format(scenario).open)
    data_set: DataSet[LinkProblem | Layout] = opener(path, options, scenario.delivery)
    return data_set


def reader_name(scenario: BaseScenario) -> str:
    """The function of `d2denv.readers` by which a user opens such a data set."""
    return data_set_format(scenario).reader_name
