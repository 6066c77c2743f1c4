"""What differs between systems, and between versions of the libraries."""

import os

import pytest
from numpy.testing import assert_array_equal

from ciss.audio.files import descriptors
from ciss.audio.files.opening import open_track
from ciss.audio.files.staged_outputs import StagedOutputs
from ciss.errors import CissError


def test_an_mp4_whose_tags_are_not_utf8(save_mp4, music):
    path = save_mp4("a.m4a", [music(900)])
    data = path.read_bytes()
    assert b"SoundHandler" in data
    path.write_bytes(data.replace(b"SoundHandler", b"Sound\xff\xfendler"))
    assert_array_equal(open_track(path).read(0, 900), music(900))


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="lists descriptors")  # noqa: PTH112
@pytest.mark.parametrize("library_closes", [True, False], ids=["posix", "windows"])
def test_no_descriptor_stays_open(library_closes, save, music, tmp_path, monkeypatch):
    monkeypatch.setattr(descriptors, "_LIBRARY_CLOSES", library_closes)
    (tmp_path / "junk.wav").write_bytes(b"junk" * 100)
    paths = [save("a.wav", music(900)), save("a.flac", music(900))]
    form = {"rate_hz": 8000, "length": 900, "subtype": "PCM_16"}
    before = set(os.listdir("/dev/fd"))  # noqa: PTH208
    for path in paths:
        assert_array_equal(open_track(path).read(0, 900), music(900))
    with pytest.raises(CissError, match="not sound"):
        open_track(tmp_path / "junk.wav")
    with StagedOutputs() as outputs:
        outputs.open_audio(tmp_path / "b.flac", channels=2, **form).write(music(900))
    with pytest.raises(CissError, match="FLAC cannot hold"), StagedOutputs() as outputs:
        outputs.open_audio(tmp_path / "c.flac", channels=9, **form)
    assert set(os.listdir("/dev/fd")) <= before  # noqa: PTH208
