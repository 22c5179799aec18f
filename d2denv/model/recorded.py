"""Measured data that a scenario holds as the value of a keyword."""

import dataclasses
import functools
import hashlib
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class Recorded:
    """The content of a user's file, or of a user's arrays. Equal contents are equal objects.

    A subclass adds the content as fields. Worker processes get a copy of it, so they need no access
    to the file, and a file that changes during a run changes nothing.
    """

    path: str | None = None
    """The file, or None if the content was given as arrays."""
    file_sha256: str | None = None
    """The file's checksum, as `sha256sum` prints it."""
    reading: str | None = None
    """What was read from the file, such as the columns that were used."""

    @functools.cached_property
    def content_sha256(self) -> str:
        """The checksum of what was read. It does not depend on the file's name or format."""
        digest = hashlib.sha256()
        for field in dataclasses.fields(self)[len(dataclasses.fields(Recorded)) :]:
            value = getattr(self, field.name)
            is_array = isinstance(value, np.ndarray)
            digest.update(np.ascontiguousarray(value).data if is_array else repr(value).encode())
        return digest.hexdigest()

    @property
    def name(self) -> str:
        """What messages and saved results call this data."""
        return self.path or f"arrays {self.content_sha256[:12]}"

    def __deepcopy__(self, memo: object) -> Self:
        return self  # Gymnasium copies an environment's keywords

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recorded) and self.content_sha256 == other.content_sha256

    def __hash__(self) -> int:
        return hash(self.content_sha256)
