"""Reading users' own networks. What a reader passes over or assumes, it says in a `ReaderNote`."""

from .gains import read_gains
from .text import ReaderNote
from .users import read_users

__all__ = ["ReaderNote", "read_gains", "read_users"]
