"""A result as text, Markdown, LaTeX and plots, for the command and for Python alike."""

import os
from dataclasses import dataclass
from pathlib import Path

from d2denv.console.tables import Table

from .plots import plot_episode, plot_evaluation, plot_link_rates, plot_sweep, plot_times
from .results import Evaluation, SweepResult
from .tables import evaluation_table, sweep_tables


@dataclass(frozen=True)
class Report:
    """The tables and plots of evaluate.py. `result.report()` makes one, and `print` shows it.

    Args:
        result: An evaluation or a sweep.
        shown: The names of the methods to show, or None for all rows and columns.
        against: The method over which each other method's paired lead is given.
    """

    result: Evaluation | SweepResult
    shown: set[str] | None = None
    against: str | None = None

    def __str__(self) -> str:
        return "\n".join(table.as_text() for table in self.tables())

    def tables(self) -> list[Table]:
        """Return the table of an evaluation, or a sweep's table of each measure."""
        if isinstance(self.result, SweepResult):
            return sweep_tables(self.result, self.shown, self.against)
        return [evaluation_table(self.result, self.shown, self.against)]

    def to_markdown(self) -> str:
        """Return the tables for GitHub, as --markdown does."""
        return "\n".join(table.as_markdown() for table in self.tables())

    _repr_markdown_ = to_markdown  # what a notebook shows

    def to_latex(self) -> str:
        """Return the tables for LaTeX's booktabs, as --latex does."""
        return "\n".join(table.as_latex() for table in self.tables())

    def save_plot(self, path: str | os.PathLike[str]) -> None:
        """Draw what --plot draws.

        That is a sweep's curves, or else the distribution of the links' rates, the reward over an
        episode, or bars of the scores, whichever suits the environment.

        Args:
            path: The picture, such as a .png, .pdf or .svg file.
        """
        result = self.result
        if isinstance(result, SweepResult):
            plot_sweep(result, self.shown, Path(path))
        elif any(row.link_rates for row in result.rows):
            plot_link_rates(result, self.shown, Path(path))
        elif any(row.reward_by_phase for row in result.rows):
            plot_episode(result, self.shown, Path(path))
        else:
            plot_evaluation(result, self.shown, Path(path))

    def save_time_plot(self, path: str | os.PathLike[str]) -> None:
        """Draw each method's score against its decision time, as --plot-time does.

        Args:
            path: The picture, such as a .png, .pdf or .svg file.
        """
        plot_times(self.result, self.shown, Path(path))
