"""Child processes that do not outlive their parent."""

import contextlib
import os
import sys
import threading
import time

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
