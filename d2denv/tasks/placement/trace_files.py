"""Reads a trace once for all environments of a process, such as those of a sweep."""

import logging
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

from ...model.recorded import Recorded
from ...readers.formats.detection import file_sha256
from ...readers.formats.text import check_size
from ...readers.tables.streams import MAX_TRACE_MB

Trace = TypeVar("Trace", bound=Recorded)

_LOGGER = logging.getLogger(__name__)
_IN_USE: weakref.WeakValueDictionary[object, Recorded] = weakref.WeakValueDictionary()


def read_once(read: Callable[..., Trace], path: str, **options: object) -> Trace:
    """Return `read(path, **options)`, or the same trace if it is in use and its file unchanged."""
    check_size(Path(path), MAX_TRACE_MB, unpacked=False)
    key = read, path, file_sha256(Path(path)), *options.items()
    trace = _IN_USE.get(key) or read(path, **options)
    _IN_USE[key] = trace
    _LOGGER.info("%r", trace)  # the commands print this line
    return cast(Trace, trace)
