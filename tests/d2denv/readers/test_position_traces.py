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
        (table("id,vehicle,time,x,y", "{id}{t},{id},{t},{x},{y}"), None),
        (table("time,id,x,y\n0,hub,,\n1,1,NaN,NaN\n9,,,", "{t},{id},{x},{y}"), None),
        (table("0 3 0 100 0 100", "{t} {id} {x} {y}"), None),
        (table("0 3 0 100 0 100 0 0", "{t} {id} {x} {y}"), "time,id,x,y"),
        (table("", "{t} {id} 3 {x} {y}"), "time,id,_,x,y"),
        (table("t,id,x (cm),y (cm)", "{t},{id},{x_cm},{y_cm}"), "time,id,x,y"),
    ],
    ids=range(14),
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
        ("$node_(0) set X_ 1\n$node_($i) set Y_ 2", "row 2: .* plain node"),
        ("$node_(0) set X_ 1\n$node_(0) set Y_ 1\n$hub set X_ 2", "row 3: .* plain node"),
        ("0 10 10 20 50 10\n0 90 40 20 70 60", "BonnMotion.*bm NSFile"),
        ("0 10 10 0 20 50 10 5\n0 90 40 0 9 70 60 0", "BonnMotion.*bm NSFile"),
        ("0 0 0 0\n0 100 90 0\n1 0 2 0\n1 100 92 0\n2 0 4 0\n2 100 94 0", "id,time,x,y"),
        ("".join(f"{n} {t} {5 * t + n} 0\n" for n in (0, 1) for t in range(20)), "id,time,x,y"),
        ("0 1 3 2.5 6.5\n0 2 7 5.0 5.5\n10 1 3 2.9 6.5\n10 2 7 5.4 5.5", "time,id,_,x,y"),
        (table("id,who,time,x,y", "{id}{t},{id},{t},{x},{y}"), "one sample.*_,id,time,x,y"),
        ("day,time,id,x,y\n1,50,a,0,0\n2,10,a,9,9", "not that by 'day'"),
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


@pytest.mark.parametrize(
    "kept",
    ["id x y angle type speed pos lane edge", "id x y type edge", "id x y speed", "id x y type"],
)
@pytest.mark.parametrize("person_leads", [True, False])
def test_a_vehicle_and_a_person_may_share_an_id(tmp_path, kept, person_leads):
    """As SUMO 1.29 writes it with --mesosim, or with only some attributes."""
    car_times, person_times = (range(2, 7), range(5)) if person_leads else (range(5), range(2, 7))
    expected = {("0", t): (14.0 * t - 20, 0) for t in car_times}
    expected |= {("person 0", t): (t + 3.0, 4) for t in person_times}
    lines = [";".join(["timestep_time", *(f"vehicle_{name}" for name in kept.split())])]
    for (name, time), (x, y) in sorted(expected.items(), key=lambda item: item[0][1]):
        cells = {"id": 0, "x": x, "y": y, "type": name.split()[0] + "_type", "edge": "A"}
        lines.append(";".join(map(str, [time, *(cells.get(one, "") for one in kept.split())])))
    assert samples(read(tmp_path, "\n".join(lines))) == expected


@pytest.mark.parametrize("prefixes", [("timestep_", "vehicle_"), ("", "")])
def test_sumos_table_may_start_with_empty_steps_and_hold_containers(tmp_path, prefixes):
    names = ["id", "x", "y", "angle", "type", "speed", "edge"]
    lines = [";".join([prefixes[0] + "time", *(prefixes[1] + name for name in names)])]
    lines += [f"00:{t // 60:02}:{t % 60:02};;;;;;;" for t in range(1100)]
    lines += ["23:59:59;a;1.50;2.00;0;car;0;", "23:59:59;c;9.00;9.00;0;DEFAULT_CONTAINERTYPE;0;A"]
    lines += ["1:00:00:01;a;9.50;2.00;0;car;0;"]
    with pytest.warns(ReaderNote, match="containers are not read"):
        trace = read(tmp_path, "\n".join(lines))
    assert samples(trace) == {("a", 86_399): (1.5, 2), ("a", 86_401): (9.5, 2)}


def fcd(*steps, comment=""):
    tags = (f'<timestep time="{t}"><vehicle id="a" x="{x}" y="20"/></timestep>' for t, x in steps)
    return f"<!--{comment}--><fcd-export>{''.join(tags)}</fcd-export>"


def test_sumos_clock_counts_days_and_its_geo_may_be_metres(tmp_path):
    content = fcd(("23:59:59", 0), ("1:00:00:01", 9), comment='<fcd-output.geo value="true"/>')
    with pytest.warns(ReaderNote, match="read as metres"):
        trace = read(tmp_path, content)
    assert samples(trace) == {("a", 86_399): (0, 20), ("a", 86_401): (9, 20)}


def ns2(*commands):
    starts = "$node_(east#2.0) set X_ 0; $node_(east#2.0) set Y_ 0 ;# first\n"
    starts += "$node_(1) set Z_ $height\n$node_(1) set X_ 50\n$node_(1) set Y_ 0\n"
    return starts + "".join(f'$ns_ at {t} "$node_({n}) setdest {to}"\n' for t, n, to in commands)


def test_every_node_of_ns2_finishes_its_only_journey(tmp_path):
    found = samples(read(tmp_path, ns2((1, "east#2.0", "600 0 2"), (1, 1, "50 30 40 5"))))
    assert found["east#2.0", 301] == (600, 0)
    assert found["1", 11] == found["1", 301] == (50, 30)  # it also climbs 40 m


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (fcd((0, 0), (1, 1), (2, 2), (100, 900)), "no sample for 98 s.*longest_gap_s"),
        (fcd((0, 0), (1, 1), (5, 90)), "no sample for 4 s"),
        (
            ns2((1, "east#2.0", "600 0 2"), (1, 1, "50 5 5"), (2, 1, "50 10 5")),
            "at 3 s.*until 301 s",
        ),
        (PLAIN + "\n4,1,,", "without a position, such as row 14"),
        (table("time,id,x,y,floor,speed", "{t},{id},{x},{y},1,1"), "not used: 'floor';"),
        ("time,id,x,y\n0,a,0,0\n1,b,9,9", "each user has just one sample"),
        ("time,id,x,y\n2,a,0,0\n1,a,9,9\n0,a,9,8", "runs backwards"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_is_assumed_gets_a_note(tmp_path, content, said):
    with pytest.warns(ReaderNote, match=said):
        read(tmp_path, content)


def test_a_trace_says_what_was_read(tmp_path):
    assert repr(read(tmp_path, "\n0,a,100,0\n5,a,900,0", columns="time,id,x_cm,y_cm")).endswith(
        "2 samples of 1 user, from 0 to 5; time from column 1, id from column 2, x from column 3 "
        "in cm, y from column 4 in cm)"
    )


@pytest.mark.parametrize("order", ["id x y time", "time x y id", "x y time id"])
def test_a_place_is_not_taken_for_the_time(tmp_path, order):
    row = " ".join(f"{{{name}}}" for name in order.replace("time", "t").split())
    with pytest.raises(ValueError, match="--columns"):
        read(tmp_path, table("", row))
    assert read(tmp_path, table("", row), columns=order).names == ("1", "2", "3")


def test_a_height_in_y_gets_a_note(tmp_path):
    with pytest.warns(ReaderNote, match="if y is the height, set --columns time,id,x,_,y"):
        read(tmp_path, table("time,id,x,y,z", "{t},{id},{x},1.7,{y}"))


def test_a_compact_date_is_not_taken_for_milliseconds(tmp_path):
    with pytest.raises(ValueError, match="write times such as 202403011200 as"):
        read(tmp_path, table("time,id,x,y", "20240301120{t},{id},{x},{y}"))


def test_a_clock_that_may_be_minutes_and_seconds_gets_a_note(tmp_path):
    path = tmp_path / "walk.csv"
    path.write_text("time,id,x,y\n1:58,a,0,0\n1:59,a,1,0\n2:00,a,2,0\n")
    with pytest.warns(ReaderNote, match="1:58 are read as hours and minutes.* as 00:01:58"):
        read_positions(path)
