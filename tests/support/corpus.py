"""Small files on both sides of every plausibility check of the readers, with their right readings.

tests/inputs/record.py saves what a release makes of each, so this module imports nothing that the
first release lacks.
"""

import json
import warnings
from pathlib import Path
from typing import NamedTuple

import forms
import h5py
import numpy as np
import scipy.io

from d2denv import LinkProblem, Scenario
from d2denv.readers import read_gains, read_users

INPUTS = Path(__file__).parents[1] / "inputs"
G = np.array([[1e-8, 2e-11, 3e-12], [4e-11, 5e-9, 6e-13], [7e-12, 8e-11, 9e-9]])
G2 = G[:2, :2]
LOW_DIAGONAL = np.array([[56.0, 316, 266], [240, 47, 224], [211, 202, 43]])
SNR = np.array([[300.0, 25], [40, 350]])
WEAK = np.array([[0.3, 1.2], [0.9, 0.5]])
FADING = np.ones((2, 2, 5))
WATTS = {"scenario": Scenario(max_power_dbm=30, noise_dbm_per_hz=-50)}
COUNTING = {"scenario": Scenario(objective="links")} if hasattr(Scenario, "objective") else {}
DB = {"db": True}
ROWS = "1e-8,2e-11\n4e-11,5e-9"
HEADER = "user,x_m,y_m,cached,requested\n"


class Case(NamedTuple):
    """`right` is the reading. If there is a `refusal`, only `override` gives it."""

    content: object  # a text, or a function that writes the file
    right: object
    keywords: dict = {}  # noqa: RUF012
    note: str | None = None
    refusal: str | None = None
    override: str | dict = "as_written"


def in_watts(gain):
    return LinkProblem(gain, 0.01, 1.0)


def from_db(rows):
    return 10 ** (np.array(rows) / 10)


def users(*rows):
    """The reading of a table, from each user's name, position, cached files and request."""
    return [[name, float(x), float(y), sorted(held), wish] for name, x, y, held, wish in rows]


def two_users(first, cached, requested):
    return users(first, ("b", 30, 4, cached, requested))


def npz(**variables):
    return lambda path: np.savez(path, **variables)


def mat(**variables):
    return lambda path: scipy.io.savemat(path, variables)


def hdf5(attributes=(), **datasets):
    def write(path):
        with h5py.File(path, "w") as file:
            file.update(datasets)
            file.attrs.update(attributes)

    return write


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


VALUES = {
    "snr.csv": Case("300,25\n40,350", SNR, note="--loss-db"),
    "snr_in_watts.csv": Case(
        "30,250\n400,35", in_watts([[30, 250], [400, 35]]), WATTS, "--loss-db"
    ),
    "losses.csv": Case("70,99\n95,67", [[70, 99], [95, 67]], {}, None, "--loss-db", "linear"),
    "losses_beside_noise.npz": Case(
        npz(gain=LOW_DIAGONAL, noise_w=1e-13), LinkProblem(LOW_DIAGONAL, 1e-13), refusal="--loss-db"
    ),
    "distances.csv": Case("5,900\n1200,7", [[5, 900], [1200, 7]], refusal="like distances"),
    "weak_links.csv": Case("2,9\n8,3", in_watts([[2, 9], [8, 3]]), WATTS),
    "unit.csv": Case("0.9,0.2\n0.1,0.7", [[0.9, 0.2], [0.1, 0.7]], note="units look wrong.*129 dB"),
    "faint.npz": Case(npz(gain=G, noise_w=1.0), LinkProblem(G, 1.0), note="units look wrong"),
    "wyner.csv": Case("0,-10\n-10,0", from_db([[0, -10], [-10, 0]]), DB, "node-to-node"),
    "isolated.csv": Case("0,-inf\n-inf,0", np.eye(2), DB),
    "nodes.csv": Case("0,-60\n-61,0", from_db([[0, -60], [-61, 0]]), DB, refusal="node-to-node"),
    "normalised.csv": Case("0,-60\n-61,0", in_watts(from_db([[0, -60], [-61, 0]])), DB | WATTS),
    "zero_loss.csv": Case(
        "0,60\n70,0", from_db([[0, -60], [-70, 0]]), {"loss_db": True}, refusal="node-to-node"
    ),
    "negative_loss.csv": Case(
        "-3,60\n70,2", from_db([[3, -60], [-70, -2]]), {"loss_db": True}, refusal="--db"
    ),
    "rayleigh_db.csv": Case("3,-9\n-4,1", from_db([[3, -9], [-4, 1]]), DB),
    "snr_db.csv": Case(
        "30,5\n3,25", in_watts(from_db([[30, 5], [3, 25]])), DB | WATTS, "--loss-db"
    ),
    "positive_db.csv": Case("9,5\n3,8", from_db([[9, 5], [3, 8]]), DB, refusal="--loss-db"),
    "lost_sign.csv": Case("-70,90\n-95,-67", from_db([[-70, 90], [-95, -67]]), DB, refusal="90 is"),
}
TEXTS = {
    "factor.csv": Case(
        "Gains (x 1e-9)\n0.1,0\n0,0.2", np.diag([0.1, 0.2]), refusal="common factor"
    ),
    "area.csv": Case("Area 2 x 1e3 m\n0.1,0\n0,0.2", np.diag([0.1, 0.2])),
    "other_factor.csv": Case(f"# band in units of 1e6 Hz\n{ROWS}", G2, note="not applied"),
    "rounded.txt": Case(
        "1.0e-06 *\n\n0.1000 0.0000\n0.0003 0.2000", [[1e-7, 0], [3e-10, 2e-7]], refusal="rounded"
    ),
    "repeated_columns.csv": Case(",c,c\na,1e-8,2e-11\nb,4e-11,5e-9", G2, note="labels 2 columns"),
    "relay.csv": Case(",b,c\na,1e-8,2e-11\nb,4e-11,5e-9", G2, note="file's order"),
    "one_renamed.csv": Case(",a,x\na,1e-8,2e-11\nb,4e-11,5e-9", G2, note="file's order"),
    "misspelt.csv": Case(
        ",bb,a\na,2e-11,1e-8\nb,5e-9,4e-11", G2[:, ::-1], {}, None, "no column", "keep_order"
    ),
    "permuted.csv": Case(",b,a\na,2e-11,1e-8\nb,5e-9,4e-11", G2, note="--keep-order"),
    "kept.csv": Case(",rx4,rx2\ntx2,1e-8,2e-11\ntx4,4e-11,5e-9", G2, {"keep_order": True}),
    "blank_diagonal.txt": Case(
        "  1 2\n1 -50\n2 -51", from_db([[1, -50], [2, -51]]), DB, refusal="node-to-node"
    ),
    "ruled.txt": Case("Tx/Rx a b\n  +-----\na | 1e-8 2e-11\nb | 4e-11 5e-9", G2),
    "markdown.txt": Case("| | a | b |\n|---|---|---|\n|a|1e-8|2e-11|\n|b|4e-11|5e-9|", G2),
    "error_in_title.csv": Case(f"Mean,#DIV/0!\nLab\n{ROWS}", G2),
    "hash_labels.csv": Case("# May\n,1,2\n#a,1e-8,2e-11\n#b,4e-11,5e-9", G2),
    "old_row.csv": Case(f"{ROWS}\n#b,1,2", G2),
    "bar_labels.txt": Case("a|1 1e-8 2e-11\na|2 4e-11 5e-9", G2),
    "bracket_labels.csv": Case("[1],1e-8,2e-11\n[2],4e-11,5e-9", G2),
    "whole_numbers.csv": Case(
        "x1,x2\n1,1\n2,2", in_watts([[1, 1], [2, 2]]), WATTS, "first column is read as gains"
    ),
    "one_hash_label.txt": Case("Gains in the 2.4 GHz band\nlink 0\n#L1 1e-8", [[1e-8]]),
    "json_title.csv": Case(f'{{"site": "lab"}}\n{ROWS}', G2),
    "object.json": Case(
        json.dumps({"x": [1], "y": [2], "cached": [], "net": {"H": G.tolist(), "noise_w": 1e-13}}),
        LinkProblem(G, 1e-13),
    ),
    "stack.json": Case(json.dumps([G.tolist(), (2 * G).tolist()], indent=1), 2 * G, {"index": 1}),
}
VARIABLES = {
    "beside_cells.mat": Case(mat(M=G, H=cells(G, G)), G, note="'H' is not used"),
    "beside_mask.mat": Case(mat(M=G, mask=G > 1e-9, s={"mask": G > 1e-9}), G),
    "beside_mask.npz": Case(npz(M=G, mask=G > 1e-9), G),
    "beside_mask.h5": Case(hdf5(M=G, mask=G > 1e-9, names=["a", "b"]), G),
    "beside_struct.mat": Case(mat(M=G, old={"gain": 2 * G}), G, note="--variable old.gain"),
    "beside_pickle.npz": Case(npz(M=G, settings=cells({}, {})), G),
    "beside_positions.npz": Case(npz(M=G, positions=np.ones((3, 2))), G),
    "beside_struct_array.mat": Case(mat(M=G, runs=np.zeros((2, 2), [("a", float)])), G),
    "field_beside_distances.mat": Case(mat(D=LOW_DIAGONAL, net={"gain": G}), G),
    "outer_noise.mat": Case(mat(net={"H": G}, noise_w=1e-13), LinkProblem(G, 1e-13)),
    "other_noise.mat": Case(mat(M=G, old={"noise_w": 1.0}), G, note="'old.noise_w' is not used"),
    "attribute.h5": Case(hdf5({"noise_w": 1e-13}, gain=G), LinkProblem(G, 1e-13)),
    "one_link.mat": Case(mat(gain=1e-8, seed=3), [[1e-8]]),
    "named_range.npz": Case(npz(short_range=G), G),
    "named_distances.npz": Case(npz(dist=SNR), SNR, refusal="--variable"),
    "weak_beside_seed.npz": Case(npz(M=LOW_DIAGONAL * 1e-12, seed=3), LOW_DIAGONAL * 1e-12),
    "weak_in_watts.npz": Case(npz(M=LOW_DIAGONAL / 99, n=3), in_watts(LOW_DIAGONAL / 99), WATTS),
    "kilometres.npz": Case(npz(M=LOW_DIAGONAL / 99, n=3), LOW_DIAGONAL / 99, refusal="distances"),
    "losses_beside_seed.npz": Case(
        npz(PL=LOW_DIAGONAL, seed=3), from_db(-LOW_DIAGONAL), {"loss_db": True}
    ),
    "too_few_users.npz": Case(npz(gain=G, tx=[1, 2], rx=[3, 4]), G, refusal="tx must.*each of 3"),
    "user_names.npz": Case(npz(gain=G, tx=[*"aab"], rx=[*"def"]), G, refusal="tx must.*is text"),
    "beside_stack.npz": Case(npz(M=G, fading=np.ones((3, 3, 5))), G, note="--variable fading"),
    "beside_antennas.mat": Case(mat(M=G, H=np.ones((3, 3, 2, 2))), G),
    "weak_beside_sinr.npz": Case(
        npz(M=LOW_DIAGONAL / 999, min_sinr=2), LinkProblem(LOW_DIAGONAL / 999, min_sinr=2)
    ),
    "antenna_counts.mat": Case(mat(M=G, tx=2, rx=4), G, note="tx and rx"),
    "one_link_beside_positions.mat": Case(mat(gain=1e-8, pos=np.ones((5, 2))), [[1e-8]]),
    "one_link_beside_antennas.npz": Case(npz(gain=[[1e-8]], H=np.ones((1, 1, 2, 2))), [[1e-8]]),
    "one_link_beside_its_ends.mat": Case(mat(gain=1e-8, xy=[[0, 0], [3, 4]]), [[1e-8]], note="xy"),
    "one_link_beside_struct.mat": Case(mat(gain=1e-8, old={"gain": G}), [[1e-8]], note="old.gain"),
    "d_beside_stack.npz": Case(npz(d=SNR, h=FADING), in_watts(SNR), WATTS, "--variable h"),
    "d_beside_struct.mat": Case(mat(d=SNR, old={"gain": G2}), in_watts(SNR), WATTS, "old.gain"),
    "weak_h_beside_stack.npz": Case(npz(H=WEAK, fading=FADING), in_watts(WEAK), WATTS, "fading"),
    "weak_beside_distances.npz": Case(npz(M=WEAK, dist=50 * FADING), in_watts(WEAK), WATTS, "dist"),
    "remarks.xlsx": Case(
        lambda path: forms.workbook(path, G.tolist(), remarks=[["May"]]), G, note="'remarks'"
    ),
}
# Either array could hold the gains. d17ff49 guessed, and now --variable must say which.
GUESSES = {
    "d_or_stack.npz": Case(npz(d=99 * WEAK, h=FADING), in_watts(99 * WEAK), WATTS),
    "d_or_field.mat": Case(mat(d=99 * WEAK, net={"gain": WEAK}), in_watts(99 * WEAK), WATTS),
    "weights_or_stack.npz": Case(npz(weights=WEAK, h=FADING), in_watts(WEAK), WATTS),
    "d_or_number.mat": Case(mat(gain=2.0, d=WEAK), in_watts(WEAK), WATTS),
}
GUESSES = {
    name: case._replace(refusal="--variable", override={"variable": name.partition("_")[0]})
    for name, case in GUESSES.items()
}
UNUSED = "'weights' is not used.*"
NOT_WEIGHTS = {
    "short.npz": ([1, 2], "each of 3 links"),
    "number.mat": (2.0, "each of 3 links"),
    "empty.mat": (np.zeros((0, 0)), "each of 3 links"),
    "text.mat": ("equal", "is text"),
    "cells.mat": (cells(G, G, G), "cell array"),
    "negative.npz": ([1, -2, 3], "holds -2"),
    "missing.npz": ([1, np.nan, 3], "holds nan"),
    "infinite.mat": ([1, np.inf, 3], "holds inf"),
    "beamforming.mat": ([1, 1j, -1], "complex"),
    "mask.mat": (np.array([True, False, True]), "logical"),
}
WEIGHTS = {
    f"weights_{name}": Case(
        (mat if name.endswith(".mat") else npz)(gain=G, weights=values), G, note=UNUSED + cause
    )
    for name, (values, cause) in NOT_WEIGHTS.items()
}
WEIGHTS |= {
    "weights_last_negative.h5": Case(
        hdf5(gain=[G2] * 3, weights=[[1, 2], [3, 4], [5, -6]]), G2, {"index": 0}, UNUSED + "-6"
    ),
    "weights_counting_links.npz": Case(
        npz(gain=G, weights=[1, 2, 3]), G, COUNTING, "weights are not used.*objective='links'"
    ),
    "weights_are_one_gain.mat": Case(mat(weights=1e-8), [[1e-8]]),
    "weights_are_gains.mat": Case(mat(weights=G, mask=G > 0, s={"A": 2 * G}), G, note="s.A"),
    "weights_beside_paths.npz": Case(npz(weights=G, delays=np.ones((3, 4, 5))), G, note="delays"),
}
ANN = ("a", 0, 0, ["1"], "2")
TABLES = {
    "on_a_body": Case(
        "a,2.1,3.4,1,2\nb,2.5,3.9,2,1",
        users(("a", 2.1, 3.4, ["1"], "2"), ("b", 2.5, 3.9, ["2"], "1")),
        note="within a metre",
    ),
    "degrees": Case(
        "a,10.001,60,1,2\nb,10,60,2,1",
        users(("a", 10.001, 60, ["1"], "2"), ("b", 10, 60, ["2"], "1")),
        refusal="lat and lon",
    ),
    "named_sum": Case(
        "a,0,0,1,2\nSum,30,4,2,1", users(ANN, ("Sum", 30, 4, ["2"], "1")), note="read as a user"
    ),
    "total": Case(
        "a,0,0,1,2\nb,30,4,2,1\nmean,15,2,,",
        users(ANN, ("b", 30, 4, ["2"], "1"), ("mean", 15, 2, [], None)),
        refusal="sum up",
    ),
    "title_with_comma": Case(
        'a,0,0,Paris,"Paris, Texas"\nb,30,4,"Paris, Texas",',
        two_users(("a", 0, 0, ["Paris"], "Paris, Texas"), ["Paris, Texas"], None),
        note="read as one file",
    ),
    "title_with_space": Case(
        "a,0,0,big|news,\nb,30,4,big news,big",
        two_users(("a", 0, 0, ["big", "news"], None), ["big news"], "big"),
    ),
    "listed": Case(
        'a,0,0,1,2\nb,30,4,"x,y",x', two_users(ANN, ["x,y"], "x"), refusal="between several"
    ),
    "version": Case("a,0,0,1,2\nb,30,4,1.5,", two_users(ANN, ["1.5"], None), refusal="neither"),
    "none": Case("a,0,0,1,2\nb,30,4,None,", two_users(ANN, ["None"], None), refusal="not a file"),
    "bracket": Case("a,0,0,1,2\nb,30,4,[1,", two_users(ANN, ["[1"], None), refusal="part of a"),
    "hashtag": Case("a,0,0,1,2\nb,30,4,#YES!,", two_users(ANN, ["#YES!"], None)),
    "commented": Case("a,0,0,1,2\n#b,30,4,2,1", users(ANN), note="--as-written"),
    "uncommented": Case(
        "a,0,0,1,2\n# off\n#b,30,4,,", users(ANN, ("#b", 30, 4, [], None)), {"as_written": True}
    ),
    "all_hashes": Case(
        "#a,0,0,,\n#b,30,4,,", users(("#a", 0, 0, [], None), ("#b", 30, 4, [], None))
    ),
    "two_lines": Case(
        '"a\n,,,b",0,0,1,2', users(("a\n,,,b", 0, 0, ["1"], "2")), refusal="a quote opens"
    ),
}
CASES = VALUES | TEXTS | VARIABLES | GUESSES | WEIGHTS
CASES |= {
    f"users_{name}.csv": case._replace(content=HEADER + case.content)
    for name, case in TABLES.items()
}


def written(name, folder):
    content = CASES[name].content
    path = folder / name
    path.write_text(content, "utf-8") if isinstance(content, str) else content(path)
    return path


def read(path, **keywords):
    """A problem, or a table as `users` gives it."""
    if not path.name.startswith(("users", "unit_square", "list_cells", "other_alph", "excel")):
        return read_gains(path, **keywords)
    network = read_users(path, **keywords)
    files = (*network.file_names, None)
    return users(
        *(
            (name, *position, [files[file] for file in cache if file >= 0], files[request])
            for name, position, cache, request in zip(
                network.user_names,
                network.position_m,
                network.cached,
                network.requested,
                strict=True,
            )
        )
    )


def readings(folder):
    """One line for each case and each file in tests/inputs that the installed release reads."""
    files = {name: (written(name, folder), case.keywords) for name, case in CASES.items()}
    for path in sorted(INPUTS.rglob("*.*")):
        if path.suffix not in (".py", ".pyc", ".m") and path.parent.name != "recorded":
            name = path.relative_to(INPUTS.parent).as_posix()
            files[name] = path, DB if path.stem.endswith("_db") else {}
    lines = {}
    for name, (path, keywords) in files.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                lines[name] = _line(read(path, **keywords))
            except (ValueError, TypeError):  # a refusal, or a keyword that the release lacks
                continue
    return lines


def _line(reading):
    if isinstance(reading, list):
        return ascii(reading)
    fields = ("gain", "noise_w", "max_power_w", "min_sinr", "tx", "rx")
    return "; ".join(" ".join(f"{x:.5g}" for x in getattr(reading, one).flat) for one in fields)
