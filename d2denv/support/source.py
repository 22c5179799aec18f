"""Where the source of d2denv is, and a hash that tells one state of it from another."""

import functools
import hashlib
import importlib.util
from pathlib import Path


def source_folders() -> list[Path]:
    """Return the folders of the core, the baselines and the agents, which a checkout separates."""
    specs = map(importlib.util.find_spec, ("d2denv", "d2denv.baselines", "d2denv.agents"))
    return [Path(spec.origin).parent for spec in specs if spec and spec.origin]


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
