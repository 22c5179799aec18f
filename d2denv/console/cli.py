"""What the commands share: flags from dataclasses, and errors as one line with status 2."""

import contextlib
import io
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NoReturn, TypeVar, get_args

import tyro
from tyro.constructors import ConstructorRegistry, PrimitiveConstructorSpec, PrimitiveTypeInfo

from ..scenario import Caching, CachingName, PathLoss, PathLossName, Scenario
from ..support import checks
from ..support.extras import MissingExtraError
from ..support.files import check_writable, is_stdout
from ..support.text import printable

Arguments = TypeVar("Arguments")

# As the type of a field, this gives a command one flag for each keyword: --num-users and so on.
ScenarioFlags = Annotated[Scenario, tyro.conf.OmitArgPrefixes]

# A flag that takes several words, and may be repeated.
Words = Annotated[
    list[list[str]],
    tyro.conf.UseAppendAction,
    tyro.conf.arg(metavar="NAME [NAME ...]", help_behavior_hint=""),
]

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


@dataclass(frozen=True)
class Outputs:
    """Where to save the result."""

    json: Path | None = None
    """Save it as JSON; - is standard output."""
    csv: Path | None = None
    """Save it as CSV; - is standard output."""
    plot: Path | None = None
    """Save a picture: .png, .pdf or .svg."""

    def __post_init__(self) -> None:
        given = {f"--{name}": path for name, path in vars(self).items() if path is not None}
        if len({path.resolve() for path in given.values()}) < len(given):
            raise ValueError(f"{' and '.join(given)} must name different files")
        if self.plot is not None:
            checks.one_of("the suffix of --plot", self.plot.suffix.lower(), _PICTURE_SUFFIXES)
        for flag, path in given.items():
            if not is_stdout(path):
                check_writable(flag, path)

    @property
    def use_stdout(self) -> bool:
        """Whether standard output is taken, so that tables belong on standard error."""
        return is_stdout(self.json) or is_stdout(self.csv)


OutputFlags = Annotated[Outputs, tyro.conf.OmitArgPrefixes]

_REGISTRY = ConstructorRegistry()


@_REGISTRY.primitive_rule
def _names_only(info: PrimitiveTypeInfo) -> PrimitiveConstructorSpec[Any] | None:
    """Functions and weights cannot be typed, so their keywords take just the names."""
    for full_type, names in ((Caching, CachingName), (PathLoss, PathLossName)):
        if names in get_args(info.type) or info.type == full_type:
            return PrimitiveConstructorSpec(
                nargs=1,
                metavar="{" + ",".join(get_args(names)) + "}",
                instance_from_str=lambda words: words[0],
                is_instance=lambda value: isinstance(value, str),
                str_from_instance=lambda value: [value],
            )
    return None


def run_command(
    name: str,
    arguments_type: type[Arguments],
    command: Callable[[Arguments], None],
    argv: Sequence[str] | None = None,
) -> None:
    """Parse the flags of the dataclass `arguments_type`, and run `command` on them."""
    try:
        command(_parse(name, arguments_type, argv))
    except (ValueError, OSError, MissingExtraError) as error:
        _fail(name, str(error))
    except KeyboardInterrupt:
        print(f"{name}: interrupted", file=sys.stderr)
        sys.exit(130)


def _parse(name: str, arguments_type: type[Arguments], argv: Sequence[str] | None) -> Arguments:
    complaint = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaint):
            return tyro.cli(arguments_type, prog=name, args=argv, registry=_REGISTRY)
    except SystemExit as stop:
        if not stop.code:
            raise
        # tyro draws its message in a coloured box, with a title above and help text below.
        text = re.sub(r"\x1b\[[0-9;]*m|\u256d.*|[\u2500-\u257f]", " ", complaint.getvalue())
        _fail(name, re.split(r"Argument helptext|For full helptext", text)[0] + " (see --help)")


def _fail(name: str, message: str) -> NoReturn:
    print(f"{name}: error: {printable(' '.join(message.split()))}", file=sys.stderr)
    sys.exit(2)
