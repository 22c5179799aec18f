"""Reads users' own networks and gain matrices from files.

All readers treat doubt in the same way. A file that has a sound reading gets that reading, and a
`ReaderNote` names the other one. A file is refused only if it is ambiguous or cannot be right.
`as_written=True` overrides every refusal that rests on plausibility alone.
"""

from .formats.text import ReaderNote
from .networks.data_sets import ProblemSet, read_gains, read_problems
from .networks.layouts import LayoutSet, read_layouts
from .networks.users import read_users
from .nodes.gains import read_node_gains
from .traces.positions import read_positions
from .traces.requests import read_requests

__all__ = [
    "LayoutSet",
    "ProblemSet",
    "ReaderNote",
    "read_gains",
    "read_layouts",
    "read_node_gains",
    "read_positions",
    "read_problems",
    "read_requests",
    "read_users",
]
