from pathlib import PurePosixPath, PureWindowsPath

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ciss.audio.names import distinct_names, file_names, printable, safe_file_name


@pytest.mark.parametrize("name", ["bass", "Vox (lead) #2", "ベース", "-rf", "a.b", "...And", "🥁"])
def test_ordinary_names_survive(name):
    assert safe_file_name(name) == printable(name) == name


@given(st.text())
@example("../../up")
@example("..")
@example("C:\\x")
@example("é" * 400)
@example("\udcff\0")
def test_a_file_name_is_one_legal_component(name):
    safe = safe_file_name(name)
    assert PurePosixPath(safe).parts == PureWindowsPath(safe).parts == (safe,)
    assert safe != ".."
    assert len(f"{safe}-64.flac".encode()) <= 255
    assert printable(safe) == safe


def test_windows_devices_are_avoided():
    assert file_names(["aux", "NUL.take", "conga"], "") == ["_aux", "_NUL.take", "conga"]


def test_control_codes_are_spelled_out():
    assert printable("a\x1b[2J\n\x9b\u202e\udcff") == r"a\x1b[2J\n\x9b\u202e\udcff"


def test_clashes_are_numbered_without_taking_a_given_name():
    assert distinct_names(["Vox", "vox", "vox-2"]) == ["Vox", "vox-3", "vox-2"]
    assert distinct_names(["\xe9", "e\u0301"]) == ["\xe9", "e\u0301-2"]
    assert file_names(["a/b", "a:b"], ".wav") == ["a_b.wav", "a_b-2.wav"]
