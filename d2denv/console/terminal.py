"""Tables and progress bars. No text is ever read as markup or as a terminal command."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from ..support.text import printable


def _console(stderr: bool, width: int | None = None) -> Console:
    return Console(
        stderr=stderr, width=width, markup=False, emoji=False, highlight=False, soft_wrap=True
    )


def print_table(
    title: str,
    headers: Sequence[str],
    lines: Sequence[Sequence[str]],
    notes: Sequence[str],
    to_stderr: bool = False,
    text_columns: int = 1,
) -> None:
    """Print a table whose first columns are text and whose others are numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 0, 0, 1))
    for index, header in enumerate(headers):
        table.add_column(header, justify="left" if index < text_columns else "right", no_wrap=True)
    for line in lines:
        table.add_row(*map(printable, line))
    console = _console(to_stderr, width=10_000)  # a narrow window must not cut digits off
    console.print(printable(title), "", table, "", *map(printable, notes), sep="\n")


def progress_bar(shown: bool) -> Progress:
    """A bar on standard error, which leaves standard output to the results."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=_console(stderr=True),
        disable=not shown,
        redirect_stdout=False,
    )
