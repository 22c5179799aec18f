"""Child processes that do not outlive their parent."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator

_POLL_S = 0.2


def exit_with_parent(parent_id: int) -> None:
    """End this process as soon as its parent has ended, even if the parent was killed."""

    def watch() -> None:
        if sys.platform == "win32":  # where getppid() does not change when the parent ends
            import _winapi

            with contextlib.suppress(OSError):  # the parent has already ended
                handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent_id)
                _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        else:
            while os.getppid() == parent_id:
                time.sleep(_POLL_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def in_the_background(function: Callable[[], None]) -> Iterator[None]:
    """Run a module's function in a child process, which is killed when the block ends.

    The child's output and errors are ignored, so use this only for optional work.
    """
    code = (
        f"import sys; sys.path = {list(map(str, sys.path))!r}\n"
        f"from {__name__} import exit_with_parent; exit_with_parent({os.getpid()})\n"
        f"from {function.__module__} import {function.__name__} as run; run()"
    )
    silent = subprocess.DEVNULL
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            command = [sys.executable, "-c", code]
            child = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
            stack.enter_context(child)
            stack.callback(child.kill)
        yield
