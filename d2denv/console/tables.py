"""What the commands show: progress bars, and tables for a terminal, LaTeX or Markdown.

No cell of a table is ever read as markup.
"""

import re
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ..support.checks import printable

_WIDTH = 80
_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "`": r"\textasciigrave{}", '"': r"\texttt{\char34}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"},
}


@dataclass(frozen=True)
class Table:
    """A table whose first `text_columns` columns are text, and whose other columns are numbers.

    A header may contain line breaks.
    """

    title: str
    headers: Sequence[str]
    lines: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    text_columns: int = 1

    def print(self, to_stderr: bool = False) -> None:
        """Print the table in characters that the terminal has. No cell is ever cut short."""
        stream = sys.stderr if to_stderr else sys.stdout
        print(self.as_text(getattr(stream, "encoding", None) or "utf-8"), file=stream, flush=True)

    def as_text(self, encoding: str = "utf-8") -> str:
        """Aligned columns, in the characters that `encoding` has."""

        def shown(text: str) -> str:
            text = (
                text if "±".encode(encoding, "ignore").decode(encoding) else text.replace("±", "+-")
            )
            return printable(text).encode(encoding, "backslashreplace").decode(encoding)

        headers = [header.split("\n") for header in self.headers]
        height = max(map(len, headers))
        head = zip(*([""] * (height - len(parts)) + parts for parts in headers), strict=True)
        rows = [[shown(cell) for cell in row] for row in (*head, *self.lines)]
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
        text = [
            "  ".join(
                cell + gap if index < self.text_columns else gap + cell
                for index, (cell, width) in enumerate(zip(row, widths, strict=True))
                for gap in [" " * (width - cell_len(cell))]
            ).rstrip()
            for row in rows
        ]
        text.insert(height, "-" * (sum(widths) + 2 * len(widths) - 2))
        notes = [
            textwrap.fill(shown(note), _WIDTH, break_long_words=False, break_on_hyphens=False)
            for note in self.notes
        ]
        return "\n".join([shown(self.title), "", *text, "", *notes])

    def as_latex(self) -> str:
        """A `tabular` for the package booktabs, with the title and the notes as comments."""

        def row(cells: Sequence[str]) -> str:
            return " & ".join(map(_latex, cells)) + r" \\"

        alignment = "l" * self.text_columns + "r" * (len(self.headers) - self.text_columns)
        return "\n".join(
            [
                *(f"% {printable(text.strip())}" for text in (self.title, *self.notes)),
                rf"\begin{{tabular}}{{{alignment}}}",
                r"\toprule",
                row(self._flat_headers()),
                r"\midrule",
                *map(row, self.lines),
                r"\bottomrule",
                r"\end{tabular}",
                "",
            ]
        )

    def as_markdown(self) -> str:
        """A GitHub table, between its title and its notes."""

        def row(cells: Sequence[str]) -> str:
            return "| " + " | ".join(map(_markdown, cells)) + " |"

        rule = ["---"] * self.text_columns + ["---:"] * (len(self.headers) - self.text_columns)
        table = [row(self._flat_headers()), f"|{'|'.join(rule)}|", *map(row, self.lines)]
        notes = [f"- {_markdown(note.strip())}" for note in self.notes]
        return "\n".join([_markdown(self.title), "", *table, "", *notes]).rstrip() + "\n"

    def _flat_headers(self) -> list[str]:
        return [header.replace("\n", " ") for header in self.headers]


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in printable(text))
    escaped = re.sub(r"-(?=-)", "-{}", escaped)  # or two would join into a dash
    return re.sub(r"^-(?=\d+\.\d)", "$-$", escaped)


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~$&#]|^[-+](?= )|(?<=^\d)\.(?= )", r"\\\g<0>", printable(text))


def progress_bar(shown: bool) -> Progress:
    """A bar on standard error, which leaves standard output to the results."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        disable=not shown,
        redirect_stdout=False,
    )
