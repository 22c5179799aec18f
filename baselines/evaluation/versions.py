"""The code that a result depends on: the libraries, d2denv itself, and the user's own functions.

A stored result may be used again only while the hashes of this code stay the same.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.machinery
import importlib.metadata
import os
import platform
import re
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import cloudpickle  # type: ignore[import-untyped]

import d2denv
from d2denv.model.scenario import BaseScenario
from d2denv.model.traces import Recorded
from d2denv.support.importing import import_name
from d2denv.support.source import source_folders

from .own_agents import FUNCTION_NAME

_MODEL_FILE = re.compile(r"\.(ckpt|h5|joblib|np[yz]|onnx|pickle|pkl|pth?|safetensors|zip)$")


def versions() -> dict[str, str]:
    """Return the versions of d2denv, of Python, and of the libraries that can affect a result."""
    return dict(_installed_versions())


@functools.cache
def _installed_versions() -> dict[str, str]:
    found = {"d2denv": d2denv.__version__, "python": platform.python_version()}
    for package in ("gymnasium", "numba", "numpy", "scipy", "torch", "stable-baselines3"):
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    return found


def functions_in(scenario: BaseScenario) -> list[object]:
    """Return each function among the keywords, be it given or named.

    The environment of a user's own class of scenario is a user's code too, so that class counts.
    """
    functions = [
        function for function in map(_function_in, scenario.keywords().values()) if function
    ]
    return functions + [type(scenario)] * (_package_of(type(scenario)) != "d2denv")


def scenario_fingerprints(scenario: BaseScenario) -> list[str]:
    """Return the `fingerprint` of each function in a scenario, and the checksum of each file."""
    files = [one for one in scenario.keywords().values() if isinstance(one, Recorded)]
    return [*map(fingerprint, functions_in(scenario)), *(one.content_sha256 for one in files)]


def fingerprint(agent: object) -> str:
    """Hash an agent's files and state, the user's own modules, and the model files that they name.

    An agent that cannot be pickled gets a new fingerprint each time, since nothing is known of it.
    """
    digest = hashlib.sha256()
    for part in getattr(agent, "made_from", ()) or (agent,):
        if isinstance(part, Path):
            digest.update(part.read_bytes())
        elif part is not None:
            try:
                pickled = cloudpickle.dumps(part)
            except Exception:
                return uuid.uuid4().hex
            modules = dict(_loaded_modules())
            own = [path for path in modules if _is_user_code(path.absolute())]
            files: set[Path] = set()
            for path in own:
                _add_with_dependencies(path, files)
            # The agent's own package counts even if it is installed like a library.
            package = _package_of(part)
            files.update(path for path, one in modules.items() if _package_of(one) == package)
            digest.update(pickled)
            for path in sorted(files):
                digest.update(path.read_bytes())
            # After an edit, a module that was imported before still runs its old code.
            loaded_code = sorted(code for path in own for code in _code_in(modules[path]))
            digest.update(repr(loaded_code).encode())
    return digest.hexdigest()


def _function_in(value: object) -> object:
    if isinstance(value, str) and FUNCTION_NAME.fullmatch(value):
        with contextlib.suppress(ValueError):  # a path may look like a name
            return import_name(value, "function")
    return value if callable(value) else None


@functools.cache  # with torch, thousands of modules are loaded
def _is_user_code(absolute_path: Path) -> bool:
    """Whether a source file is neither part of Python, nor installed, nor one of d2denv's."""
    if not {"site-packages", "dist-packages"}.isdisjoint(absolute_path.parts):
        return False
    folders = [Path(sysconfig.get_path(name)) for name in ("stdlib", "scripts")]
    return not any(map(absolute_path.is_relative_to, (*folders, *source_folders())))


def _package_of(value: object) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]


def _loaded_modules() -> Iterator[tuple[Path, ModuleType]]:
    """Yield each loaded module with its source file, except those of d2denv."""
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__") or ""
        if name.partition(".")[0] != "d2denv" and file.endswith(".py") and os.path.isfile(file):
            yield Path(file), module


def _add_with_dependencies(source_file: Path, files: set[Path]) -> None:
    """Add a source file, the models that it names, and the user's files that it imports.

    A function may import a module only when it runs, so the loaded modules are not enough.
    """
    if source_file in files:
        return
    files.add(source_file)
    texts, imports = _texts_and_imports(source_file.read_bytes())
    for text in texts:
        files.update(_models_named(text, source_file.parent))
    for node in imports:
        for imported in _imported_files(node, source_file):
            _add_with_dependencies(imported, files)


@functools.lru_cache(maxsize=1024)  # a sweep takes a fingerprint for each of its values
def _texts_and_imports(source: bytes) -> tuple[set[str], list[ast.Import | ast.ImportFrom]]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError:
        return set(), []
    constants = (node.value for node in nodes if isinstance(node, ast.Constant))
    imports = [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    return {value for value in constants if isinstance(value, str)}, imports


def _models_named(text: str, folder: Path) -> Iterator[Path]:
    name = text if _MODEL_FILE.search(text) else f"{text}.zip"  # SB3 adds this suffix by itself
    for start in ("", folder):
        if os.path.isfile(path := os.path.join(start, name)):
            yield Path(path)


def _imported_files(node: ast.Import | ast.ImportFrom, source_file: Path) -> Iterator[Path]:
    """Find the files without importing them. Installed packages are left out."""
    parent = getattr(node, "module", None)
    level = getattr(node, "level", 0)
    for alias in node.names:
        folders = [str(source_file.parents[level - 1])] if level else None
        for part in f"{parent}.{alias.name}".split(".") if parent else alias.name.split("."):
            spec = importlib.machinery.PathFinder.find_spec(part, folders)
            if spec is None:
                break
            file = Path(spec.origin or "")
            if file.suffix == ".py":
                if not _is_user_code(file.absolute()):
                    break
                yield file
            folders = list(spec.submodule_search_locations or ())


def _code_in(module: ModuleType) -> Iterator[str]:
    """Yield the loaded code of each function and method that a module defines."""
    for value in list(vars(module).values()):
        for member in vars(value).values() if isinstance(value, type) else (value,):
            if type(member) is FunctionType and member.__module__ == module.__name__:
                yield _code_text(member.__code__)


def _code_text(code: CodeType) -> str:
    constants = [
        _code_text(value) if isinstance(value, CodeType) else repr(value)
        for value in code.co_consts
        if not isinstance(value, frozenset)  # its order differs between processes
    ]
    return repr((code.co_code, code.co_names, constants))
