"""Gains from node to node, as testbeds and ray tracers give them."""

import dataclasses
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Unpack

import numpy as np

from ...model.node_gains import MAX_NODES, NodeGains
from ...model.scenario import Scenario
from ...support.arrays import Floats
from ...support.checks import flag_of
from ..formats.detection import file_sha256
from ..formats.text import TextFile, note
from ..formats.variables import Variable, naming_the_file, own_name, scopes_of
from ..matrices.labels import node_name
from ..matrices.matrix_text import Matrix, read_matrix
from ..matrices.units import fits_noise, node_gains
from ..networks import choosing
from ..networks.stacks import read_variables
from ..options import GainKeywords, GainOptions, checked_options
from .lists import read_node_list

_NAME_VARIABLES = ("names", "node_names", "nodes", "labels", "node_ids", "ids")
_POSITION_VARIABLES = ("position_m", "positions_m", "positions", "position")
_ONLY_FOR_LINKS = ("axis", "ignore_weights")


def read_node_gains(
    path: str | os.PathLike[str],
    *,
    tx_power_dbm: float | None = None,
    **options: Unpack[GainKeywords],
) -> NodeGains:
    """Read the gains between nodes, for the keyword `node_gains`.

    A list's columns are found by these names, in any case and order. Three columns need no header.

    - Transmitter: src, source, from, tx, transmitter or sender.
    - Receiver: dst, dest, destination, target, to, rx or receiver.
    - A gain or loss in dB, which needs no option: gain_db, path_gain_db, path_loss, path_loss_db
      or loss_db. A column named gain is in the unit that the options give.
    - A received power: rssi, mean_rssi, rssi_dbm, rsrp or rx_power_dbm.

    A list's nodes are sorted by name. 7, 07 and 7.0 are one node, and so are a and A. Names may be
    numbers in every format, and text in .npz, JSON and h5py's HDF5.

    An empty cell, -, NaN, null or a linear 0 is a missing pair. So is 0 dB, with a note, if all
    other values are below -20 dB. With `loss_db`, a first row of whole numbers from 20 to 400 holds
    losses, unless a word stands in the corner; losses that are all below 0.1 dB are refused.

    Args:
        path: A square matrix in any format of `read_gains`, a list such as `src,dst,gain_db`, or a
            K7 file of the 6TiSCH simulator. A matrix has transmitters in its rows and receivers in
            its columns, and its diagonal is ignored. A file of variables may also hold the nodes'
            `names` and `positions`.
        tx_power_dbm: If given, the values are received powers in dBm at this transmit power.
        **options: As in `read_gains`: db, loss_db, linear, transpose, keep_order, as_written,
            variable, encoding and decimal.

    Returns:
        The linear gains, in which a pair that is missing has no path. What was assumed or passed
        over is told in `ReaderNote`s.

    Raises:
        ValueError: The file is unreadable or ambiguous. The message names the cause and the remedy.
    """
    given = dataclasses.replace(checked_options(options), tx_power_dbm=tx_power_dbm)
    return open_node_gains(Path(path), given)


def open_node_gains(path: Path, options: GainOptions) -> NodeGains:
    """`read_node_gains`, with options that are checked already."""
    for name in options.given().keys() & _ONLY_FOR_LINKS:
        raise ValueError(f"{flag_of(name)} is for --problems, and not for --node-gains")
    file = TextFile(path, options.encoding, sheet=options.variable)
    variables = read_variables(file, options, null_is_nan=True)
    position_m = None
    if variables is not None:
        matrix, position_m = _from_variables(path, variables, options)
        gain = _gains_of_matrix(path, matrix, options)
        names = matrix.node_names
    elif listed := read_node_list(file, options):
        gain, names = listed
    else:
        matrix = read_matrix(file, options, of_nodes=True)
        gain = _gains_of_matrix(path, matrix, options)
        names = matrix.node_names
    try:
        nodes = NodeGains(gain.T if options.transpose else gain, names, position_m)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    _note_missing_pairs(path, nodes.gain)
    return nodes.from_file(str(path), file_sha256(path), options.given())


def _gains_of_matrix(path: Path, matrix: Matrix, options: GainOptions) -> Floats:
    values = np.where(np.eye(len(matrix.values), dtype=np.bool_), np.nan, matrix.values)
    gain = np.nan_to_num(node_gains(path, values, options, matrix.locate))
    if not options.transpose and not np.allclose(gain, gain.T, rtol=1e-3, atol=0.0):
        note(
            path,
            "the two directions differ, and the rows are read as transmitters; if they are "
            "receivers, as in Sionna, pass --transpose",
        )
    return gain


def _note_missing_pairs(path: Path, gain: Floats) -> None:
    has_path = gain > 0.0
    if not has_path.any():
        raise ValueError(f"{path}: it holds no gain between two different nodes")
    num_pairs = len(gain) * (len(gain) - 1)
    if num_missing := num_pairs - np.count_nonzero(has_path):
        remedy = ". No pair has both directions; if gains are the same both ways, write both"
        note(
            path,
            f"{num_missing:,} of the {num_pairs:,} directed pairs of its {len(gain):,} nodes are "
            "missing, and have no path" + remedy * (not (has_path & has_path.T).any()),
        )


def _from_variables(
    path: Path, variables: Mapping[str, Variable], options: GainOptions
) -> tuple[Matrix, Floats | None]:
    """The matrix with the nodes' names, and their positions if the file has them."""
    scenario = Scenario()
    power_to_noise_db = 10.0 * math.log10(scenario.max_power_w / scenario.noise_w)
    # The positions of two or three nodes may be a square matrix too, and must not pass for gains.
    rivals = {
        name: one for name, one in variables.items() if own_name(name) not in _POSITION_VARIABLES
    }
    name = choosing.choose_gains(
        path,
        rivals,
        options.variable,
        lambda one: fits_noise(variables[one].sample(), options, power_to_noise_db),
    )
    count = _count_nodes(path, name, variables[name])
    values = np.reshape(variables[name].read(()), (count, count))
    scope = scopes_of(name)[0]
    names_variable, position_variable = (
        next((scope + one for one in group if _fits(variables.get(scope + one), count, widths)), "")
        for group, widths in ((_NAME_VARIABLES, (1,)), (_POSITION_VARIABLES, (2, 3)))
    )
    used = (name, names_variable, position_variable)
    if unused := [repr(other) for other in variables if other not in used]:
        note(
            path, f"{name!r} is read as the gains, and these are not used: {', '.join(unused[:8])}"
        )
    names = _names_in(path, variables[names_variable]) if names_variable else None
    position_m = None
    if position_variable:
        stored_m = np.asarray(variables[position_variable].read(()))
        position_m = np.asarray(stored_m if len(stored_m) == count else stored_m.T, np.float64)
    matrix = Matrix(values, names, lambda i, j: f"{path}, row {i + 1}, column {j + 1}")
    return matrix, position_m


def _count_nodes(path: Path, name: str, gain: Variable) -> int:
    if gain.obstacle:
        raise ValueError(f"{path}: {name} is {gain.obstacle}")
    lengths = [length for length in gain.shape if length != 1]
    if len(lengths) != 2 or not 2 <= lengths[0] == lengths[1] <= MAX_NODES:
        remedy = "; take one matrix, or the mean of the linear powers" * (len(lengths) > 2)
        raise ValueError(
            f"{path}: {name} must be a square matrix of 2 to {MAX_NODES:,} nodes, got the shape "
            f"{gain.shape}{remedy}"
        )
    return lengths[0]


def _fits(variable: Variable | None, count: int, widths: tuple[int, ...]) -> bool:
    """Whether the variable has one row or column for each node, of one of these widths."""
    if variable is None:
        return False
    if variable.read_names is not None:
        return widths == (1,)
    shape = variable.shape if len(variable.shape) != 1 else (*variable.shape, 1)
    return any(shape in ((count, width), (width, count)) for width in widths)


def _names_in(path: Path, variable: Variable) -> list[str]:
    with naming_the_file(path, "list of names"):
        if variable.read_names is not None:
            return variable.read_names()
        return [node_name(str(number)) for number in np.ravel(variable.read(())).tolist()]
