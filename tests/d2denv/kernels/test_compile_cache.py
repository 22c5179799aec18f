"""The compile cache never changes a result, even if a private part of numba changes."""

import contextlib
import types

import filelock
import numba
import numpy as np
import pytest
from numba.core import compiler as numba_compiler

from d2denv.kernels import compile_cache, compiler, linking
from d2denv.kernels.dispatchers import Dispatchers

SCALE = 2
OFFSET = 1


@pytest.fixture
def new_process(monkeypatch, tmp_path):
    """A function that forgets all compiled code but that on disk, and makes a small kernel."""

    def start():
        monkeypatch.setattr(compiler, "_dispatchers", Dispatchers(compiler._compiling, print))

        @compiler.in_place_kernel
        def double(x):
            return SCALE * x

        @compiler.kernel
        def add_one(x):
            return x + OFFSET

        @compiler.kernel
        def run(x):
            return add_one(double(x))

        run.callee = add_one
        run.twin = compiler.kernel(lambda x: double(x))
        return run

    monkeypatch.setattr(compile_cache, "_folders", lambda _: [tmp_path])
    monkeypatch.setattr(compile_cache, "_writable_folder", lambda _: tmp_path)
    return start


class Without:
    """Stands for an object of numba from which one attribute is gone."""

    def __init__(self, real, gone):
        vars(self).update(real=real, gone=gone)

    def __getattr__(self, name):
        if name == self.gone:
            raise AttributeError(name)
        value = getattr(self.real, name)
        if name in ("library", "codegen"):
            return Without(value, self.gone)
        return value

    def __setattr__(self, name, value):
        setattr(self.real, name, value)

    def __call__(self, *arguments):
        result = self.real(*arguments)
        return Without(result, self.gone) if hasattr(result, "magic_tuple") else result


def from_dispatchers(patch, name):
    def njit(function, **options):
        if name in options:
            raise KeyError(f"Unrecognized options: {name}")
        return Without(real(function, **options), name)

    real = numba.njit
    patch.setattr(numba, "njit", njit)


def from_what_the_cache_gets(patch, name):
    for method in ("load_overload", "save_overload"):
        real = getattr(compile_cache.DiskCache, method)
        patch.setattr(
            compile_cache.DiskCache,
            method,
            lambda self, signature, given, real=real: real(self, signature, Without(given, name)),
        )


def from_the_module(patch, name):
    module, attribute = name.split(".")
    patch.setattr(numba, module, Without(getattr(numba, module), attribute))


def called_otherwise(patch, name):
    patch.setattr(compile_cache.DiskCache, name, lambda self, signature, given, more: None)


def from_the_library(patch, name):
    def gone(self):
        raise AttributeError(name)

    patch.setattr(linking._LinkOnlyLibrary, name, property(gone, lambda *_: None), raising=False)


CHANGES = {
    from_the_library: ["_linking_libraries", "_final_module", "_get_module_for_linking"],
    from_dispatchers: [
        *("_cache", "compile", "get_call_template"),
        *("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "pipeline_class"),
    ],
    from_what_the_cache_gets: [
        *("_reduce", "library", "has_dynamic_globals", "refresh", "codegen", "magic_tuple")
    ],
    from_the_module: ["types.unliteral", "config.OPT", "config.BOUNDSCHECK"],
    called_otherwise: ["load_overload", "save_overload"],
}


def assert_falls_back(run, capsys):
    assert (run(3), run(4)) == (7, 9)
    assert len(run._compiled.signatures) == 1
    assert capsys.readouterr().err.count("every run compiles again") == 1


@pytest.mark.parametrize(
    ("change", "name"), [(change, name) for change, names in CHANGES.items() for name in names]
)
def test_a_private_name_is_gone(new_process, monkeypatch, capsys, change, name):
    change(monkeypatch, name)
    assert_falls_back(new_process(), capsys)


@pytest.mark.parametrize("result_type", [None, types.SimpleNamespace(_rebuild=lambda: None), int])
def test_stored_code_cannot_be_rebuilt(new_process, monkeypatch, capsys, result_type):
    def load_overload(*arguments):
        with monkeypatch.context() as patch:  # numba itself still needs the real class
            patch.delattr(numba_compiler, "CompileResult")
            if result_type:
                patch.setattr(numba_compiler, "CompileResult", result_type, raising=False)
            return real(*arguments)

    assert new_process()(3) == 7
    real = compile_cache.DiskCache.load_overload
    monkeypatch.setattr(compile_cache.DiskCache, "load_overload", load_overload)
    assert_falls_back(new_process(), capsys)


def test_the_tested_numba_needs_no_fallback_and_windows_accepts_the_names(new_process, tmp_path):
    assert new_process()(3) == 7
    assert not compiler._dispatchers.uses_fallback
    names = [path.name for path in tmp_path.iterdir() if path.is_file()]
    assert len(names) == 2
    assert not set("".join(names)) & set('<>:"|?*')


def test_a_faulty_kernel_raises_its_own_error_and_numba_is_not_blamed(new_process, capsys):
    run = new_process()
    with pytest.raises(numba.TypingError):
        run(np.array(["text"]))
    assert (run(3), capsys.readouterr().err) == (7, "")
    assert not compiler._dispatchers.uses_fallback


@pytest.mark.parametrize("name", ["SCALE", "OFFSET"])
def test_a_callee_that_was_compiled_with_another_constant_is_not_linked(new_process, name):
    run = new_process()
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(globals(), name, 100)
        assert (run.twin(1), run.callee(0)) == (SCALE, OFFSET)
    assert run(3) == new_process()(3) == 7


def test_other_argument_types_get_the_constants_of_the_first_call(new_process):
    run = new_process()
    assert run(3) == 7
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(globals(), "OFFSET", 100)
        assert run(3.0) == 7
    assert new_process()(3.0) == 7


def lock_of_another_process(kernel):
    return filelock.FileLock(kernel._cache.cache_path / "locks" / kernel._cache._prefix)


def test_a_kernel_that_another_process_compiles_is_passed_over_at_first(new_process):
    run, uncompiled = new_process(), []
    with contextlib.ExitStack() as elsewhere:
        elsewhere.enter_context(lock_of_another_process(run))

        def work():
            uncompiled.append((run._compiled is None, run.twin._compiled is None))
            results = run(3), run.twin(3)
            elsewhere.close()
            return results

        assert compiler.share_compiling(work) == (7, 6)
    assert uncompiled == [(True, True), (True, False)]
    assert run._compiled.signatures


def test_a_lock_that_is_never_released_only_delays(new_process, monkeypatch):
    monkeypatch.setattr(compile_cache, "_LONGEST_WAIT_S", 0.05)
    run = new_process()
    with lock_of_another_process(run):
        assert run(3) == 7
