"""What Windows does differently, imitated so that these tests run on every system."""

import builtins
import errno
import io
import os
import re
import sys
import types

import pytest
from samples import ROOT, refusal
from systems import imitate_windows

from d2denv.baselines import evaluate, export, figures
from d2denv.console import outputs
from d2denv.kernels import compile_cache
from d2denv.support import atomic, files, plotting

WRITERS = {
    "a.csv": lambda path: files.write_csv(path, [{"x": 1}]),
    "a.json": lambda path: files.write_json(path, [1]),
    "a.tex": lambda path: files.write_text(path, "text"),
    "a.png": lambda path: plotting.save_figure(plotting.new_figure(1, 1), path),
}


@pytest.fixture
def in_excel(monkeypatch):
    return imitate_windows(monkeypatch)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_protected_folder_is_refused_at_once(tmp_path, monkeypatch, in_excel):
    """On Windows `os.access` calls any folder writable, so `tempfile` tries name after name."""

    def refusing(real):
        def open_file(path, *arguments, **keywords):
            if str(path).startswith(str(tmp_path)):
                attempts.append(path)
                assert len(attempts) < 10, "on Windows this would go on for days"
                raise PermissionError(errno.EACCES, "Access is denied")
            return real(path, *arguments, **keywords)

        return open_file

    attempts = []
    for module in (os, io, builtins):
        monkeypatch.setattr(module, "open", refusing(module.open))
    monkeypatch.setattr("tempfile._os", types.SimpleNamespace(**vars(os) | {"name": "nt"}))
    with pytest.raises(ValueError, match="cannot be written: Access is denied"):
        files.check_writable("--csv", tmp_path / "a.csv")
    assert not compile_cache._can_write(tmp_path)
    assert len(attempts) == 2


@pytest.mark.parametrize("name", WRITERS)
def test_the_result_is_kept_beside_a_file_that_is_open(tmp_path, in_excel, name):
    path = tmp_path / name
    WRITERS[name](path)
    new = path.read_bytes()
    path.write_bytes(b"old")
    in_excel.add(path)
    copies = [f"a-new{number}{path.suffix}" for number in (1, 2)]
    for copy in copies:
        with pytest.raises(PermissionError, match=f"open in another program.*is in .*{copy}"):
            WRITERS[name](path)
    assert contents(tmp_path) == {name: b"old"} | dict.fromkeys(copies, new)


def test_files_that_belong_together_stay_together(tmp_path, in_excel):
    paths = [tmp_path / "a.safetensors", tmp_path / "a.json"]
    atomic.write_together(dict.fromkeys(paths, b"old"))
    in_excel.add(paths[1])
    with pytest.raises(PermissionError):
        atomic.write_together(dict.fromkeys(paths, b"new"))
    assert contents(tmp_path) == {
        **{"a.safetensors": b"old", "a.json": b"old"},
        **{"a-new1.safetensors": b"new", "a-new1.json": b"new"},
    }


def test_a_file_that_a_virus_scanner_holds_for_a_moment_is_replaced(tmp_path, in_excel):
    path = tmp_path / "a"
    path.write_bytes(b"old")
    in_excel.add(path)
    atomic.time.sleep = lambda seconds: seconds and in_excel.clear()
    atomic.write_bytes(path, b"new")
    assert contents(tmp_path) == {"a": b"new"}


@pytest.mark.parametrize(
    ("main", "name", "flags"),
    [
        (evaluate.main, "a.csv", "--csv a.csv"),
        (export.main, "a.h5", "a.h5"),
        (figures.main, "figure_12.csv", "--out ."),
    ],
)
def test_an_open_file_is_refused_before_the_work(
    tmp_path, monkeypatch, capsys, in_excel, main, name, flags
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes(b"old")
    in_excel.add(tmp_path / name)
    assert "open in another program" in refusal(main, capsys, *flags.split())
    assert contents(tmp_path) == {name: b"old"}


def test_a_lock_is_an_open_file(tmp_path, in_excel):
    path = tmp_path / "lock"
    with atomic.exclusive_lock(path), pytest.raises(atomic.LockedError):
        atomic.exclusive_lock(path).__enter__()
    with atomic.exclusive_lock(path):
        assert not atomic.can_replace(path)


def test_a_closed_pipe_is_no_error(monkeypatch):
    def fail(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    given_up = []
    monkeypatch.setattr(outputs, "sys", types.SimpleNamespace(**vars(sys) | {"platform": "win32"}))
    monkeypatch.setattr(outputs, "give_up_stdout", lambda: given_up.append(True))
    outputs.deliver(outputs.Outputs(), [types.SimpleNamespace(print=fail)], fail, fail, {})
    assert given_up == [True]


def test_no_source_file_goes_around_these_guards():
    risky = re.compile(r"tempfile\.\w*(File|mkstemp)|\.write_(text|bytes)\(|\.read_text\(\)")
    sources = [
        path for name in ("d2denv", "baselines", "agents") for path in (ROOT / name).rglob("*.py")
    ]
    assert [path.name for path in sources if risky.search(path.read_text("utf-8"))] == ["atomic.py"]
