"""Which of a file's variables holds the gains, and which others belong to it, in every format."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np

from ..formats.text import note
from ..formats.variables import FROM_SCENARIO, LINK_VARIABLES, Variable, own_name, scopes_of
from ..matrices.units import is_highest_on_diagonal, is_lowest_on_diagonal

Variables = Mapping[str, Variable]

_MOST_LISTED = 12
_MOST_NOTED = 5
# The least median of a matrix of distances, in each unit.
_KILOMETRES = 1e-3
_METRES = 5.0


def choose_gains(
    path: Path, variables: Variables, asked: str | None, fits_noise: Callable[[str], bool]
) -> str:
    """The name of the variable that holds the gain matrix, or the stack of matrices.

    Only a numeric square matrix or a stack is a candidate. So text, masks, cell arrays and objects
    never compete. A candidate outside a struct comes before any inside it, and among the outermost
    ones the name `gain` decides. Failing that, a single matrix comes before stacks.

    Args:
        path: The file, for messages.
        variables: All that the file holds.
        asked: The name that the user gave, if any.
        fits_noise: Whether a variable, taken as the gains, gives an SNR that a radio can have.

    Raises:
        ValueError: Several variables could hold the gains, or none does.
    """
    if asked is not None:
        return find_variable(path, variables, asked)
    if "gain" in variables and _is_array(variables["gain"]):
        return "gain"
    others = {name: one for name, one in variables.items() if _may_hold_gains(name, variables)}
    candidates = [name for name, one in others.items() if is_candidate(one)]
    # A single number named `gain` is a problem of one link, or else the gain of an antenna.
    is_one_link = "gain" in others and _is_number(others["gain"]) and fits_noise("gain")
    if is_one_link and not any(_depth(name) == 1 and fits_noise(name) for name in candidates):
        return "gain"
    if not candidates:
        return _last_resort(path, variables, others, fits_noise)
    if any(own_name(name) == "gain" for name in candidates):
        distances = [name for name in candidates if _seems_distances(name, others[name], _METRES)]
        candidates = [name for name in candidates if name not in distances]
        # If the distances would be chosen first, and could be gains after all, the user must say.
        if any(
            _depth(name) < min(map(_depth, candidates)) and fits_noise(name) for name in distances
        ):
            raise ask_for_variable(path, variables)
    depth = min(map(_depth, candidates))
    outermost = [name for name in candidates if _depth(name) == depth]
    named = [name for name in outermost if own_name(name) == "gain"]
    matrices = [name for name in outermost if len(variables[name].shape) == 2]
    has_stack = any(not is_named_like_distances(one) for one in outermost if one not in matrices)
    if has_stack and len(matrices) == 1 and _seems_distances(matrices[0], others[matrices[0]]):
        matrices = []
    [name, *rivals] = named or matrices or outermost
    if not named:
        rivals += [
            other
            for other, one in others.items()
            if _depth(other) <= depth and _is_flattened_stack(one, others[name].shape[1])
        ]
    if own_name(name) == "weights":
        rivals += [other for other in candidates if other != name and len(others[other].shape) == 3]
    if rivals or "gain" in variables:
        raise ask_for_variable(path, variables)
    return name


def choose_link_variables(path: Path, variables: Variables, gain_name: str) -> dict[str, str]:
    """For each of `LINK_VARIABLES` that belongs to the gains, its full name in the file.

    It belongs to them if it stands in the same struct or group, or in an enclosing one that has no
    gains of its own. The nearest one is taken.

    Raises:
        ValueError: A struct or a group has a name that needs numbers.
    """
    own_scope, *outer_scopes = scopes_of(gain_name)
    with_gains = {
        scopes_of(name)[0]
        for name, one in variables.items()
        if is_candidate(one) and own_name(name) not in LINK_VARIABLES
    }
    all_scopes = {scope for name in variables for scope in scopes_of(name)}
    scopes = [gain_name + "/", own_scope, *(one for one in outer_scopes if one not in with_gains)]
    chosen: dict[str, str] = {}
    for scope in scopes:
        for name in LINK_VARIABLES:
            full_name = scope + name
            is_struct = full_name + "." in all_scopes or full_name + "/" in all_scopes
            if full_name in variables and full_name != gain_name:
                chosen.setdefault(name, full_name)
            elif is_struct and name in FROM_SCENARIO and name not in chosen:
                raise ValueError(
                    f"{path}: {full_name} must hold numbers; it is a struct or a group"
                )
    return chosen


def note_unused(path: Path, variables: Variables, gain_name: str, used: Collection[str]) -> None:
    """Name the variables that are not read, beginning with those that could have been meant."""
    unused = [name for name in variables if name != gain_name and name not in used]
    unused.sort(key=lambda name: own_name(name) not in LINK_VARIABLES)
    unused.sort(key=lambda name: not is_candidate(variables[name]))
    for name in unused[:_MOST_NOTED]:
        if own_name(name) in LINK_VARIABLES:
            remedy = f"; to use it, save it beside {gain_name!r}"
        elif is_candidate(variables[name]):
            remedy = f"; if it holds the gains, and {gain_name!r} does not, pass --variable {name}"
        else:
            remedy = ""
        note(path, f"the variable {name!r} is not used{remedy}")
    if len(unused) > _MOST_NOTED:
        note(path, f"{len(unused) - _MOST_NOTED:,} more variables are not used")


def could_be_distances(name: str, variable: Variable, least_median: float = _KILOMETRES) -> bool:
    """Whether a matrix has the size of distances, and either their name or their low diagonal."""
    if not is_candidate(variable):
        return False
    values = variable.sample()
    if np.iscomplexobj(values) or (values < 0).any() or np.median(values) < least_median:
        return False
    has_low_diagonal = values.ndim == 2 and is_lowest_on_diagonal(values[None])
    return has_low_diagonal or is_named_like_distances(name)


def _seems_distances(name: str, variable: Variable, least_median: float = _KILOMETRES) -> bool:
    """Whether a matrix could be distances, and neither its name nor its diagonal speaks for gains.

    A link is usually closer to its own receiver than to the others, so its own gain is the highest.
    """
    own = own_name(name).lower()
    if "gain" in own or own.partition("_")[0] in ("g", "h"):
        return False
    if not could_be_distances(name, variable, least_median):
        return False
    values = variable.sample()
    return values.ndim > 2 or not is_highest_on_diagonal(values[None])


def is_named_like_distances(name: str) -> bool:
    """Whether the name is one such as `d`, `d_m`, `dist` or `ranges`."""
    own = own_name(name).lower()
    return "gain" not in own and (own.partition("_")[0] == "d" or "dist" in own or "range" in own)


def ask_for_variable(path: Path, variables: Variables) -> ValueError:
    """The error that lists the variables, and asks which holds the gains."""
    has_ends = any(
        name.lower().startswith("tx") and 2 in one.shape for name, one in variables.items()
    )
    hint = ". For positions of pairs, pass --env D2DPairs-v0" * has_ends
    return ValueError(f"{path}: pick the gains with --variable; {list_variables(variables)}{hint}")


def find_variable(path: Path, variables: Variables, asked: str) -> str:
    """Besides the full name, a field's own name is accepted, and the path in Octave's HDF5."""
    name = asked.removeprefix("/")
    without_values = name.removesuffix("/value").replace("/value/", ".")
    for matches in (
        [one for one in variables if one == name],
        [one for one in variables if one == without_values],
        [one for one in variables if own_name(one) == name],
    ):
        if len(matches) == 1:
            return matches[0]
    raise ValueError(f"{path}: there is no variable {asked!r}; {list_variables(variables)}")


def _may_hold_gains(name: str, variables: Variables) -> bool:
    """Of `LINK_VARIABLES` only `weights` may hold the gains, as the edge weights of a graph."""
    if own_name(name) != "weights":
        return own_name(name) not in LINK_VARIABLES
    weights = variables[name]
    if not (is_candidate(weights) or _is_number(weights)):
        return False
    # Beside K problems of K links, as gains or as positions, it holds a row for each problem.
    k = weights.shape[1]
    return all(
        one is weights or one.shape not in ((k, k, k), (k, 2, k)) for one in variables.values()
    )


def _depth(name: str) -> int:
    return len(scopes_of(name))


def _last_resort(
    path: Path, variables: Variables, others: Variables, fits_noise: Callable[[str], bool]
) -> str:
    """Without a square matrix, take a single gain, or the variable whose error will say most."""
    numbers = [name for name, one in others.items() if _is_number(one)]
    for names in (
        [name for name, one in others.items() if _is_array(one)],
        [name for name in others if name == "gain"],
        numbers if any(map(fits_noise, numbers)) else [],  # else a count or a seed
        list(others),
    ):
        if len(names) == 1:
            return names[0]
        if names:
            break
    raise ask_for_variable(path, variables)


def _is_number(variable: Variable) -> bool:
    return variable.shape == (1, 1) and not variable.is_logical


def _is_array(variable: Variable) -> bool:
    return sum(length > 1 for length in variable.shape) >= 2


def is_candidate(variable: Variable) -> bool:
    """Whether the variable is a numeric square matrix, or a stack of such matrices."""
    shape = variable.shape
    is_square = len(shape) in (2, 3) and shape[1] > 1 and shape[1] in (shape[0], *shape[2:])
    return is_square and not variable.is_logical


def _is_flattened_stack(variable: Variable, num_links: int) -> bool:
    """Whether each row or column may be a whole matrix. Positions have only 2 or 3 columns."""
    shape = variable.shape
    return len(shape) == 2 and num_links**2 in shape and min(shape) > 3 and not variable.is_logical


def list_variables(variables: Variables) -> str:
    """Say what a file holds, for a message."""
    names = sorted(variables, key=lambda name: not _is_array(variables[name]))
    listed = [
        f"{name} ({one.obstacle})" if one.obstacle else f"{name} {one.shape}"
        for name in names[:_MOST_LISTED]
        for one in [variables[name]]
    ]
    more = f" and {len(names) - len(listed):,} more" * (len(names) > len(listed))
    return f"it holds {', '.join(listed) or 'nothing'}{more}"
