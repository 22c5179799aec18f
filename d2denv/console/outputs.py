"""Where a command's result goes. If one output fails, the others are still written."""

import contextlib
import errno
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..support import checks
from ..support.files import check_writable, is_stdout, write_text
from .tables import Table

Save = Callable[[Path], None]

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


@dataclass(frozen=True)
class Outputs:
    """Where to save the result."""

    json: Path | None = None
    """Save the result as JSON; - is standard output."""
    csv: Path | None = None
    """Save the result as CSV; - is standard output."""
    plot: Path | None = None
    """Save a picture: .png, .pdf or .svg."""

    def __post_init__(self) -> None:
        given = {
            checks.flag_of(name): path for name, path in vars(self).items() if path is not None
        }
        if len({path.resolve() for path in given.values()}) < len(given):
            raise ValueError(f"{' and '.join(given)} must name different files")
        for flag, path in given.items():
            if flag.startswith("--plot"):
                checks.one_of(f"the suffix of {flag}", path.suffix.lower(), _PICTURE_SUFFIXES)
            if not is_stdout(path):
                check_writable(flag, path)
            if any(path.resolve() in other.resolve().parents for other in given.values()):
                raise ValueError(f"{flag} {path} is also the folder of another output")

    @property
    def use_stdout(self) -> bool:
        """Whether standard output is taken, so that tables belong on standard error."""
        return any(map(is_stdout, vars(self).values()))


@dataclass(frozen=True)
class TableOutputs(Outputs):
    """Where to save the result, and its table."""

    latex: Path | None = None
    """Save the table for LaTeX's booktabs; - or no path is standard output."""
    markdown: Path | None = None
    """Save the table as Markdown; - or no path is standard output."""
    plot_time: Path | None = None
    """Save a picture of each method's score against its decision time."""


def deliver(
    outputs: Outputs,
    tables: Sequence[Table],
    save_json: Save,
    save_csv: Save,
    plots: Mapping[str, Save],
    hints: Sequence[str] = (),
) -> None:
    """Write the files that the user asked for, then print the tables.

    Args:
        outputs: The paths that the user gave.
        tables: The tables to print, and to save for LaTeX or as Markdown.
        save_json: Writes the whole result to a path.
        save_csv: Writes the result as CSV.
        plots: The function that draws each picture, by its field in `outputs`.
        hints: Lines to print below the tables.

    Raises:
        OSError: Some outputs failed, and all others were written. Unless the JSON file was among
            those written, the message names a temporary file that holds the whole result.
    """
    savers: dict[str, Save] = {
        "json": save_json,
        "csv": save_csv,
        "latex": lambda path: write_text(path, "\n".join(one.as_latex() for one in tables)),
        "markdown": lambda path: write_text(path, "\n".join(one.as_markdown() for one in tables)),
        **plots,
    }
    wanted = {name: path for name in savers if (path := getattr(outputs, name, None)) is not None}
    failed: dict[str, Exception] = {}

    @contextlib.contextmanager
    def noting_failure(label: str, is_printed: bool) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, BrokenPipeError) or (is_printed and is_closed_pipe(error)):
                give_up_stdout()  # whoever read the output wanted no more
            else:
                failed[label] = error

    for name, path in sorted(wanted.items(), key=lambda item: is_stdout(item[1])):
        with noting_failure(f"{checks.flag_of(name)} {path}", is_stdout(path)):
            savers[name](path)
    with noting_failure("the table", is_printed=True):
        for table in tables:
            table.print(outputs.use_stdout)
        for hint in hints:
            print(hint, file=sys.stderr if outputs.use_stdout else sys.stdout, flush=True)
    if failed:
        causes = [
            f"{label} could not be written ({getattr(error, 'strerror', None) or error})"
            for label, error in failed.items()
        ]
        has_json = "json" in wanted and f"--json {wanted['json']}" not in failed
        raise OSError("; ".join([*causes, *([] if has_json else _rescue(save_json))]))


def is_closed_pipe(error: Exception) -> bool:
    """Whether printing failed because the reader has gone. Windows reports that as EINVAL."""
    codes = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)
    return isinstance(error, OSError) and error.errno in codes


def give_up_stdout() -> None:
    """Discard standard output once its reader has gone, so that Python can exit without error."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _rescue(save_json: Save) -> list[str]:
    """Try to save the result in a temporary folder, and say where it is."""
    with contextlib.suppress(Exception):
        path = Path(tempfile.mkdtemp(prefix="d2denv-"), "result.json")
        save_json(path)
        return [f"the whole result is in {path}"]
    return []
