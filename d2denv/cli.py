"""What the commands share: flags from dataclasses, and errors as one line with status 2."""

import contextlib
import io
import re
import sys
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NoReturn, TypeVar, get_args

import tyro
from tyro.constructors import ConstructorRegistry, PrimitiveConstructorSpec, PrimitiveTypeInfo

from .extras import MissingExtraError
from .scenario import Caching, CachingName, PathLoss, PathLossName, Scenario

Arguments = TypeVar("Arguments")

# As the type of a field, this gives a command one flag for each keyword: --num-users and so on.
ScenarioFlags = Annotated[Scenario, tyro.conf.OmitArgPrefixes]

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
        # tyro draws its message in a coloured box.
        text = re.sub(r"\x1b\[[0-9;]*m|[\u2500-\u257f]", " ", complaint.getvalue())
        _fail(name, text)


def _fail(name: str, message: str) -> NoReturn:
    print(f"{name}: error: {' '.join(message.split())}", file=sys.stderr)
    sys.exit(2)
