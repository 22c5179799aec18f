"""Reading users' own networks. What a reader passes over or assumes, it says in a `ReaderNote`."""

from .data_sets import ProblemSet, read_problems
from .gains import read_gains
from .text import ReaderNote
from .users import read_users

__all__ = ["ProblemSet", "ReaderNote", "read_gains", "read_problems", "read_users"]
