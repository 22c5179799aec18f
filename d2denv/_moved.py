"""Keeps the module paths of earlier releases importable, because pickles name them."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "d2denv.readers.data_sets": "d2denv.readers.networks.data_sets",
    "d2denv.readers.gains": "d2denv.readers.networks.gains",
    "d2denv.readers.layout_stacks": "d2denv.readers.networks.layout_stacks",
    "d2denv.readers.layouts": "d2denv.readers.networks.layouts",
    "d2denv.readers.node_gains": "d2denv.readers.nodes.gains",
    "d2denv.readers.position_traces": "d2denv.readers.traces.positions",
    "d2denv.readers.request_traces": "d2denv.readers.traces.requests",
    "d2denv.readers.stacks": "d2denv.readers.networks.stacks",
    "d2denv.readers.text": "d2denv.readers.formats.text",
    "d2denv.readers.users": "d2denv.readers.networks.users",
}
"""The present path of each module that has moved."""


class MovedModules:
    """An import finder and loader that gives the present module for an old path."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        """Return a spec for an old path, and None for any other."""
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        """Replace the empty module. An import returns whatever `sys.modules` then holds."""
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def keep_old_paths() -> None:
    """Install the finder, ahead of any stale file that an earlier installation has left."""
    sys.meta_path.insert(0, MovedModules())
