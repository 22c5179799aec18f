"""Files of gains between nodes. Every form of the same three nodes must give the same gains."""

import gzip
import json
import warnings

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from d2denv import NodeGains
from d2denv.readers import ReaderNote, read_gains, read_node_gains, read_users

pytestmark = pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")

GAIN = np.array([[0, 1e-6, 0], [1e-7, 0, 1e-8], [1e-9, 1e-5, 0]])
ABC = ("a", "b", "c")
NUMBERS = ("0", "1", "2")
DB = {"db": True}
LOSS = {"loss_db": True}
K7 = """{"node_count": 3, "channels": [11, 12], "location": "lab"}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2020-01-01T00:00:00.0,0,1,11,-55.0,1.0,100
2020-01-01T00:00:00.0,0,1,12,-55.0,0.5,100
2020-01-01T00:00:00.0,0,2,11,,0.0,100
2020-01-01T00:00:00.0,,,11,-20,1.0,100
2020-01-01T00:00:01.0,1,0,11,-65,1.0,100
2020-01-01T00:00:01.0,1,2,11,-75,1.0,100
2020-01-01T00:00:02.0,2,0,11,-85,1.0,100
2020-01-01T00:00:02.0,2,1,11,-45,1.0,100
"""
TOSSIM = """gain 0 1 -60.0
gain 1 0 -70.0
gain 1 2 -80.0
gain 2 0 -90.0
gain 2 1 -50.0
noise 0 -105.1 4.0
"""


def read(tmp_path, text, **options):
    path = tmp_path / "nodes.txt"
    path.write_text(text, encoding="utf-8")
    return read_node_gains(path, **options)


def assert_gains(nodes, names, gain=GAIN):
    np.testing.assert_allclose(nodes.gain, gain, rtol=1e-6)
    assert nodes.names == names


@pytest.mark.parametrize(
    ("text", "options", "names"),
    [
        ("0,1e-6,0\n1e-7,0,1e-8\n1e-9,1e-5,0", {}, None),
        ("1 1e-7 1e-9\n1e-6 1 1e-5\n0 1e-8 1", {"transpose": True}, None),
        (",-60,\n-70,,-80\n-90,-50,", DB, None),
        ("0,-60,0\n-70,0,-80\n-90,-50,0", DB, None),
        ("x -60 -\n-70 x -80\n-90 -50 x", DB, None),
        ("self,60,inf\n70,self,80\n90,50,self", LOSS, None),
        ("#DIV/0!;60,0;\n70,0;#DIV/0!;80,0\n90,0;50,0;#DIV/0!", LOSS, None),
        ("[[null, -50, null], [-60, null, -70], [-80, -40, null]]", {"tx_power_dbm": 10}, None),
        ('{"g": [[null, -60, null], [-70, null, -80], [-90, -50, 0]]}', DB, None),
        ("0,1,2\nnan,-60,nan\n-70,nan,-80\n-90,-50,nan", DB, NUMBERS),
        (",0,1,2\n0,,-60,\n1,-70,,-80\n2,-90,-50,", DB, NUMBERS),
        ("nan 0 1 2\n0 0 60 inf\n1 70 0 80\n2 90 50 0", LOSS, NUMBERS),
        (",101,205,999\n101,,60,\n205,70,,80\n999,90,50,", LOSS, ("101", "205", "999")),
        ("Gains\n\n,,c,a,b\n,a,,,-60\n,b,-80,-70,\n,c,,-90,-50", DB, ABC),
        ("a,b,c\n,-60,\n-70,,-80\n-90,-50,", DB, ABC),
        ("# a b c\n0 -60 -inf\n-70 0 -80\n-90 -50 0", DB, ABC),
        ("a,,-60,\nb,-70,,-80\nc,-90,-50,", DB, ABC),
        ('"a","b","c"\n"a",NA,-60,NA\n"b",-70,NA,-80\n"c",-90,-50,NA', DB, ABC),
        ("  a b c\na -60 -\nb -70 -80\nc -90 -50", DB, ABC),
        ("|   | a | b | c |\n|---|---|---|---|\n|a||-60||\n|b|-70||-80|\n|c|-90|-50||", DB, ABC),
        ("tx/rx,rx2,rx1,rx0\ntx0,,-60,\ntx1,-80,,-70\ntx2,,-50,-90", DB, NUMBERS),
        (",x,y,z\nx,,-60,\ny,-70,,-80\nz,-90,-50,", DB, ("x", "y", "z")),
        ("src,dst,gain_db\nc,b,-50\na,b,-60\nb,a,-70\nB,c,-80\nc,a,-90\na,a,0", {}, ABC),
        ("Path loss (dB);To;From\n60,0;b;a\n70;a;b\n80;c;b\n90;a;c\n50;b;c\n;c;a", {}, ABC),
        ("Run 1\n# tx rx gain\n0 1 1e-6\n1 0 1e-7\n1 2 1e-8\n2 0 1e-9\n2.0 1 1e-5", {}, NUMBERS),
        ("1,0,60\n0,1,70\n2,1,80\n0,2,90\n1,2,50", LOSS | {"transpose": True}, NUMBERS),
        ("i,j,dB\n-,-,[dB]\na,b,-60\nb,a,-70\nb,c,-80\nc,a,-90\nc,b,-50", DB, ABC),
        (K7, {"tx_power_dbm": 5}, NUMBERS),
        (TOSSIM, DB, NUMBERS),
        (",1e02,100,7\n1e02,,1e-6,\n100,1e-7,,1e-8\n7,1e-9,1e-5,", {}, ("1e02", "100", "7")),
        ("a\t\t-60\tnan\nb\t-70\t\t-80\nc\t-90\t-50\t", DB, ABC),
        ("500,507,514\n,-60,\n-70,,-80\n-90,-50,", DB, ("500", "507", "514")),
        ("0 1 2\n1 1e-6 0\n1e-7 1 1e-8\n1e-9 1e-5 1", {}, NUMBERS),
        ("node,a,b,c\na,,60,\nb,70,,80\nc,90,50,", LOSS, ABC),
        ("0;1;2;\n0;nan;-60;NA;\n1;-70;nan;-80;\n2;-90;-50;nan;", DB, NUMBERS),
        ("G = [0 -60 NaN; -70 0 -80; -90 -50 0];", DB, None),
        ("Gain from tx to rx\n0,-60,\n-70,0,-80\n-90,-50,0", DB, None),
        ("# gain tx rx\n\n# in dB\n0 -60 nan\n-70 0 -80\n-90 -50 0", DB, None),
    ],
)
def test_text(tmp_path, text, options, names):
    assert_gains(read(tmp_path, text, **options), names)


@pytest.mark.parametrize(
    ("text", "options", "names", "gain"),
    [
        # Reciprocal losses in whole dB look like a matrix with numbers as labels.
        (
            "0,60,70\n60,0,80\n70,80,0",
            LOSS,
            None,
            [[0, 1e-6, 1e-7], [1e-6, 0, 1e-8], [1e-7, 1e-8, 0]],
        ),
        ("0,60,\n70,0,\n,50,0", LOSS, None, [[0, 1e-6, 0], [1e-7, 0, 0], [0, 1e-5, 0]]),
        ("0,60,0\n60,0,80\n0,80,0", LOSS, None, [[0, 1e-6, 0], [1e-6, 0, 1e-8], [0, 1e-8, 0]]),
        (",60\n70,", LOSS, None, [[0, 1e-6], [1e-7, 0]]),
        # Nobody hears the first node, or it hears nobody.
        (",a,b,c\na,,,\nb,-70,,\nc,,-50,", DB, ABC, [[0, 0, 0], [1e-7, 0, 0], [0, 1e-5, 0]]),
        (",-60,\n,,-80\n,-50,", DB, None, [[0, 1e-6, 0], [0, 0, 1e-8], [0, 1e-5, 0]]),
        # Three rows of a list are square too.
        ("0,1,-60\n1,2,-80\n2,1,-50", DB, NUMBERS, [[0, 1e-6, 0], [0, 0, 1e-8], [0, 1e-5, 0]]),
        ("n10,n9,1e-6\nn10,n9,3e-6", {}, ("n9", "n10"), [[0, 0], [2e-6, 0]]),
        ("0,1e-3j\n3e-3+4e-3j,0", {}, None, [[0, 1e-6], [25e-6, 0]]),
    ],
)
def test_text_that_looks_like_something_else(tmp_path, text, options, names, gain):
    assert_gains(read(tmp_path, text, **options), names, gain)


def test_files_of_variables_and_sheets(tmp_path):
    position_m = np.arange(9.0).reshape(3, 3)
    with_diagonal = GAIN + np.diag([np.inf, np.nan, -1])
    np.save(tmp_path / "a.npy", with_diagonal[:, None, :, None])  # as Sionna keeps its antennas
    np.savez(tmp_path / "b.npz", g=with_diagonal, names=ABC, positions=position_m)
    scipy.io.savemat(tmp_path / "c.mat", {"G": scipy.sparse.csc_array(GAIN), "ids": [4, 5, 6]})
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file.update({"run/gain": GAIN, "run/nodes": list(ABC)})
    (tmp_path / "e.json").write_text(
        json.dumps({"gain": GAIN.tolist(), "names": ["a", "null", "c"]})
    )
    book = openpyxl.Workbook()
    for row in [
        [None, *ABC],
        *([name, *(g or None for g in row)] for name, row in zip(ABC, GAIN, strict=True)),
    ]:
        book.active.append(row)
    book.save(tmp_path / "f.xlsx")
    all_names = None, ABC, ("4", "5", "6"), ABC, ("a", "null", "c"), ABC
    for path, names in zip(sorted(tmp_path.iterdir()), all_names, strict=True):
        assert_gains(read_node_gains(path), names)
    np.testing.assert_array_equal(read_node_gains(tmp_path / "b.npz").position_m, position_m[:, :2])


def test_a_compressed_k7_file_keeps_its_silent_nodes_and_averages_powers(tmp_path):
    text = K7.replace('count": 3', 'count": 4').replace("12,-55.0", "12,-45.0")
    (tmp_path / "lab.k7.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.warns(ReaderNote, match="7 of the 12 directed pairs of its 4 nodes are missing"):
        nodes = read_node_gains(tmp_path / "lab.k7.gz", tx_power_dbm=5)
    assert nodes.gain[0, 1] == pytest.approx((1e-6 + 1e-5) / 2)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (K7, {}, "mean_rssi holds received powers in dBm.*--tx-power-dbm"),
        ("src,dst,gain_db\na,b,-60", LOSS, "gives its own unit"),
        ("src,dst,gain_db\na,b,-60\nb,a,abc", {}, "row 3, column gain_db: 'abc' is not a number"),
        ("src,dst,gain_db\na,b,-60\nb,a,#REF!", {}, "cell C3"),
        (
            "src,dst,gain_db\na,b,-60\nb,a,-60,5",
            {},
            "row 3.*past the last of the table's 3 columns",
        ),
        ("src,dst,gain_db\na,b,-60\nb,a", {}, "row 3: it has 2 of the 3 columns"),
        ("src,dst,gain_db\na,b,-60\nb,,-60", {}, "row 3, column dst"),
        ("time,src,dst,gain_db\n0,1,2,-60\nTotal,1,2,-60", {}, "row 3.*sum up"),
        ("0,1,#REF!\n" + "1,0,-60\n" * 5, DB, "cell C1"),
        ("src,dst,gain_db\na,b,60", {}, "row 2, column gain_db: 60 is positive"),
        ("src,dst,path_loss\na,b,1e-6\nb,a,2e-7", {}, "hardly are path losses"),
        (",1e-6\n2e-7,", LOSS, "hardly are path losses"),
        ("gain 0 1 -60\n" + "link 1 0 -60\n" * 3, DB, "has 3 columns, not 4"),
        ("src,dst,gain_db\n", {}, "no row holds a gain"),
        ("src,dst,pdr,channel\n" + "a,b,1,11\n" * 6, {}, "lacks the gains"),
        ("src,dst,gain\n" + "".join(f"0,{i},1e-9\n" for i in range(4097)), {}, "row 4098.*limit"),
        ("0," * 5000, {}, "limit of 4,096"),
        (",-60\n-70,", {}, "row 1, column 2: -60 is negative.*--db.*--tx-power-dbm"),
        (",60.5\n70,", {}, "look like path losses"),
        (",1e-6\n1e-7,", DB, "is positive"),
        (",-60\n-70,", LOSS, "a path loss is not"),
        (",inf\n1e-7,", {}, "inf is not a gain"),
        (",a,b\na,,-60\nb,#N/A,", DB, "cell B3"),
        (",a,b,c\na,,-1,-2\nb,-3,\nc,-4,-5,", DB, "row 3: the row has 3 cells"),
        (",a,b\na,,-60\nbb,-70,", DB, "'bb' has no column of its name"),
        (",a,a\na,,-60\na,-70,", DB, "'a' labels 2 rows"),
        (",,,\n-60,,,\n-61,-62,,\n-63,-64,-65,", DB, "triangle"),
        ("0,1,2,3\n,-60,,-61\n,,,\n-70,,,\n-70,,-80,", DB, "a row is missing"),
        ("0,-1,-2,-3\n-4,0,-5,-6", DB, "is square"),
        ("0,0,0\n" * 3, {}, "no gain between two different nodes"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, text, options, cause):
    with pytest.raises(ValueError, match=f"nodes.txt.*({cause})"):
        read(tmp_path, text, **options)


def test_what_is_assumed_gets_a_note(tmp_path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(tmp_path, "0,-60,0\n-70,0,-80\n-90,-50,0", db=True)
    notes = " ".join(str(one.message) for one in caught)
    for words in ("0 is read as missing", "pass --transpose", "1 of the 6 directed pairs"):
        assert words in notes
    assert read(tmp_path, "0,-60\n0,0", db=True, as_written=True).gain[1, 0] == 1.0


def test_a_record_reads_its_file_again_and_checks_it(tmp_path):
    record = json.loads(json.dumps(read(tmp_path, K7, tx_power_dbm=5).record()))
    assert_gains(NodeGains.of(record), NUMBERS)
    assert read(tmp_path, K7, tx_power_dbm=0).record()["options"] == {"tx_power_dbm": 0.0}
    read(tmp_path, K7.replace("-85", "-86"), tx_power_dbm=5)
    with pytest.raises(ValueError, match="has changed"):
        _ = NodeGains.of(record).gain


def test_the_other_readers_point_to_the_flag(tmp_path):
    (tmp_path / "nodes.csv").write_text(",1e-9\n1e-9,")
    with pytest.raises(ValueError, match=r"node-to-node matrix.*--node-gains"):
        read_gains(tmp_path / "nodes.csv")
    (tmp_path / "users.csv").write_text("node,cached,requested\nann,1,2\nbob,2,\n")
    with pytest.raises(ValueError, match=r"lacks x_m, y_m.*--node-gains"):
        read_users(tmp_path / "users.csv")
    users = read_users(tmp_path / "users.csv", needs_positions=False)
    assert (users.position_m, users.user_names, len(users)) == (None, ("ann", "bob"), 2)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("src,dst,gain", ("hall", "Lab, north", "roof")),
        ("", ("hall", "Lab, north", "roof")),
        ("src,dst,gain", ("1.1", "1.10", "NA")),
        ("src,dst,gain", ("1e02", "1e2", "100")),
        ("", ("1e02", "1e2", "100")),
    ],
)
def test_names_stay_names(tmp_path, header, names):
    rows = [f'"{names[i]}","{names[j]}",{GAIN[i, j]}' for i, j in np.argwhere(GAIN)]
    nodes = read(tmp_path, "\n".join([header, *rows]))
    order = [nodes.names.index(name) for name in names]
    np.testing.assert_allclose(nodes.gain[np.ix_(order, order)], GAIN)
    assert len(nodes) == 3


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("src,dst,gain_db\n7,8,-60\n8,07,-70", "'7' and '07' are read as one node"),
        ("src,dst,path_loss\na,b,900\nb,a,2000", "hardly are path losses"),
    ],
)
def test_a_doubtful_list_gets_a_note(tmp_path, text, said):
    with pytest.warns(ReaderNote, match=said):
        read(tmp_path, text)
