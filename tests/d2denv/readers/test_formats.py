"""A file gives the clean file's problem, or a message that names the cause and the remedy."""

import struct
import tracemalloc
import zipfile
import zlib

import forms
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from d2denv import LinkProblem
from d2denv.readers import ReaderNote, read_gains, read_problems, read_users

pytestmark = pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")

DB = np.array([[-70, -100, -97], [-95, -67, -94], [-93, -92, -65]])
GAIN = 10 ** (DB / 10)
DISTANCES = np.array([[56.0, 316, 266], [240, 47, 224], [211, 202, 43]])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Its suffix tells nothing."""
    return tmp_path_factory.mktemp("formats") / "file.dat"


def fresh(path):
    path.unlink(missing_ok=True)  # HDF5 would know the old file by its place on the disk
    return path


def drawn_gains(seed, *shape):
    rng = np.random.default_rng(seed)
    return 10 ** rng.uniform(-14, -9, shape) + 10 ** rng.uniform(-9, -6, shape) * np.eye(shape[-1])


@pytest.mark.parametrize("form", forms.MATRICES)
@settings(max_examples=12)
@given(seed=st.integers(0, 2**32), n=st.integers(2, 9))
def test_every_form_reads_back(path, form, seed, n):
    gain = drawn_gains(seed, n, n)
    forms.MATRICES[form](fresh(path), gain)
    np.testing.assert_allclose(read_gains(path).gain, gain, rtol=1e-14)
    np.testing.assert_allclose(read_gains(path, transpose=True).gain, gain.T, rtol=1e-14)


@pytest.mark.parametrize("form", forms.COMPLEX)
def test_complex_coefficients_are_squared(path, form):
    forms.COMPLEX[form](fresh(path), np.sqrt(GAIN) * np.exp(1j * DB))
    with pytest.warns(ReaderNote, match=r"\|h\|\^2"):
        np.testing.assert_allclose(read_gains(path).gain, GAIN, rtol=1e-14)
    with pytest.raises(ValueError, match="not in dB"):
        read_gains(path, db=True)


@pytest.mark.parametrize("form", forms.STACKS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), count=st.integers(1, 7), n=st.integers(2, 5), last=st.booleans())
def test_every_stack_reads_back(path, form, seed, count, n, last):
    gains = drawn_gains(seed, count, n, n)
    forms.STACKS[form](fresh(path), np.moveaxis(gains, 0, -1) if last else gains)
    axis = None
    if count == n:
        with pytest.raises(ValueError, match="--axis"):
            read_problems(path)
        axis = "last" if last else "first"
    problems = read_problems(path, axis=axis)
    np.testing.assert_array_equal([problem.gain for problem in problems], gains)
    assert [problems[-1], *problems[::-2]] == [*map(LinkProblem, [gains[-1], *gains[::-2]])]


@pytest.mark.parametrize("form", forms.MATRICES)
def test_a_damaged_file_is_refused_or_valid(path, form):
    forms.MATRICES[form](fresh(path), GAIN)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(60):
        data = bytearray(whole[: rng.integers(len(whole))] if trial % 3 == 0 else whole)
        for at in rng.integers(len(whole), size=trial % 3):
            data[at] = rng.choice([0, 255, 44, 10, rng.integers(256)])
        fresh(path).write_bytes(data)
        try:
            problem = read_gains(path)
        except ValueError as error:
            refused += 1
            message = str(error)
        else:
            message = path.name
            assert LinkProblem(problem.gain).snr.min() > 0
        assert path.name in message
    assert refused > 0


@pytest.mark.parametrize(
    "text",
    [
        "B,A,C\nA,-100,-70,-97\nB,-67,-95,-94\nC,-92,-93,-65",
        "tx\\rx,2,1,3\n1,-100,-70,-97\n2,-67,-95,-94\n3,-92,-93,-65",
        "0 2 1 3\n1 -100 -70 -97\n2 -67 -95 -94\n3 -92 -93 -65",
        "# link,b,a,c\na,-100,-70,-97\nb,-67,-95,-94\nc,-92,-93,-65",
        ",Rx10,Rx9,Rx11\nTx9,-100,-70,-97\nTx10,-67,-95,-94\nTx11,-92,-93,-65",
        ",dora,emil,fay\nann,-70,-100,-97\nbo,-95,-67,-94\ncy,-93,-92,-65",
        ",V1,V2,V3\n0,-70,-100,-97\n1,-95,-67,-94\n2,-93,-92,-65",
        "# 1,2,3\n-70,-100,-97 # near\n# cached\n-95,-67,-94\n-93,-92,-65\n# the end; really",
        "```csv\n-70,-100,-97\n-95,-67,-94\n-93,-92,-65\n```",
        "G = [-70 -100 -97; -95 -67 -94; -93 -92 -65];",
        ",,-70,-100,-97\n,,-95,-67,-94\n,,-93,-92,-65",
    ],
)
def test_labels_and_comments(path, text):
    fresh(path).write_text(text)
    np.testing.assert_allclose(read_gains(path, db=True).gain, GAIN)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (",x,a\na,-90,-70\nb,-70,-90", {"db": True}, "'b' has no column.*--keep-order"),
        (",b,a\na,-90,x\nb,-70,-90", {"db": True}, "row 2, column 3: 'x'"),
        (",b,a\na,-90,-70\nb,70,-90", {"db": True}, "row 3, column 2: 70 is positive"),
        (",-90,-80\n-90,-70,-80\n-90,-80,-70", {"db": True}, "row 1, column 1: '' is empty"),
        (",100,97\n95,67,94\n93,92,65", {"loss_db": True}, "row 1, column 1: '' is empty"),
        ("#DIV/0!,-90\n-90,-70", {"db": True}, "row 1, column 1: '#DIV/0!'"),
        ("a,b,c\n70,100,97\n95,67,94", {"loss_db": True}, "square"),
        ("70,100\n95,67", {}, "--loss-db"),
        ("70,inf\n95,67", {}, "--loss-db"),
        ("70,100\n95,67", {"db": True}, "--loss-db"),
        ("-70,-100\n-95,-67", {"loss_db": True}, "--db"),
        ("5,900\n1200,7", {}, "like distances"),
        ("0,60\n60,0", {"loss_db": True}, "not nodes"),
        ("0,1e-8\n1e-8,0", {}, "not nodes"),
        ("-inf,-60\n-60,-inf", {"db": True}, "not nodes"),
        (",a,b,c\na,,-60,-70\nb,-60,,-80\nc,-70,-80,", {"db": True}, "not nodes"),
        ("1.0e-06 *\n\n0.1000 0.0000\n0.0003 0.2000", {}, "row 3.*rounded"),
        ("Gains (x 1e-9)\n0.1,0.002\n0.003,0.2", {}, "common factor"),
        ("G(:,:,1) =\n1 0\n0 1\nG(:,:,2) =\n1 0\n0 1", {}, "printed stack"),
        ("# name: G\n# type: matrix\n# rows: 2\n# columns: 2\n 1 0\n 0", {}, "cut off"),
        ("0.1," * 4096 + "0.1\n" + '"', {}, "4,097 columns; the limit"),
        (("1," * 4096 + "1\n") * 3 + '"\n1,2,3,4\n', {}, "4,097 columns; the limit"),
    ],
    ids=lambda item: str(item)[:30],
)
def test_no_plausible_wrong_answer(path, text, options, message):
    fresh(path).write_text(text)
    with pytest.raises(ValueError, match=message):
        read_gains(path, **options)


def test_losses_and_normalised_gains(path):
    forms.npy(fresh(path), (-DB).astype(np.uint8))
    np.testing.assert_allclose(read_gains(path, loss_db=True).gain, GAIN)
    np.testing.assert_array_equal(read_gains(path, linear=True).gain, -DB)
    for seed in range(30):
        rayleigh = np.random.default_rng(seed).exponential(size=(2 + seed % 4,) * 2)
        forms.npy(fresh(path), rayleigh)
        np.testing.assert_array_equal(read_gains(path).gain, rayleigh)
        forms.npy(fresh(path), 10 * np.log10(rayleigh))
        np.testing.assert_allclose(read_gains(path, db=True).gain, rayleigh)


def cells(*matrices):
    array = np.empty(len(matrices), object)
    array[:] = matrices
    return array


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"dist": DISTANCES}, r"--variable; it holds dist \(3, 3\)"),
        ({"M": DISTANCES / 1e3, "n": 3}, "--variable"),
        ({"M": GAIN, "H": np.ones((9, 5))}, r"H \(9, 5\)"),
        ({"M": DISTANCES, "H": cells(GAIN, GAIN)}, "a cell array"),
        ({"a": 1.0, "b": 2.0}, "--variable"),
        ({"H": cells(GAIN, GAIN)}, r"cat\(3"),
        ({"G": np.ones((2, 2, 2, 2))}, r"\(N, K, K\)"),
        ({"G": GAIN, "noise_w": [1, 2]}, "noise_w must be one number"),
        ({"G": np.stack([GAIN, -GAIN]), "noise_w": 1}, "problem 1, row 1, column 1"),
    ],
)
def test_variables_in_doubt(path, variables, message):
    scipy.io.savemat(fresh(path), variables, appendmat=False)
    with pytest.raises(ValueError, match=message):
        list(read_problems(path))


def test_values_for_each_link_of_a_stack(path):
    floors = np.arange(1.0, 7).reshape(2, 3)
    variables = {"noise_w": [1e-13, 1e-12], "max_power_w": [1, 2, 3], "min_sinr": floors.T}
    scipy.io.savemat(fresh(path), {"G": np.dstack([GAIN, 2 * GAIN]), **variables}, appendmat=False)
    assert read_gains(path, index=1) == LinkProblem(2 * GAIN, 1e-12, [1, 2, 3], floors[1])


def test_a_sheet_is_picked_by_name(path):
    forms.workbook(fresh(path), GAIN.tolist(), distances=DISTANCES.tolist())
    with pytest.raises(ValueError, match="--variable; it holds gains, distances"):
        read_gains(path)
    np.testing.assert_allclose(read_gains(path, variable="gains").gain, GAIN)


def test_pickles_stay_unread(path):
    trap = forms.Trap(path.with_name("sprung"))
    for write in (
        trap.dump,
        lambda to: forms.npy(to, cells(trap)),
        lambda to: forms.npz(to, cells(trap)),
    ):
        write(fresh(path))
        with pytest.raises(ValueError, match="pickle"):
            read_gains(path)
    assert not trap.path.exists()


def test_hdf5_links_are_not_followed(path):
    other, raw = path.with_name("other.h5"), path.with_name("raw")
    forms.hdf5(other, GAIN, "gain")
    GAIN.tofile(raw)
    layout = h5py.VirtualLayout((3, 3), float)
    layout[:] = h5py.VirtualSource(other, "gain", (3, 3))
    with h5py.File(fresh(path), "w") as file:
        file["linked"], file["soft"] = h5py.ExternalLink(other, "gain"), h5py.SoftLink("/linked")
        file.create_dataset("outside", (3, 3), float, external=[(raw, 0, 72)])
        file.create_virtual_dataset("virtual", layout)
        file["loop"] = file["/"]
    for name in ("linked", "soft", "outside", "virtual"):
        with pytest.raises(ValueError, match="not followed"):
            read_gains(path, variable=name)


def test_h5py_may_have_the_file_open_too(path):
    forms.hdf5(fresh(path), np.stack([GAIN, 2 * GAIN]), "gain")
    problems = read_problems(path)
    with h5py.File(path) as file:
        assert problems[1] == read_problems(path)[1] == LinkProblem(file["gain"][1])
    forms.hdf5(fresh(path), GAIN, "gain")
    with h5py.File(path, locking=False):
        assert read_gains(path) == LinkProblem(GAIN)


def packed_npz(path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 50, 50)}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open("gain.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array_header_1_0(member, header)
        archive.filelist[0].file_size = 2 * 10**10 + 128


def packed_mat(path):
    forms.mat(path, GAIN)
    data = path.read_bytes()
    packed = zlib.compress(struct.pack("<2I", 14, 2**32 - 8) + data[136:])
    path.write_bytes(data[:128] + struct.pack("<2I", 15, len(packed)) + packed)


def packed_workbook(path):
    forms.workbook(path, GAIN.tolist())
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/more.xml", "")
        archive.filelist[-1].file_size = 10**9


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (packed_npz, "unpacks to 20,000 MB"),
        (packed_mat, "unpacks to 4,295 MB"),
        (packed_workbook, "unpacks to 1,000 MB"),
        (lambda to: forms.hdf5(to, None, shape=(10**5, 10**5), dtype=float), "4,096 links"),
        (lambda to: forms.hdf5(to, None, shape=(10**12, 2, 2), dtype=float), "10,000,000"),
    ],
)
def test_limits_are_checked_before_allocating(path, write, message):
    write(fresh(path))
    with pytest.raises(ValueError, match=message):
        read_gains(path)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["npy", "npz", "hdf5", "mat", "mat v7.3"])
def test_a_large_stack_is_not_held_in_memory(path, form):
    gains = drawn_gains(0, 4000, 50, 50)
    forms.STACKS[form](fresh(path), gains)
    tracemalloc.start()
    try:
        last = [problem.gain[3, 4] for problem in read_problems(path)[3000:]]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert last == gains[3000:, 3, 4].tolist()
    assert peak < gains.nbytes / 5


def users_frame(cached, **columns):
    columns = columns or {"x_m": [0, 30.5, 9], "y_m": [0, 10, 4]}
    return pd.DataFrame({**columns, "cached": cached, "requested": [3, 1, None]})


def files_of(network):
    names = (*network.file_names, None)
    caches = [{names[file] for file in row} - {None} for row in network.cached]
    return caches, [names[file] for file in network.requested]


@pytest.mark.parametrize(
    "kind",
    [list, tuple, set, frozenset, np.array, lambda files: np.array(files, float)]
    + [lambda files, one=one: list(map(one, files)) for one in (str, np.int64)],
)
def test_lists_in_cells(path, kind):
    users_frame([kind([1, 20]), kind([3]), kind([])]).to_csv(fresh(path))
    assert files_of(read_users(path)) == ([{"1", "20"}, {"3"}, set()], ["3", "1", None])


@pytest.mark.parametrize(
    "write",
    [
        lambda to, table: np.savetxt(to, table, header="x_m y_m cached requested"),
        lambda to, table: np.savetxt(to, table, delimiter=",", header="x_m,y_m,cached,requested"),
        lambda to, table: forms.workbook(
            to, [["X (m)", "Y (m)", "Cached", "Requested"], *table], "B3"
        ),
        lambda to, table: to.write_text(
            "# requested,cached,y_m,x_m\nx_m,y_m,cached,requested\n"
            '0,1.125,1,2\n# "off", 1\n30,4,2,1\n'
        ),
    ],
)
def test_tables_with_comments_and_from_workbooks(path, write):
    write(fresh(path), [[0, 1.125, 1, 2], [30, 4, 2, 1]])
    network = read_users(path)
    assert network.position_m.tolist() == [[0, 1.125], [30, 4]]
    assert files_of(network) == ([{"1"}, {"2"}], ["2", "1"])


@pytest.mark.parametrize(
    ("lat", "lon", "east_m", "north_m"),
    [(0, 179.9995, 111.319, 110.574), (60, 10, 55.800, 111.412), (-45, -70, 78.847, 111.132)],
)
def test_degrees(path, lat, lon, east_m, north_m):
    """Against the lengths of a thousandth of a degree on WGS 84."""
    lats, lons = [lat, lat, lat + 0.001], [lon, (lon + 180.001) % 360 - 180, lon]
    users_frame([1, 2, 3], Latitude=lats, lng=lons).to_csv(fresh(path))
    position_m = read_users(path).position_m
    np.testing.assert_allclose(
        position_m[1:] - position_m[0], np.diag([east_m, north_m]), atol=0.01
    )
    users_frame([1, 2, 3], x_m=[lon, lon + 0.001, lon], y_m=lats).to_csv(path)
    with pytest.raises(ValueError, match=r"within a metre.*lat and lon"):
        read_users(path)


def test_damage_that_would_crash_a_library(path):
    forms.mat(fresh(path), scipy.sparse.csc_array(GAIN))
    whole = path.read_bytes()
    for old, new in (
        (struct.pack("<4i", 0, 3, 6, 9), struct.pack("<4i", 0, 3, 10**9, 0)),  # column starts
        (struct.pack("<2I", 9, 72), struct.pack("<2I", 200, 72)),  # the type of the values
    ):
        assert old in whole
        path.write_bytes(whole.replace(old, new))
        with pytest.raises(ValueError, match="not a readable MATLAB file"):
            read_gains(path)
    uneven = np.dtype({"names": ["real", "imag"], "formats": ["f8", "f8"], "offsets": [0, 9]})
    forms.hdf5(fresh(path), np.ones((2, 2), uneven))
    with pytest.raises(ValueError, match="damaged"):
        read_gains(path)


def test_long_runs_of_one_character_do_not_hang(path):
    for filler in "\n #":
        fresh(path).write_text(filler * 500_000 + "\n1e-9")
        assert read_gains(path).gain.tolist() == [[1e-9]]
    path.write_text(f"x_m,y_m,cached,requested\n0,0,{'[' * 30_000}{']' * 30_000},1")
    assert len(read_users(path).file_names) == 2
