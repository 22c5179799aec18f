"""Argument checks and the text of their errors, which name the value and what is allowed."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable
from typing import TypeGuard

import numpy as np
from numpy.typing import NDArray

from .arrays import Bools, Floats, Ints

MAX_USERS = 10_000
MAX_LINKS = 4_096
MAX_FILES = 10_000_000
MAX_COORDINATE_M = 1e8


def bad_value(name: str, value: object, allowed: str) -> ValueError:
    """Make the one-line error that says that `name` must be `allowed`, but was `value`."""
    if isinstance(value, np.generic):
        value = value.item()
    return ValueError(f"{name} must be {allowed}, got {' '.join(reprlib.repr(value).split())}")


def is_number(value: object) -> TypeGuard[float]:
    """Whether `value` is a real number, and not a bool."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole_number(name: str, value: object, low: int, high: float = math.inf) -> int:
    """Return `value` as an int. Raises ValueError unless it is whole, from `low` to `high`."""
    if not (is_number(value) and low <= value <= high and value % 1 == 0):
        span = f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise bad_value(name, value, f"a whole number {span}")
    return int(value)


def number(name: str, value: object, low: float, high: float) -> float:
    """Return `value` as a float. Raises ValueError unless it is from `low` to `high`."""
    if not (is_number(value) and low <= value <= high):
        raise bad_value(name, value, f"a number from {low:g} to {high:g}")
    return float(value)


def one_of(name: str, value: object, choices: Collection[str | None]) -> None:
    """Check that `value` is one of `choices`."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise bad_value(name, value, "one of " + ", ".join(map(repr, choices)))


def instance_of(name: str, value: object, kind: type) -> None:
    """Check that `value` is of one of our public types."""
    if not isinstance(value, kind):
        raise bad_value(name, value, f"a d2denv.{kind.__name__}")


class UnknownKeywordError(ValueError, TypeError):
    """An unknown keyword. TorchRL expects a TypeError with Python's wording, so it is one too."""


def known_keywords(given: Iterable[str], known: Collection[str]) -> None:
    """Like `known_names`, for the keywords of a call. Raises `UnknownKeywordError`."""
    try:
        known_names("keyword", given, known)
    except ValueError as error:
        unknown = [f"got an unexpected keyword argument {n!r}" for n in given if n not in known]
        raise UnknownKeywordError(f"{error} ({'; '.join(unknown)})") from None


def known_names(kind: str, given: Iterable[object], known: Collection[str]) -> None:
    """Refuse the first name that is not known, with a guess at what was meant."""
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            guess = f" (did you mean {close[0]!r}?)" if close else ""
            raise ValueError(f"unknown {kind} {name!r}{guess}; allowed: {', '.join(known)}")


def real_array(name: str, value: object) -> Floats:
    """A new C-ordered float64 array of the real numbers in `value`."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise bad_value(name, value, "a rectangular array of real numbers") from None
    if array.dtype.kind not in "fiu":
        raise bad_value(name, value, "an array of real numbers")
    return np.array(array, dtype=np.float64, order="C")


def shape_of_rows(name: str, value: object, width: int) -> tuple[int, int]:
    """The shape (m, `width`) that `value` must have if it is a table of m rows."""
    try:
        count, _ = np.asarray(value).shape
    except (TypeError, ValueError):
        raise bad_value(name, value, f"an array of m rows, with shape (m, {width})") from None
    return count, width


def all_entries(name: str, array: NDArray[np.generic], good: Bools, allowed: str) -> None:
    """Refuse the first entry of `array` where `good` is false."""
    if not good.all():
        index = np.unravel_index(np.argmin(good), good.shape)
        where = f"[{', '.join(map(str, index))}]" if index else ""
        raise bad_value(name + where, array[index], allowed)


def bits(name: str, value: object, shape: tuple[int, ...]) -> Bools:
    """A new bool array of `shape`, from bools or the numbers 0 and 1."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise bad_value(name, value, f"an array of 0s and 1s with shape {shape}") from None
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, one 0 or 1 per link, got {array.shape}")
    if array.dtype.kind not in "bfiu":
        raise bad_value(name, value, "an array of 0s and 1s")
    result = array.astype(np.bool_, order="C")
    plainly_bits = array.itemsize == 1 and array.tobytes() == result.tobytes()
    if not plainly_bits and np.count_nonzero(array != result):
        all_entries(name, array, array == result, "0 or 1")
    return result


def whole_array(name: str, value: object, shape: tuple[int, ...], low: int, high: int) -> Ints:
    """A new int64 array of `shape`, from whole numbers from `low` to `high`."""
    allowed = f"a whole number from {low:,} to {high:,}"
    is_whole = isinstance(value, np.ndarray) and value.dtype.kind in "bi"
    array = np.asarray(value) if is_whole else real_array(name, _bools_as_numbers(value))
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    if not (is_whole and array.size and low <= array.min() and array.max() <= high):
        all_entries(
            name, array, (array >= low) & (array <= high) & (array == np.floor(array)), allowed
        )
    return np.array(array, np.int64, order="C")


def _bools_as_numbers(value: object) -> object:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return value
    return array.astype(np.int8) if array.dtype.kind == "b" else array


def printable(text: str) -> str:
    """Return `text` with escapes in place of its control characters, so it is safe to print."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def flag_of(keyword: str) -> str:
    """The command-line flag of a keyword, such as `--num-users` for `num_users`."""
    return "--" + keyword.replace("_", "-")
