"""Marks for what only some systems can do, and imitations of a full disk and of Windows."""

import contextlib
import errno
import os
import sys
import types
from pathlib import Path

import pytest

from d2denv.support import atomic

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs Linux or macOS")


@contextlib.contextmanager
def file_size_limit(limit_bytes):
    """No file of this process can grow beyond the limit, as on a full disk."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def imitate_windows(monkeypatch):
    """Give files the rules of Windows. Returns the set of paths that "Excel" has open.

    A file that is open, there or through `Path.open`, cannot be renamed, replaced or deleted.
    """
    in_excel = set()
    opened = []
    real_open = Path.open

    def remembering_open(path, *arguments, **keywords):
        file = real_open(path, *arguments, **keywords)
        opened.append((path.absolute(), file))
        return file

    def refusing_open_files(function):
        def wrapper(*paths, **keywords):
            busy = in_excel | {path for path, file in opened if not file.closed}
            if any(Path(path).absolute() in busy for path in paths):
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
            return function(*paths, **keywords)

        return wrapper

    monkeypatch.setattr(Path, "open", remembering_open)
    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, refusing_open_files(getattr(os, name)))
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    monkeypatch.setattr(atomic, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(atomic, "time", types.SimpleNamespace(sleep=lambda seconds: None))
    return in_excel
