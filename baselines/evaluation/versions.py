"""What a result depends on, besides its settings."""

import functools
import hashlib
import importlib.metadata
import platform
from pathlib import Path

import d2denv
import d2denv.agents


def versions() -> dict[str, str]:
    """The versions of all that a result can depend on."""
    found = {"d2denv": d2denv.__version__, "python": platform.python_version()}
    for package in ("gymnasium", "numba", "numpy", "scipy", "torch", "stable-baselines3"):
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    return found


def source_folders() -> list[Path]:
    """The core, the baselines and the agents: nested when installed, side by side in a checkout."""
    core, agents = Path(d2denv.__file__).parent, Path(d2denv.agents.__file__).parent
    return [core, Path(__file__).parents[1], agents]


@functools.cache
def code_digest() -> str:
    """Changes with any source file or shipped weight, but not with the way they are installed."""
    contents = {
        hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest()
        for folder in source_folders()
        for pattern in ("*.py", "*.safetensors")
        for path in folder.rglob(pattern)
    }
    return hashlib.sha256(b"".join(sorted(contents))).hexdigest()
