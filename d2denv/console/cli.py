"""What the commands share: flags from dataclasses, and errors as one line with status 2."""

import atexit
import contextlib
import dataclasses
import gc
import inspect
import io
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, NoReturn, TypeVar, get_args, get_origin, get_type_hints

import tyro
from tyro.constructors import ConstructorRegistry, PrimitiveConstructorSpec, PrimitiveTypeInfo

from .. import __version__
from ..model import registry
from ..model.node_gains import NodeGainsSource, PendingPath
from ..model.scenario import (
    BaseScenario,
    Caching,
    CachingName,
    LayoutFunctionOrName,
    PathLoss,
    PathLossName,
    Scenario,
)
from ..model.traces import ColumnNames
from ..support import checks
from ..support.importing import MissingExtraError, import_name
from .outputs import give_up_stdout, is_closed_pipe

Arguments = TypeVar("Arguments")
FlagsByEnv = Mapping[str, type[Arguments]]

# As the type of a field, this gives a command one flag for each keyword: --num-users and so on.
ScenarioFlags = Annotated[Scenario, tyro.conf.OmitArgPrefixes]

# A flag that takes several words, and may be repeated.
Words = Annotated[
    list[list[str]],
    tyro.conf.UseAppendAction,
    tyro.conf.arg(metavar="NAME [NAME ...]", help_behavior_hint=""),
]

# Flags whose path may be left out, for standard output.
_OPTIONAL_PATHS = ("--latex", "--markdown")


def with_scenario_flags(
    arguments_type: type[Arguments], scenario_type: type[BaseScenario]
) -> type[Arguments]:
    """Return a command's dataclass, with the flags of `scenario_type` as its `scenario`."""
    if get_type_hints(arguments_type).get("scenario") is scenario_type:
        return arguments_type
    flags = Annotated[scenario_type, tyro.conf.OmitArgPrefixes]  # type: ignore[valid-type]
    scenario = "scenario", flags, dataclasses.field(default_factory=scenario_type)
    own = {"__doc__": arguments_type.__doc__, "__module__": arguments_type.__module__}
    return dataclasses.make_dataclass(
        arguments_type.__name__, [scenario], bases=(arguments_type,), namespace=own, frozen=True
    )


def flat(words: list[list[str]]) -> list[str]:
    """All the words of a repeated flag."""
    return [word for group in words for word in group]


def typed_flags(argv: Sequence[str] | None) -> list[str]:
    """Name the flags on a command line as their fields, such as "num_users". None is `sys.argv`."""
    words = sys.argv[1:] if argv is None else argv
    return [word[2:].partition("=")[0].replace("-", "_") for word in words if word[:2] == "--"]


_REGISTRY = ConstructorRegistry()


@_REGISTRY.primitive_rule
def _names_only(info: PrimitiveTypeInfo) -> PrimitiveConstructorSpec[str] | None:
    """A command line cannot hold a function or an array, so such keywords take a name or a path."""
    alternatives = get_args(info.type)
    for full_type, names in ((Caching, CachingName), (PathLoss, PathLossName)):
        if names in alternatives or info.type == full_type:
            return _one_word("{" + ",".join(get_args(names)) + "}")
    if info.type == LayoutFunctionOrName | None:
        return _one_word("MODULE:FUNCTION")
    if info.type == ColumnNames | None:
        return dataclasses.replace(
            _one_word("NAME,NAME,..."), nargs="*", instance_from_str=",".join
        )
    if info.type == NodeGainsSource | None:
        return _one_word("FILE", PendingPath)
    if str in alternatives and os.PathLike[str] in alternatives:
        return _one_word("PATH")
    if str in alternatives and any(get_origin(one) is Callable for one in alternatives):
        return _one_word("NAME")
    return None


def _one_word(metavar: str, kind: type[str] = str) -> PrimitiveConstructorSpec[str]:
    return PrimitiveConstructorSpec(
        nargs=1,
        metavar=metavar,
        instance_from_str=lambda words: kind(words[0]),
        is_instance=lambda value: isinstance(value, str),
        str_from_instance=lambda value: [value],
    )


def run_command(
    name: str,
    arguments_type: type[Arguments] | FlagsByEnv[Arguments] | Callable[[], FlagsByEnv[Arguments]],
    command: Callable[[Arguments], None],
    argv: Sequence[str] | None = None,
    usual_flags: str = "",
) -> None:
    """Parse a command's flags, and run it. A user's mistake ends it with one line and status 2.

    Args:
        name: The command's name, for messages.
        arguments_type: The dataclass of the flags, or a mapping with one for each value of --env,
            whose first is the default. It may also be a function that returns the mapping. That
            is called once the module of `--env module:Id` has been imported.
        command: Takes the parsed flags.
        argv: The words after the command's name; by default, those of this process.
        usual_flags: The few flags that most runs need, one per line. --help begins with them.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:  # at its exit, Python would search all of numba's objects for garbage
        atexit.register(gc.freeze)
    if "--version" in words:
        print(f"{name} {__version__}")
        sys.exit(0)
    try:
        with _escaping_stdout(), _sigterm_as_ctrl_c():
            if not isinstance(arguments_type, type):
                words, named_ids = _import_env_modules(words)
                by_env = arguments_type if isinstance(arguments_type, Mapping) else arguments_type()
                _check_is_served(named_ids, list(by_env))
                arguments_type = by_env[named_ids[-1] if named_ids else next(iter(by_env))]
            command(_parse(name, arguments_type, words, usual_flags))
    except (ValueError, OSError, MissingExtraError) as error:
        _fail(name, str(error))
    except KeyboardInterrupt:
        print(f"{name}: interrupted", file=sys.stderr)
        sys.exit(130)


def _check_is_served(named_ids: list[str], served: list[str]) -> None:
    """Refuse an id that the command does not serve, and say so if it is no misspelling."""
    for env_id in named_ids:
        if env_id in registry.env_ids() and env_id not in served:
            raise ValueError(
                f"this command does not serve {env_id}; --env may be {', '.join(served)}"
            )
    checks.known_names("--env", named_ids, served)


def _import_env_modules(words: list[str]) -> tuple[list[str], list[str]]:
    """Import the module of each `--env module:Id`. Return the words with bare ids, and the ids."""
    bare_words: list[str] = []
    env_ids = []
    for word in words:
        for part in word.split("=", 1) if word.startswith("--env=") else [word]:
            if bare_words[-1:] == ["--env"]:
                module, _, part = part.rpartition(":")
                env_ids.append(part)
                if module:
                    import_name(module, "the module of --env")
            bare_words.append(part)
    return bare_words, env_ids


@contextlib.contextmanager
def _escaping_stdout() -> Iterator[None]:
    """Print escape codes for the characters that standard output cannot encode."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper) or stream.errors != "strict":
        yield
        return
    stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        with contextlib.suppress(OSError, ValueError):
            stream.reconfigure(errors="strict")


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """Treat SIGTERM, by which a cluster ends a job, as Ctrl-C, so that finished work is saved."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _parse(
    name: str, arguments_type: type[Arguments], words: list[str], usual_flags: str
) -> Arguments:
    argv = []
    for word, following in zip(words, [*words[1:], "--"], strict=False):
        argv += [word, "-"] if word in _OPTIONAL_PATHS and following.startswith("--") else [word]
    purpose = str(inspect.getdoc(arguments_type)).partition("\n\nRaises:")[0]
    usual = f"Most runs need only these flags:{usual_flags}\n" if usual_flags else ""
    description = f"{purpose}\n\n{usual}All flags follow. --version prints the version."
    parser_errors = io.StringIO()
    try:
        with contextlib.redirect_stderr(parser_errors):
            return tyro.cli(
                arguments_type, prog=name, description=description, args=argv, registry=_REGISTRY
            )
    except OSError as error:
        if not is_closed_pipe(error):  # as in `--help | head`
            raise
        give_up_stdout()
        sys.exit(0)
    except SystemExit as stop:
        if not stop.code:
            raise
        # tyro draws its message in a coloured box, with a title above and help text below.
        # Where the terminal cannot show a box, it draws lines of hyphens.
        frame = r"\x1b\[[0-9;]*m|\u256d.*|[\u2500-\u257f]|\A\s*.*\n *-{9,}|-{9,}"
        text = re.sub(frame, " ", parser_errors.getvalue())
        _fail(name, re.split(r"Argument helptext|For full helptext", text)[0] + " (see --help)")


def _fail(name: str, message: str) -> NoReturn:
    print(f"{name}: error: {checks.printable(' '.join(message.split()))}", file=sys.stderr)
    sys.exit(2)
