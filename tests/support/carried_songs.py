"""One small song in each carrier, with tags and a cover that are hard to keep."""

import base64
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import mutagen.flac
import soundfile

import ciss
from ciss import demo_song
from support.small_songs import RATE_HZ, encode, trio

KINDS = ("opus", "flac", "m4a", "mp3", "wav")
LOSSY_KINDS = ("opus", "m4a", "mp3")
COVER = base64.b64decode(  # a PNG of one pixel
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8DwHwAFBQIAX8jx0gAAAABJRU5ErkJggg=="
)
TEXTS = {
    "TITLE": ['Ünï 歌 <b>&amp; "$(x)" ;a=b\\\n[CHAPTER]'],
    "ARTIST": ["AC/DC", "Björk"],
    "DATE": ["2024-05-01"],
    "TRACKNUMBER": ["3"],
    "TRACKTOTAL": ["12"],
    "BPM": ["128"],
    "INITIALKEY": ["8A"],
    "COMMENT": ["one\ntwo"],
    "LYRICS": ["la la"],
    "MY OWN": ["ω"],
}


def write_tagged_flac(path, samples, rate_hz=RATE_HZ):
    soundfile.write(path, samples, rate_hz)
    sound, picture = mutagen.flac.FLAC(path), mutagen.flac.Picture()
    picture.data, picture.mime, picture.type = COVER, "image/png", 3
    sound.add_picture(picture)
    sound.update(TEXTS)
    sound.save()
    return path


@cache
def carried(kind):
    """The trio's stems, the bytes of its carrier, and the encoder's report."""
    stems = trio()
    with tempfile.TemporaryDirectory() as folder:
        mix = write_tagged_flac(Path(folder, "mix.flac"), sum(stems.values()))
        report = encode(stems, Path(folder, f"song.{kind}"), mix=mix, bitrate=16)
        return SimpleNamespace(stems=stems, report=report, data=report.path.read_bytes())


def write_carrier(folder, kind):
    path = folder / f"song.{kind}"
    path.write_bytes(carried(kind).data)
    return path


def demo_excerpt():
    """Three seconds at full band, for programs that would stumble on a toy."""
    span = slice(6 * demo_song.RATE_HZ, 9 * demo_song.RATE_HZ)
    return {name: stem[span] for name, stem in demo_song.demo_song().items()}


def encode_each_kind(stems, folder, rate_hz):
    """The encoder's reports, by kind, at its default settings."""
    mix = write_tagged_flac(folder / "mix.flac", sum(stems.values()), rate_hz)
    return {k: ciss.encode(stems, folder / f"song.{k}", mix=mix, rate_hz=rate_hz) for k in KINDS}
