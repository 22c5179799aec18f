"""Telling whether a user's agent is still the one that a kept result was measured with."""

import ast
import contextlib
import hashlib
import re
import site
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from .versions import source_folders

_MODEL_FILE = re.compile(r"\.(ckpt|h5|joblib|np[yz]|onnx|pickle|pkl|pth?|safetensors|zip)$")


def fingerprint(agent: Any) -> str:
    """A hash of the agent's files and state, of the user's own modules, and of models they name."""
    digest = hashlib.sha256()
    for part in getattr(agent, "made_from", ()) or (agent,):
        if isinstance(part, Path):
            digest.update(part.read_bytes())
        elif part is not None:
            try:
                digest.update(cloudpickle.dumps(part))
            except Exception:  # of an agent that cannot be pickled, nothing is known
                return uuid.uuid4().hex
            for path in sorted(set(_users_files())):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def _users_files() -> Iterator[Path]:
    installed = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib", "scripts")]
    elsewhere = [*map(Path, (*installed, site.getusersitepackages())), *source_folders()]
    for module in list(sys.modules.values()):
        file = Path(getattr(module, "__dict__", {}).get("__file__") or "")
        is_source = file.suffix == ".py" and file.is_file()
        if is_source and not any(map(file.absolute().is_relative_to, elsewhere)):
            yield file
            yield from _models_named_in(file)


def _models_named_in(source: Path) -> Iterator[Path]:
    with contextlib.suppress(SyntaxError):
        for node in ast.walk(ast.parse(source.read_bytes())):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                for folder in (Path(), source.parent):
                    for path in (folder / node.value, folder / f"{node.value}.zip"):
                        with contextlib.suppress(OSError):
                            if _MODEL_FILE.search(path.name) and path.is_file():
                                yield path
