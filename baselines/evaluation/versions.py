"""What a result depends on, besides its settings."""

import functools
import hashlib
import importlib.metadata
import platform
from pathlib import Path

import d2denv
import d2denv.agents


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


def source_folders() -> list[Path]:
    """Return the folders of the core, the baselines and the agents, which a checkout separates."""
    baselines = Path(__file__).parents[1]
    return [Path(d2denv.__file__).parent, baselines, Path(d2denv.agents.__file__).parent]


@functools.cache
def code_digest() -> str:
    """Hash all source files, shipped weights and settings, however they are installed."""
    contents = {
        hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest()
        for folder in source_folders()
        for pattern in ("*.py", "*.safetensors", "*.json")
        for path in folder.rglob(pattern)
    }
    return hashlib.sha256(b"".join(sorted(contents))).hexdigest()
