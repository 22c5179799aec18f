"""Every form of a trace of requests gives the same requests, and a bad one names its row."""

import gzip
import hashlib
import multiprocessing
import re
import warnings
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import openpyxl
import pytest
from samples import python

from d2denv.model.traces import RequestTrace, number_by_first_appearance
from d2denv.readers import ReaderNote, read_requests
from d2denv.readers.tables import streams

pytestmark = pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")

DAY_S = 86_400
START_S = 1_362_141_000  # 1 March 2013, 12:30 UTC
# User, file and time, sorted by user. The last two requests have the same time.
ROWS = [(1, 70, 20), (1, 5, 0), (2, 70, 2), (2, 9, 1), (3, 9, 30), (4, 5, 30)]
ROWS = [(user, file, START_S + days * DAY_S) for user, file, days in ROWS]
TIMES = sorted(time for _, _, time in ROWS)
FILES = [0, 1, 2, 2, 1, 0]
TOKYO = timezone(timedelta(hours=9))


def table(header, row):
    lines = [
        row.format(
            user=user,
            file=file,
            time=time,
            utc=datetime.fromtimestamp(time, UTC),
            tokyo=datetime.fromtimestamp(time, TOKYO),
        )
        for user, file, time in ROWS
    ]
    return "\n".join([header] * bool(header) + lines) + "\n"


def read(tmp_path, content, **options):
    path = tmp_path / "trace"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_requests(path, **options)


PLAIN = table("time,file", "{time},{file}")
FORMS = {
    "MovieLens 100K": table("", "{user}\t{file}\t4\t{time}"),
    "MovieLens 1M": table("", "{user}::{file}::4::{time}"),
    "MovieLens 25M": table("userId,movieId,rating,timestamp", "{user},{file},3.5,{time}"),
    "MovieTweetings": table("", "{user}::{file:07}::10::{time}"),
    "CDN": table("", "{time} {file} {file}000"),
    "two columns": table("", "clip{file},{time}"),
    "spaces after commas": table("user_id, item_id, timestamp", "{user}, {file}, {time}"),
    "capitals": table("FILE;Time (s)", "{file};{time},0"),
    "RecBole": table("item_id:token\ttimestamp:float", "{file}\t{time}"),
    "quoted": table('"time","file"', '"{time}","a {file}"'),
    "quoted commas": table("time,file", '{time},"a,{file}"'),
    "savetxt": table("# time file", "{time:.18e} {file:.18e}"),
    "milliseconds": table("time_ms,file", "{time}000,{file}"),
    "hashtags": table("file,time", "#tag{file},{time}"),
    "titles": "Requests by time and file\n\n" + PLAIN.replace("\n", "\n\n# checked\n,\n"),
    "joined files": PLAIN.replace(",9\n", ",9\ntime,file\n"),
    "long cells": table("time,file,review", '{time},{file},"Good,\nreally"'),
    "ISO": table("time,file", "{tokyo:%Y-%m-%dT%H:%M:%S%z},{file}"),
    "day first": table("time,file", "{utc:%d/%m/%Y %H:%M},{file}"),
    "month first": table("time,file", "{utc:%m/%d/%y %I:%M:%S %p},{file}"),
    "German": table("time;file", "{utc:%d.%m.%Y %H:%M};{file}"),
    "Apache": table("time,url", "[{tokyo:%d/%b/%Y:%H:%M:%S %z}],/a?b={file}"),
    "date and time": table("date,time,file", "{utc:%Y-%m-%d},{utc:%H:%M:%S},{file}"),
    "date and time from a sheet": table("date,time,file", "{utc:%F} 00:00:00,{utc:%T},{file}"),
    "date as a number": table("date,time,file", "{utc:%Y%m%d},{utc:%T},{file}"),
    "parts": table("file,day,month,year,hour,minute", "{file},{utc:%d,%m,%Y,%H,%M}"),
    "short names of parts": table("yyyy,mon,day,time,file", "{utc:%Y,%m,%d,%T},{file}"),
    "parts and a clock": table("year,month,day,time,file", "{utc:%y,%m,%d,%T},{file}"),
    "parts with a date": table("year,month,date,time,file", "{utc:%Y,%m,%d,%T},{file}"),
    "parts with names": table("year,month,day,time,file", "{utc:%Y,%B,%d,%T},{file}"),
    "compact minutes": table("time,file", "{utc:%Y%m%dT%H%MZ},{file}"),
    "American sheet": table("date,time,file", "{utc:%m/%d/%Y} 12:00:00 AM,{utc:%T},{file}"),
    "ctime": table("time,file", "{utc:%a %b %d %T %Y},{file}"),
    "Twitter": table("created_at,file", "{tokyo:%a %b %d %T %z %Y},{file}"),
    "JavaScript": table("time,file", "{tokyo:%a %b %d %Y %T GMT%z} (Japan Time),{file}"),
    "compact ISO": table("time,file", "{utc:%Y%m%dT%H%M%SZ},{file}"),
    "response time": table("date,url,time (ms)", "{utc:%F %T},{file},{user}"),
    "the film's date": table("timestamp,file,date", "{time},{file},200{user}-01-01"),
    "metadata": "Saved,2024-01-01\n" + PLAIN,
    "aligned": table("time   file", "  {time}   {file:3}"),
    "UTF-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "code page": table("time,file", "{time},é{file}").encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode()),
}
FORMS["R"] = '"time" "file"\n' + "".join(
    f'"{at}" {time} "a {file}"\n' for at, (_, file, time) in enumerate(ROWS, 1)
)


@pytest.mark.parametrize("chunk", [150, 2**20])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_trace(tmp_path, monkeypatch, form, chunk):
    monkeypatch.setattr(streams, "_CHUNK_CHARACTERS", chunk)
    trace = read(tmp_path, FORMS[form])
    assert trace.files.tolist() == FILES
    assert trace.times.tolist() == pytest.approx(TIMES, abs=1e-3)
    assert trace.file_sha256 == hashlib.sha256((tmp_path / "trace").read_bytes()).hexdigest()


def test_a_workbook_and_arrays_give_that_trace_too(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "File"])
    for _, file, time in ROWS:
        book.active.append([datetime(1970, 1, 1) + timedelta(seconds=time), file])
    book.save(tmp_path / "trace.xlsx")
    _, files, times = np.transpose(ROWS)
    expected = read(tmp_path, PLAIN)
    assert read_requests(tmp_path / "trace.xlsx") == expected
    assert RequestTrace.from_arrays(times, files) == expected
    names = np.array([f"film {file}" for file in files], object)
    assert RequestTrace.from_arrays(times.astype("datetime64[s]"), names) == expected
    assert RequestTrace.from_arrays(times, files[::-1]) != expected


def test_ids_are_text(tmp_path):
    assert read(tmp_path, 'time,file\n1,a"b"\n2,ab\n3,"ab"').files.tolist() == [0, 1, 1]
    assert read(tmp_path, "file\n007\n7\nNews\nnews\n7\n").files.tolist() == [0, 1, 2, 3, 1]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (table("", "{user} {file} {time}"), "user,file,time"),
        (table("", "{user},{file},{user},{utc:%j}"), "_ file _ time"),
        (table("when,what", "{time},{file}"), "time=When,file=what"),
        (table("movie_id,video_id,time", "{user},{file},{time}"), ["_", "file", "time"]),
    ],
)
def test_an_ambiguous_table_asks_for_its_columns(tmp_path, content, columns):
    with pytest.raises(ValueError, match="--columns"):
        read(tmp_path, content)
    assert read(tmp_path, content, columns=columns).files.tolist() == FILES


def test_ratings_without_times_are_not_taken_for_a_log(tmp_path):
    for header in ("", "user item rating"):
        with pytest.raises(ValueError, match="--columns"):
            read(tmp_path, table(header, "{user} {file} {user}"))


def test_dates_that_fit_both_orders_ask_for_the_order(tmp_path):
    content = "time,file\n01/02/2024,a\n02/01/2024,b\n02/01/2024,b\n"
    with pytest.raises(ValueError, match=r"row 2.*'01/02/2024' may have the day or the month"):
        read(tmp_path, content)
    assert read(tmp_path, content, columns="time_dmy,file").files.tolist() == [0, 0, 1]
    assert read(tmp_path, content, columns="time_mdy,file").files.tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (FORMS["CDN"], "read as time, file and size"),
        (FORMS["titles"], "row 1 is above the table|is a comment"),
        (PLAIN + "5,NA\n", "'NA' is read as the id of one file"),
        ("time,file\n" + "1,a\n" * 200, "200 requests share each time"),
        (FORMS["MovieLens 100K"], "as in MovieLens.*Amazon.*--columns file,user,rating,time"),
        ("time,id,genre,size\n1,a,x,9\n2,a,x,9\n3,b,y,9", "not used: 'genre'; --columns"),
        ("time,file\n1,a\n2,b\n", "every request is for a new file"),
        ("time,file\n1,a\n2,a\n", "every request is for the same file"),
        ("time,file\n2024-01-03,a\n2024-01-02,b\n2024-01-01,a\n", "runs backwards"),
        ("time,file\n86398,a\n86399,b\n1,a\n", "falls in 1 of the rows"),
        ("time,file\n23:59:58,a\n00:00:01,a\n", "passing midnight"),
        ("time,file\n01.02.2024,a\n01.03.2024,b\n", "read with the day first.*time_mdy"),
        ("time,file\n30/01/24,a\n31/01/24,b\n", "read with the day first.*time_ymd"),
        ("a\nb\n", "no column holds times"),
        ("1700000000,1\n1700000001,2\n", "new file, if column 2 holds the files"),
        ("date,file\n20240131,a\n20240201,b\n", "20240131 are read as plain numbers"),
        ("time,file\n202403012359,a\n202403020001,b\n", "only their order is right"),
        ("time,ampm,file\n2024-03-01 11:00,AM,a\n2024-03-01 01:00,PM,b\n", "'ampm' may change"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_assumed_gets_a_note(tmp_path, content, said):
    with pytest.warns(ReaderNote, match=said):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PLAIN + "soon,5\n", "row 8, column time: 'soon' is not a number"),
        (PLAIN + "nan,5\n", "row 8, column time: 'nan' is not a number"),
        (PLAIN + "8,\n", "row 8, column file: '' is empty"),
        (PLAIN + "8,#REF!\n", "row 8, column file: .* spreadsheet's error"),
        (PLAIN + "8,War,Peace\n", "row 8, column 3: 'Peace' is past the last"),
        (PLAIN + "8\n9,9,9\n", "row 9, column 3"),
        (PLAIN + "8\n", "row 8: it has 1 of the 2 columns"),
        (PLAIN + '8,"a\n9,b\n10,c\n', "row 8: a quote opens here"),
        (PLAIN + "8," + "a" * 2_100_000, "row 8: it has over 1,000,000 characters"),
        (FORMS["long cells"] + "soon,5,\n", "row 14, column time"),
        (FORMS["MovieLens 1M"] + "5::9\n", "row 7: it has 2 of the 4 columns"),
        (FORMS["ISO"] + "2013-02-30,5\n", "row 8, column time: '2013-02-30' is not a date"),
        (FORMS["day first"] + "03/25/2013 10:00,5\n", "row 8, .* is not a date like the others"),
        ("time,file\n2024-01-01 10:00 EST,a\n", "row 2, .* has the zone EST"),
        ("time,file\n2024-01-01 10:00,a\n11:00,b\n", "row 3, .* is not a date like"),
        ("time,file\n10:00,a\nnoon,b\n", "row 3, .* is not a time like"),
        ("year,month,day,file\n2024,31,1,a\n", "the month in 'month' is not from"),
        ("128166372003061629,hm,0,Read,3154152960,32768,12\n" * 3, "--columns"),
        ("".join(f"1700000000,h{n % 2},0,Read,{n}\n" for n in range(6)), "--columns"),
        ("year,month,day,file\n2024,2,30,a\n", "not in its month"),
        ("weekday,time,file\nMon,10:00,a\nTue,09:00,b\n", "'weekday' may change the order"),
        ("date,url,time (ms)\n2024-03-01,a,90\n2024-03-01,b,12\n", "'date' may change the"),
        ("id,artist,time\n1,a,1\n2,b,2\n3,c,3\n", "new file.*--columns _,file,time"),
        (FORMS["gzip"][:20] + bytes(99), "cannot be unpacked"),
        (FORMS["gzip"][:-9], "cut off"),
        (PLAIN + "8,a\n" * 20, "more than the limit of 20 rows"),
        ("time,file\n", "no rows of data"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_a_bad_table_is_refused_with_its_row(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(streams, "MAX_ROWS", 20)
    with pytest.raises(ValueError, match=f"trace.*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "columns", "elapsed_s"),
    [
        ("time,file\n23:59:58,a\n23:59:59,b\n00:00:01,c", None, [0, 1, 3]),
        ("time,file\n23:00,a\n01:00,b\n12:00,c", None, [0, 7200, 46_800]),
        ("time,file\n23:59:59,a\n1:00:00:01,b\n2 days 00:00:01,c", None, [0, 2, DAY_S + 2]),
        ("year,month,day,file\n2024,1,31,a\n2024,2,1,b\n2024,2,2,c", None, [0, DAY_S, 2 * DAY_S]),
        ("01.02.2024,a\n01.03.2024,b\n02.01.2024,c", "time_mdy,file", [0, DAY_S, 30 * DAY_S]),
        ("24/01/30,a\n24/01/31,b\n24/02/01,c", "time_ymd,file", [0, DAY_S, 2 * DAY_S]),
        ("2024-03-01,2358,a\n2024-03-02,0001,b", "date,time_hhmm,file", [0, 180]),
        ("2024-03-01,235958,a\n2024-03-02,1,b", "date,time_hhmmss,file", [0, 3]),
        # An unused date that agrees with the time changes nothing.
        ("date,time,file\n01/03/2024,5,a\n02/03/2024,90000,b", None, [0, 89_995]),
    ],
)
def test_rows_in_the_order_of_time_stay_in_it(tmp_path, content, columns, elapsed_s):
    trace = read(tmp_path, content, columns=columns)
    assert (trace.times - trace.times[0]).tolist() == elapsed_s


@pytest.mark.parametrize(
    "content",
    [
        "id,user,song,timestamp\n1,u,a,100\n2,v,a,101\n3,w,b,102",
        "id,thing,time\nx,a,1\ny,a,2\nz,b,3",
        "id,song,time\nann,a,1\nbob,a,2\nann,b,3",
        "date,time,file\n2024-03-01,2358,a\n2024-03-01,2359,a\n2024-03-02,0001,b",
        "object_id,time,url\n1,100,a\n2,101,a\n3,102,b",
        "day_index,time,file\n2,10,b\n1,50,a\n1,60,a",
        "log_day,time,file\n20240301,50,a\n20240301,60,a\n20240302,10,b",
        "arrival_time,time,file\n100,90,a\n101,95,a\n102,12,b",
        "day,seconds,file\n1,50,a\n1,60,a\n2,10,b",
        "date,seconds,file\n20240301,50,a\n20240301,60,a\n20240302,10,b",
        "when,time,file\n2024-03-01 10:00,90,a\n2024-03-01 10:01,95,a\n2024-03-01 10:02,12,b",
        "date,clock,file\n2024-03-01,10:02,b\n2024-03-01,10:00,a\n2024-03-01,10:01,a",
        "year,day,file\n2023,364,a\n2023,365,a\n2024,1,b",
        "month,day,file\n1,30,a\n1,31,a\n2,1,b",
        "hour,minute,seconds,file\n9,59,50,a\n9,59,55,a\n10,0,5,b",
        "year,month,day,time,file\n2024,1,31,50,a\n2024,1,31,60,a\n2024,2,1,5,b",
        "date,created_at,file\n"
        + "2024-03-01 10:00,2020-01-01 09:00,a\n" * 2
        + "2024-03-01 10:01,2019-01-01 09:00,b",
    ],
    ids=lambda content: content.partition("\n")[0],
)
def test_the_suggested_columns_give_the_right_reading(tmp_path, content):
    with pytest.raises(ValueError, match="as in --columns") as refusal:
        read(tmp_path, content)
    [columns] = re.findall(r"--columns (\S+)$", str(refusal.value))
    assert read(tmp_path, content, columns=columns).files.tolist() == [0, 0, 1]


def test_a_year_that_may_come_first_is_not_guessed(tmp_path):
    with pytest.raises(ValueError, match="time_dmy or time_ymd"):
        read(tmp_path, "time,file\n24/01/30 00:00:00,a\n24/01/31 00:00:00,b")


def test_a_date_in_a_later_block_is_checked_too(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "_CHUNK_CHARACTERS", 100)
    rows = [f"2024-03-0{1 + row // 20},{row % 20},a\n" for row in range(30)]
    with pytest.raises(ValueError, match="not that by 'date'"):
        read(tmp_path, "date,time,file\n" + "".join(rows))


def test_a_clear_table_gets_no_note_and_says_what_was_read(tmp_path):
    with warnings.catch_warnings(action="error"):
        trace = read(tmp_path, FORMS["MovieLens 25M"])
    assert repr(trace) == (
        f"RequestTrace({tmp_path / 'trace'}: 6 requests for 3 files, from 2013-03-01T12:30:00Z to "
        "2013-03-31T12:30:00Z; time from column 'timestamp', file from column 'movieId')"
    )


def test_a_sheet_may_be_long_and_have_dates_beside_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["date", "time", "file"])
    for row, moment in ((2, datetime(2024, 1, 2, 0, 0, 1)), (30_000, datetime(2024, 1, 1, 23, 59))):
        for column, value in enumerate((moment.date(), moment.time(), row), 1):
            book.active.cell(row, column, value)
    book.save(tmp_path / "trace.xlsx")
    assert np.diff(read_requests(tmp_path / "trace.xlsx").times).tolist() == [61]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_too_many_rows_are_refused_before_any_is_parsed(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(streams, "MAX_ROWS", 1000)
    monkeypatch.setattr(streams, "_CHUNK_CHARACTERS", 100)
    with pytest.raises(ValueError, match="limit of 1,000 rows"):
        read(tmp_path, pack(b"time,file\n1,a\nsoon,a\n" + b"2,b\n" * 1000))


def test_ids_of_any_length_keep_their_identity(tmp_path):
    ids = ["a" * length + end for length in range(20) for end in ("a", "b", "é")]
    rows = [f"{time},{name}\n" for time, name in enumerate(ids * 2)]
    assert read(tmp_path, "time,file\n" + "".join(rows)).files.tolist() == [*range(60)] * 2


@pytest.mark.parametrize("scale", [1, 2**55, 2**63 // 30])
def test_the_fast_sorts_agree_with_plain_ones(scale):
    rng = np.random.default_rng(0)
    ids = rng.integers(60, size=500).astype(np.uint64) * np.uint64(scale) + np.uint64(1)
    ids ^= rng.integers(2, size=500).astype(np.uint64)
    numbers = {}
    expected = [numbers.setdefault(one, len(numbers)) for one in ids.tolist()]
    assert number_by_first_appearance(ids).tolist() == expected
    times = rng.integers(-20, 20, 500) * float(scale)
    order = np.argsort(times, kind="stable")
    assert RequestTrace.from_arrays(times, ids) == RequestTrace.from_arrays(
        times[order], ids[order]
    )


@pytest.mark.parametrize(
    "files",
    [
        ["a", float("nan")],
        ("a", np.float32("nan")),
        ["a", None],
        np.array(["a", np.nan], object),
        np.array(["a", np.nan], np.dtypes.StringDType(na_object=np.nan)),
        np.array(["a", None], np.dtypes.StringDType(na_object=None)),
        [1, np.nan],
    ],
)
def test_a_missing_id_is_refused(files):
    with pytest.raises(ValueError, match="files"):
        RequestTrace.from_arrays(None, files)
    assert RequestTrace.from_arrays(None, ["a", "nan", 7]).num_files == 3


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_worker_can_read_after_its_parent(tmp_path):
    read(tmp_path, PLAIN)
    worker = multiprocessing.get_context("fork").Process(target=read, args=(tmp_path, PLAIN))
    worker.start()
    worker.join(60)
    worker.kill()
    assert worker.exitcode == 0


def test_arrow_is_imported_only_for_a_table():
    check = (
        "import sys, d2denv.readers, d2denv.tasks.placement.env; sys.exit('pyarrow' in sys.modules)"
    )
    assert python("-c", check).returncode == 0


def test_rows_keep_their_numbers_around_irregular_ones(tmp_path):
    rows = [f"{time},{time % 7}" for time in range(5000)]
    rows[1234:1234] = ["", "# checked"]
    assert read(tmp_path, "\n".join(["time,file", *rows])).times.tolist() == [*range(5000)]
    with pytest.raises(ValueError, match="row 5004, column time"):
        read(tmp_path, "\n".join(["time,file", *rows, "soon,1"]))


def test_a_duration_beside_unsorted_times_is_no_rival(tmp_path):
    content = "time,response_time,file\n5,0.3,b\n1,0.1,a\n2,0.2,a"
    assert read(tmp_path, content).files.tolist() == [0, 0, 1]
