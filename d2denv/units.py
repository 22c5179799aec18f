"""Decibels and watts."""

from typing import TypeVar, cast

from .kernels.types import Floats

Level = TypeVar("Level", float, Floats)


def from_db(decibels: Level) -> Level:
    """The linear power ratio."""
    return cast(Level, 10.0 ** (decibels / 10.0))


def dbm_to_w(dbm: Level) -> Level:
    """The power in watts."""
    return from_db(dbm - 30.0)
