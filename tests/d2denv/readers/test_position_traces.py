"""Recorded movement in each format, with files that SUMO wrote."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest

from d2denv.readers import ReaderNote, read_positions
from d2denv.readers.tables import streams

pytestmark = pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")

SUMO = Path(__file__).parents[2] / "inputs/sumo"
FCD = (SUMO / "fcd.xml").read_text()
# Time, id, x and y of three pedestrians, who walk side by side at 1 m/s.
WALK = [(t, user, 5.0 * user + t, 2.5 * user) for t in range(4) for user in (1, 2, 3)]


def read(tmp_path, content, **options):
    path = tmp_path / "trace"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_positions(path, **options)


def samples(trace):
    """Each position by its user's name and its time."""
    keys = zip(np.array(trace.names)[trace.users].tolist(), trace.times.tolist(), strict=True)
    return dict(zip(keys, map(tuple, trace.position_m.round(6).tolist()), strict=True))


def table(header, row):
    lines = [
        row.format(t=t, frame=25 * t, id=user, x=x, y=y, x_cm=100 * x, y_cm=100 * y)
        for t, user, x, y in WALK
    ]
    return "\n".join([header, *lines])


def test_sumos_files_of_one_run_agree(tmp_path):
    xml = samples(read_positions(SUMO / "fcd.xml"))
    assert len(xml) == len(re.findall("<vehicle |<person ", FCD))
    assert xml["0", 2.0] == (23.82, -1.6)
    assert xml["person 0", 2.0] == (6.27, -4.8)
    assert samples(read_positions(SUMO / "fcd.csv")) == xml
    assert samples(read_positions(SUMO / "fcd_clock.xml")) == xml
    assert samples(read(tmp_path, gzip.compress(FCD.encode()))) == xml
    with pytest.warns(ReaderNote, match="SUMO seems to have written this"):
        cars = samples(read_positions(SUMO / "cars.tcl"))
    assert cars == {key: at for key, at in xml.items() if "person" not in key[0]}


def test_later_versions_of_sumo_put_cars_and_persons_in_the_same_columns(tmp_path):
    header = "timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_lane;vehicle_edge\n"
    trace = read(tmp_path, header + "0.00;;;;;\n1.00;0;10;20;A_1;\n1.00;0;30;40;;A\n")
    assert samples(trace) == {("0", 1.0): (10, 20), ("person 0", 1.0): (30, 40)}


def test_ns2_nodes_travel_at_their_speed(tmp_path):
    trace = read(
        tmp_path,
        """# nodes: 3
        $node_(0) set X_ 0.0\n$node_(0) set Y_ 0.0\n$node_(0) set Z_ 0.0
        $node_(1) set X_ 5\n$node_(1) set Y_ 5\n$node_(2) set X_ 7\n$node_(2) set Y_ 8
        $god_ set-dist 0 1 2
        $ns_ at 2.0 "$node_(0) setdest 30.0 40.0 10.0"
        $ns_ at 14.0 "$node_(0) setdest 0.0 20.0 5.0"
        $ns_ at 10.0 "$node_(0) setdest 30.0 0.0 5.0"
        $ns_ at 4.0 "$node_(1) set X_ 50"
        $ns_ at 4.0 "$node_(1) set Y_ 60"
        """,
    )
    found = samples(trace)
    corners = {time: at for (node, time), at in found.items() if node == "0"}
    assert corners == {0: (0, 0), 2: (0, 0), 7: (30, 40), 10: (30, 40), 14: (30, 20), 20: (0, 20)}
    jump = [at for (node, _), at in found.items() if node == "1"]
    assert jump == [(5, 5), (5, 5), (50, 60), (50, 60)]
    assert found["2", 0.0] == found["2", 20.0] == (7, 8)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (table("time,id,x,y", "{t},{id},{x},{y}"), None),
        (table("Y (m);X (m);User ID;T", "{y};{x};{id};{t}").replace(".", ","), None),
        (table("", "{t}.0\t{id}\t{x}\t{y}"), None),
        (table("", "{id} {t} {x} {y}"), None),
        (table("", "{id} {t} {x_cm} {y_cm} 175.0"), None),
        (table("# framerate: 25 fps\n# id frame x/cm y/cm", "{id} {frame} {x_cm} {y_cm}"), None),
        (table("time,id,x,y", "00:00:0{t},{id},{x},{y}"), None),
        (table("", "{x_cm} {y_cm} {t}000 {id}"), "x_cm,y_cm,time_ms,id"),
    ],
    ids=range(8),
)
def test_every_table_gives_the_same_samples(tmp_path, content, columns):
    expected = {(str(user), t): (x, y) for t, user, x, y in WALK}
    assert samples(read(tmp_path, content, columns=columns)) == expected


def test_degrees_become_metres(tmp_path):
    rows = ["1700000000000,a,48.0,11.0", "1700000007000,a,48.001,11.0", "1700000009000,a,0,0"]
    with pytest.warns(ReaderNote, match="row 4, are not read|projected|as ms"):
        trace = read(tmp_path, "\n".join(["timestamp,id,Latitude,lng", *rows]))
    assert np.diff(trace.times).tolist() == [7.0]
    np.testing.assert_allclose(np.diff(trace.position_m, axis=0), [[0.0, 111.19]], atol=0.01)
    steps = [f'<timestep time="{t}"><vehicle id="a" x="11" y="48.00{t}"/></timestep>' for t in "01"]
    geo = read(tmp_path, f"<fcd-export>{''.join(steps)}</fcd-export>")
    np.testing.assert_allclose(geo.position_m, trace.position_m)


ENTITY = '<!DOCTYPE a [<!ENTITY b "1">]>\n<fcd-export><timestep time="&b;"/></fcd-export>'
PLAIN = table("time,id,x,y", "{t},{id},{x},{y}")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ENTITY, "row 1: a DOCTYPE"),
        (ENTITY.encode("utf-16"), "row 1: a DOCTYPE"),
        (ENTITY.partition("\n")[2], "row 1: .*undefined entity"),
        (FCD[:3000], r"row \d+: the XML is damaged or cut off"),
        (FCD.replace('x="23.82"', 'x="far"'), "row 34: x='far' is not a number"),
        (gzip.compress(b"<fcd-export>" + b"text " * 300_000, 1), "more than the limit of 1 MB"),
        ("<fcd-export>" + "<a>" * 30, "nested"),
        ("<routes/>", "is not floating-car data"),
        ("<fcd-export/>", "no positions"),
        ('$node_(0) set X_ 1\n$ns_ at 1 "$node_(0) setdest 1 2 3"', "row 1: node 0 needs a first"),
        ('$node_(0) set X_ 1\n$ns_ at $t "$node_(0) setdest 1 2 3"', "row 2: .* plain numbers"),
        (PLAIN + "\n9,1,1e30,0", "row 14: the x of 1e.30"),
        (table("time,id,x,y", "{t},{id},11.00{t},48.00{id}"), "name them lat and lon"),
        (table("time,id,lat,lon", "{t},{id},{x_cm},{y}"), "row 2: the latitude of 500"),
        (table("time,id,lat,lon", "{t},{id},{x},{y}"), r"row \d+: this position is .* km"),
        (table("frame,id,x,y", "{frame},{id},{x_cm},{y_cm}"), "4 m per frame.* x_cm"),
        (table("time,id,x,y", "{t},car,{x},{y}"), "row 3 gives a second position"),
        (table("", "{t} {id} {t}0 {id}0"), "--columns"),
        (table("", "a{id},2024-01-01 00:00:0{t},11.{t},48.{id}"), "--columns"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(streams, "MAX_TRACE_MB", 1)
    with pytest.raises(ValueError, match=f"trace.*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize("header", ["time;id;x;y", "time;id;x_m;y_m", "Time;ID;X_cm;Y_cm"])
def test_a_point_that_may_separate_thousands_is_not_guessed(header, tmp_path):
    with pytest.raises(ValueError, match="may have decimals or thousands"):
        read(tmp_path, f"{header}\n0;a;987;20\n60;a;1.234;20\n")
    trace = read(tmp_path, f"{header}\n0;a;987.000;20.000\n60;a;1.234;20.000\n")
    assert trace.position_m[1, 0] / trace.position_m[1, 1] == pytest.approx(1.234 / 20)
