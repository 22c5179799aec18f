"""The `kernel` decorator: numba with a disk cache that cannot go stale."""

import functools
import hashlib
import inspect
import multiprocessing
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_CORE_FOLDER = Path(__file__).parent


def kernel(function: Function) -> Function:
    """Compile `function` on first use, serial and without the GIL."""
    folder = _cache_folder(Path(inspect.getfile(function)).parent)
    config: Any = numba.config
    users_folder = config.CACHE_DIR
    # numba reads this setting once, while it wraps the function.
    config.CACHE_DIR = folder or users_folder
    try:
        wrap = numba.njit(cache=folder is not None, nogil=True, error_model="numpy")
        return cast(Function, wrap(function))
    finally:
        config.CACHE_DIR = users_folder


@functools.cache
def _cache_folder(source_folder: Path) -> str | None:
    """A writable folder named after the sources that a kernel can call, if there is one.

    numba notices edits to a kernel's own file only, and would keep running old callees.
    """
    digest = hashlib.sha256()
    for path in [*sorted(_CORE_FOLDER.glob("*.py")), *sorted(source_folder.glob("*.py"))]:
        digest.update(path.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), source_folder / "__pycache__", user_cache):
        if not root or not Path(root).is_absolute():
            continue
        folder = Path(root, "d2denv", digest.hexdigest()[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


class _CompileNotice(event.Listener):
    """Explains the pause of a first run, once."""

    shown = False

    def on_start(self, event: Any) -> None:
        ours = event.data["dispatcher"].py_func.__module__.startswith("d2denv.")
        if ours and not self.shown and multiprocessing.parent_process() is None:
            self.shown = True
            kept = "later runs reuse it" if _cache_folder(_CORE_FOLDER) else "no cache is writable"
            print(f"d2denv: compiling, which takes up to a minute ({kept})", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        """Nothing to say."""


event.register("numba:compile", _CompileNotice())  # type: ignore[no-untyped-call]
