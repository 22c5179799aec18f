"""Every form of a trace of requests gives the same requests, and a bad one names its row."""

import gzip
import hashlib
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import openpyxl
import pytest

from d2denv.readers import ReaderNote, read_requests
from d2denv.readers.tables import streams
from d2denv.traces import RequestTrace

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
        ("a\nb\n", "no column holds times"),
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
        (PLAIN + '8,"a\n9,b\n10,c\n', "row 8: a quote opens here"),
        (PLAIN + "8," + "a" * 2_100_000, "row 8: it has over 1,000,000 characters"),
        (FORMS["long cells"] + "soon,5,\n", "row 14, column time"),
        (FORMS["MovieLens 1M"] + "5::9\n", "row 7: it has 2 of the 4 columns"),
        (FORMS["ISO"] + "2013-02-30,5\n", "row 8, column time: '2013-02-30' is not a date"),
        (FORMS["day first"] + "03/25/2013 10:00,5\n", "row 8, .* is not a date like the others"),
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
