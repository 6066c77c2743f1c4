"""Compiled code is kept, is never stale, and is not needed."""

import importlib
import os
import signal
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np
import pytest

from ciss.jit import code_store, exact
from ciss.jit.fingerprint import fingerprint
from ciss.jit.listeners import before_compiling

CALLEE = """from ciss.jit import exact
FACTOR = 2
@exact
def scaled(x):
    return FACTOR * x
"""
CALLER = """import callee
from ciss.jit import exact
@exact
def first_scaled(values):
    return callee.scaled(values[0])
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path / "cache" / "ciss"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Writes the two modules, and imports them afresh as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(callee=CALLEE):
        for name, source in {"callee": callee, "caller": CALLER}.items():
            (tmp_path / f"{name}.py").write_text(source)
            monkeypatch.delitem(sys.modules, name, raising=False)
        importlib.invalidate_caches()
        return importlib.import_module("caller").first_scaled

    return write


def run(kernel):
    """The result for 3, and whether it took a compilation."""
    compilations = []
    with before_compiling(lambda: compilations.append(1)):
        return kernel(np.array([3])), bool(compilations)


def test_code_is_kept_until_what_it_was_made_from_changes(cache, install, tmp_path):
    assert run(install()) == (6, True)
    assert run(install(f"# a comment\n{CALLEE}UNRELATED = 1\n")) == (6, False)
    assert run(install(CALLEE.replace("= 2", "= 5"))) == (15, True)
    assert run(install()) == (6, False)

    script = "import caller, numpy, sys; print(caller.first_scaled(numpy.array([4])), *sys.modules)"
    result, *modules = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split()
    assert result == b"8"
    assert b"numba" not in modules or sys.platform != "linux"


@pytest.mark.parametrize("edit", [("FACTOR * x", "FACTOR + x"), ("exact", "fast"), ("2", "2.0")])
def test_a_change_in_another_file_changes_the_key(install, edit):
    assert fingerprint(install()) != fingerprint(install(CALLEE.replace(*edit)))


def test_arguments_of_another_type_get_other_code(cache):
    class Pair(NamedTuple):
        left: object
        right: object

    @exact
    def second(pair, offset=1):
        return pair.left[1] + offset

    values = np.arange(4)
    assert second(Pair(values, 0)) == 2
    assert second(Pair(values[::2], 0)) == 3
    assert second(Pair(values, 0), offset=0.5) == 1.5
    with pytest.raises(TypeError, match="takes no list"):
        second([1, 2])


@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:-1], lambda data: data[::-1]])
def test_a_damaged_entry_is_as_none(cache, damage):
    code_store.save("key", b"some code")
    [path] = cache.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert code_store.load("key") is None
    code_store.save("key", b"some code")
    assert code_store.load("key") == b"some code"


@pytest.mark.skipif(os.name == "nt", reason="has other folders")
def test_folders_that_cannot_be_written_are_passed_over(cache, tmp_path):
    for blocked, used in [("cache", "user/ciss"), ("user", f"ciss-cache-{os.getuid()}")]:
        if (tmp_path / blocked).exists():
            (tmp_path / blocked).rename(tmp_path / "gone")
        (tmp_path / blocked).touch()  # stops even root
        code_store.save(blocked, b"some code")
        assert code_store.load(blocked) == b"some code"
        assert len(list((tmp_path / used).iterdir())) == 1

    (tmp_path / used).chmod(0o777)  # anyone could have put code there
    code_store.save("user", b"some code")
    assert code_store.load("user") is None


def test_entries_go_after_a_month_without_use(cache):
    for key in ("used", "unused"):
        code_store.save(key, b"some code")
    for path in cache.iterdir():
        os.utime(path, (0, time.time() - 40 * 24 * 3600))
    code_store.load("used")
    code_store.save("new", b"some code")
    assert sorted(path.stem for path in cache.iterdir()) == ["new", "used"]


def test_an_interrupt_inside_llvm_waits_for_the_compiler(cache, install, monkeypatch, capfd):
    from llvmlite.binding import ExecutionEngine

    find_module = ExecutionEngine._find_module_ptr  # which LLVM's callbacks use

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return find_module(*arguments)

    monkeypatch.setattr(ExecutionEngine, "_find_module_ptr", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(install())
    finally:
        signal.signal(signal.SIGINT, handler)
    assert capfd.readouterr().err == ""
