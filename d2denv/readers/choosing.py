"""Which of a file's variables holds the gains. In doubt, the user is asked."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .units import looks_like_distances
from .variables import Variable

PER_LINK = ("noise_w", "max_power_w", "min_sinr", "tx", "rx")

_DISTANCES = re.compile(r"dist|^d$|^d_|range", re.IGNORECASE)
_MOST_LISTED = 12
_LOOKED_AT = 64


def own_name(name: str) -> str:
    """A variable's name without its group or struct."""
    return re.split(r"[./]", name)[-1]


def choose(path: Path, variables: Mapping[str, Variable], asked: str | None) -> str:
    """The name of the matrix or the stack."""
    if asked is not None:
        name = asked.removeprefix("/")
        if name not in variables:
            raise ValueError(f"{path}: there is no variable {asked!r}; {_listing(variables)}")
        return name
    others = {name: one for name, one in variables.items() if own_name(name) not in PER_LINK}
    arrays = {name: one for name, one in others.items() if _is_array(one)}
    if "gain" in arrays:
        return "gain"
    if len(others) == 1 and not arrays:  # one link, or something to refuse by name
        return next(iter(others))
    if len(arrays) == 1 and "gain" not in others:
        [(name, variable)] = arrays.items()
        rivals = any(one.obstacle and one.shape for one in others.values())
        if not (_DISTANCES.search(own_name(name)) or rivals or _holds_distances(variable, others)):
            return name
    raise ValueError(f"{path}: pick the gains with --variable; {_listing(variables)}")


def _is_array(variable: Variable) -> bool:
    """Whether it could hold gains, in any arrangement."""
    if variable.obstacle:
        return math.prod(variable.shape) > 1
    return sum(size > 1 for size in variable.shape) >= 2


def _holds_distances(variable: Variable, variables: Mapping[str, Variable]) -> bool:
    if len(variables) == 1 or variable.obstacle or len(set(variable.shape)) > 1:
        return False
    values = variable.read((slice(_LOOKED_AT),) * len(variable.shape))
    is_matrix = values.ndim == 2 and not np.iscomplexobj(values) and bool((values >= 0).all())
    return is_matrix and looks_like_distances(values[None])


def _listing(variables: Mapping[str, Variable]) -> str:
    names = sorted(variables, key=lambda name: not _is_array(variables[name]))
    words = [
        f"{name} ({one.obstacle})" if one.obstacle else f"{name} {one.shape}"
        for name in names[:_MOST_LISTED]
        for one in [variables[name]]
    ]
    more = f" and {len(names) - len(words):,} more" * (len(names) > len(words))
    return f"it holds {', '.join(words) or 'nothing'}{more}"
