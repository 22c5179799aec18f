import os
import signal

import pytest
from samples import python
from systems import posix_only

from d2denv.support.atomic import write_bytes, write_together
from d2denv.support.files import atomic_file

WITHOUT_NAMELESS_FILES = "vars(os).pop('O_TMPFILE', None)"


def listing(folder):
    return sorted((file.name, file.read_text()) for file in folder.iterdir())


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "result.json"
    path.write_text("old")

    def write_half():
        with atomic_file(path) as file:
            file.write(b"ne")
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        write_half()
    assert listing(tmp_path) == [("result.json", "old")]


def test_a_pair_is_replaced_whole_or_not_at_all(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match=r"[/\\]a"):
        write_together({tmp_path / "a": b"new", tmp_path / "a" / "b": b"new"})
    assert listing(tmp_path) == [("a", "old")]


@posix_only
def test_permissions_and_links_stay(tmp_path):
    (tmp_path / "a").touch(0o600)
    (tmp_path / "link").symlink_to("a")
    write_bytes(tmp_path / "link", b"new")
    assert listing(tmp_path) == [("a", "new"), ("link", "new")]
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600


def writer(folder, system, during_the_write):
    code = f"""
import os, pathlib, subprocess, sys
from d2denv.support.atomic import write_bytes
{system}
os.fsync = lambda _: {during_the_write}
write_bytes(pathlib.Path("result"), b"new")
"""
    return python("-c", code, cwd=folder)


@pytest.mark.skipif(not hasattr(os, "O_TMPFILE"), reason="needs Linux")
def test_a_killed_writer_leaves_nothing(tmp_path):
    (tmp_path / "result").write_text("old")
    assert writer(tmp_path, "", "os.kill(os.getpid(), 9)").returncode == -signal.SIGKILL
    assert listing(tmp_path) == [("result", "old")]


def test_elsewhere_the_next_writer_clears_up_after_the_dead_only(tmp_path):
    writer(tmp_path, WITHOUT_NAMELESS_FILES, "os.kill(os.getpid(), 9)")
    assert len(listing(tmp_path)) == 1
    other = "import pathlib, d2denv.support.atomic as a; a.write_bytes(pathlib.Path('b'), b'b')"
    done = writer(
        tmp_path, WITHOUT_NAMELESS_FILES, f"subprocess.run([sys.executable, '-c', {other!r}])"
    )
    assert done.returncode == 0, done.stderr
    assert listing(tmp_path) == [("b", "b"), ("result", "new")]
