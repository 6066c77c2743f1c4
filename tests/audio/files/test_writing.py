import io
import os
import signal
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from ciss.audio.files.opening import open_track
from ciss.audio.files.sample_writers import AudioFormat, WavWriter
from ciss.audio.files.staged_outputs import StagedOutputs
from ciss.audio.files.wav import wav_header
from ciss.errors import CissError


def write(path, sound, subtype, **options):
    length, channels = sound.shape
    with StagedOutputs(force=True) as outputs:
        writer = outputs.open_audio(
            path, rate_hz=8000, channels=channels, length=length, subtype=subtype, **options
        )
        writer.write(sound[:2])
        writer.write(np.asfortranarray(sound[2:]))


def write_two(folder, then=lambda: None, **options):
    with StagedOutputs(**options) as outputs:
        outputs.write_bytes(folder / "a", b"new")
        outputs.write_bytes(folder / "b", b"new")
        then()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@contextmanager
def room_for(size):
    """As if the disk were full once a file reaches `size` bytes."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("channels", [1, 2, 6])
@pytest.mark.parametrize(
    "kind", ["PCM_16.wav", "PCM_24.WAV", "FLOAT.wav", "PCM_16.flac", "PCM_24.flac"]
)
def test_what_is_written_reads_back(tmp_path, music, kind, channels):
    sound, path = music(33001, channels), tmp_path / kind
    write(path, sound, path.stem)
    assert soundfile.info(path).subtype == path.stem
    assert_array_equal(open_track(path).read(0, 33001), sound)
    assert list(contents(tmp_path)) == [kind]


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
@pytest.mark.parametrize("bits", [16, 24])
def test_integers_are_rounded(tmp_path, name, bits):
    scale = 2 ** (bits - 1)
    steps = np.array([[0.6, -0.4, -1.6, 1.4, scale, -scale]]).T
    write(tmp_path / name, steps / scale, f"PCM_{bits}")
    assert (soundfile.read(tmp_path / name)[0] * scale).tolist() == [1, 0, -2, 1, scale - 1, -scale]


def test_clipping_must_be_asked_for(tmp_path):
    sound, path = np.zeros((8000, 1)), tmp_path / "a.wav"
    sound[4000] = -2
    with pytest.raises(CissError, match=r"a\.wav: .*6 dB above full scale at 0\.50 s"):
        write(path, sound, "PCM_16")
    with pytest.raises(CissError, match="FLAC cannot hold float"):
        write(tmp_path / "a.flac", sound, "FLOAT")
    assert not contents(tmp_path)
    write(path, sound, "PCM_16", saturate=True)
    assert soundfile.read(path)[0][4000] == -1
    write(path, sound, "FLOAT")
    assert soundfile.read(path)[0][4000] == -2


@pytest.mark.parametrize("subtype", ["PCM_16", "FLOAT"])
def test_nan_is_never_written(tmp_path, subtype):
    with pytest.raises(CissError, match="NaN"):
        write(tmp_path / "a.wav", np.full((9, 1), np.nan), subtype, saturate=True)


@pytest.mark.skipif(os.name != "posix", reason="needs sparse files")
@pytest.mark.parametrize(("length", "format"), [(2**29 - 9, "WAV"), (2**29 + 9, "RF64")])
def test_rf64_takes_over_past_4_gib(tmp_path, length, format):
    path = tmp_path / "a.wav"
    with path.open("wb") as file:
        file.write(wav_header(48000, 2, length, "FLOAT"))
        file.seek(8 * (length - 1), os.SEEK_CUR)
        file.write(np.array([0.25, -0.5], "<f4").tobytes())
    track = open_track(path)
    assert (soundfile.info(path).format, track.length) == (format, length)
    assert track.read(length - 1, length).tolist() == [[0.25, -0.5]]
    path.unlink()


def test_wav_goes_through_a_pipe(music):
    source, sink = os.pipe()
    with os.fdopen(sink, "wb") as stream:
        writer = WavWriter(
            stream, AudioFormat(rate_hz=8000, channels=2, length=99, subtype="PCM_16")
        )
        writer.write(music(99))
        writer.finish()
    with os.fdopen(source, "rb") as stream:
        assert_array_equal(soundfile.read(io.BytesIO(stream.read()))[0], music(99))


def test_a_file_that_falls_short_is_not_published(tmp_path):
    with pytest.raises(ValueError, match="0 of 9"), StagedOutputs() as outputs:
        outputs.open_audio(tmp_path / "a.wav", rate_hz=8000, channels=1, length=9, subtype="FLOAT")
    assert not contents(tmp_path)


def test_overwriting_needs_force_and_spares_inputs(tmp_path):
    (tmp_path / "b").write_bytes(b"old")
    with pytest.raises(CissError, match="--force"):
        write_two(tmp_path)
    with pytest.raises(CissError, match="is an input"):
        write_two(tmp_path, force=True, inputs=[None, tmp_path / ".." / tmp_path.name / "b"])
    assert contents(tmp_path) == {"b": b"old"}
    write_two(tmp_path, force=True)
    assert contents(tmp_path) == {"a": b"new", "b": b"new"}


def test_a_file_that_appears_meanwhile_is_spared(tmp_path):
    with pytest.raises(CissError, match="already exists"):
        write_two(tmp_path, then=lambda: (tmp_path / "b").write_bytes(b"theirs"))
    assert contents(tmp_path) == {"b": b"theirs"}


def test_only_plain_files_are_replaced(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(CissError, match="not a plain file"):
        write_two(tmp_path, force=True)


def test_an_interrupt_leaves_things_as_they_were(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    (tmp_path / "a").write_bytes(b"old")
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises(KeyboardInterrupt):
            write_two(folder, then=interrupt, force=True)
    assert contents(tmp_path) == {"a": b"old"}


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
@pytest.mark.parametrize("room", [0, 0.5, 0.9999])
def test_a_full_disk_leaves_the_earlier_output(tmp_path, music, name, room):
    write(tmp_path / name, music(30000), "PCM_16")
    before = contents(tmp_path)
    limit = room_for(int(room * len(before[name])))
    with pytest.raises(CissError, match=f"{name}: cannot be written"), limit:
        write(tmp_path / name, music(30000), "PCM_16")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["a.ogg", "a.mp3"])
def test_a_full_temporary_folder_is_named(save, music, name):
    path = save(name, music(30000))
    with pytest.raises(CissError, match="TMPDIR"), room_for(1000):
        open_track(path)


def test_a_full_disk_under_a_plain_stream(tmp_path):
    with pytest.raises(CissError, match="a: cannot be"), room_for(9), StagedOutputs() as outputs:
        outputs.open(tmp_path / "a").write(bytes(99999))
    assert not contents(tmp_path)
