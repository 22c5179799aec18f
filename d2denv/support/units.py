"""Decibels and watts."""

from typing import TypeVar

from . import checks
from .arrays import Floats

MAX_DB = 200.0

Value = TypeVar("Value", float, Floats)


def from_db(decibels: Value) -> Value:
    """Convert decibels to a linear power ratio."""
    ratio: Value = 10.0 ** (decibels / 10.0)
    return ratio


def dbm_to_w(dbm: Value) -> Value:
    """Convert a power in dBm to watts."""
    return from_db(dbm - 30.0)


def checked_from_db(name: str, decibels: float) -> float:
    """Check the argument `name`, which is in dB, and convert it to a linear ratio."""
    return from_db(checks.number(name, decibels, -MAX_DB, MAX_DB))
