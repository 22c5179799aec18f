"""A compressed text file gives what the plain file gives."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest

from d2denv.readers import read_gains, read_users

ROOT = Path(__file__).parents[3]
USERS = (ROOT / "examples/users.csv").read_bytes()


def zipped(data, names=("folder/table.csv", "__MACOSX/folder/._table.csv")):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(data):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        member = tarfile.TarInfo("table.csv")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


METHODS = [gzip.compress, bz2.compress, lzma.compress, zipped]


@pytest.mark.parametrize("compress", METHODS)
def test_compressed_text_is_read_whatever_its_suffix(tmp_path, compress):
    (tmp_path / "users.csv").write_bytes(compress(USERS))
    plain = read_users(ROOT / "examples/users.csv")
    np.testing.assert_array_equal(read_users(tmp_path / "users.csv").cached, plain.cached)


def test_what_octave_compressed_is_read():
    octave = ROOT / "tests/inputs/octave"
    plain = read_gains(octave / "plain.v4.mat")
    np.testing.assert_allclose(read_gains(octave / "plain.gz").gain, plain.gain)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        *[(compress(USERS)[:-30], "cut off|not a readable") for compress in METHODS],
        (gzip.compress(USERS + b"\n" * 21_000_000, 1), "more than the limit of 20 MB"),
        (gzip.compress(b""), "empty"),
        (gzip.compress(b"\x93NUMPY"), "unpack it first"),
        (tarred(USERS), "unpack it first"),
        (zipped(USERS, ("a.csv", "b.csv")), "unpack or convert"),
        (b"\x28\xb5\x2f\xfd....", "zstd -d"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_compressed_file_is_refused_with_the_cause(tmp_path, data, cause):
    (tmp_path / "users").write_bytes(data)
    with pytest.raises(ValueError, match=f"users: .*({cause})"):
        read_users(tmp_path / "users")
