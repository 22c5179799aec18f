"""Decibels and watts."""

from typing import TypeVar

from . import checks
from .arrays import Floats

MAX_DB = 200.0

Level = TypeVar("Level", float, Floats)


def from_db(decibels: Level) -> Level:
    """The linear power ratio."""
    ratio: Level = 10.0 ** (decibels / 10.0)
    return ratio


def dbm_to_w(dbm: Level) -> Level:
    """The power in watts."""
    return from_db(dbm - 30.0)


def checked_from_db(name: str, decibels: float) -> float:
    """The linear ratio of an argument in dB, once it is checked."""
    return from_db(checks.number(name, decibels, -MAX_DB, MAX_DB))
