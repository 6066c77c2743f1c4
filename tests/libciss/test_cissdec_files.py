"""cissdec names its files as Python does, and harms no other file."""

import resource
import sys
import unicodedata
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from ciss.audio.names import distinct_names, file_names
from ciss_bitstream.container import Container, pack_file
from support.libciss_build import VECTORS, cissdec, refusal, run
from support.small_songs import RATE_HZ, files_in


@pytest.fixture
def song(coded, tmp_path):
    """The arguments for a run that would succeed."""
    (tmp_path / "song.ciss").write_bytes(coded.data)
    soundfile.write(tmp_path / "mix.wav", coded.mix, RATE_HZ, "FLOAT")
    return tmp_path / "song.ciss", tmp_path / "mix.wav", tmp_path / "new" / "stems"


def test_outputs_are_replaced_only_with_force_and_inputs_never(song, tmp_path):
    side_data, mix, folder = song
    cissdec(*song)
    (folder / "keys.wav").write_bytes(b"precious")
    before = files_in(tmp_path)
    assert "already exists" in run("cissdec", *song).stderr
    assert (
        "is an input"
        in run("cissdec", "-f", side_data, mix.replace(folder / "bass.wav"), folder).stderr
    )
    assert (folder / "bass.wav").read_bytes() == before["mix.wav"]
    assert (folder / "keys.wav").read_bytes() == b"precious"
    assert (
        run("cissdec", "--force", side_data, (folder / "bass.wav").replace(mix), folder).returncode
        == 0
    )
    assert soundfile.info(folder / "keys.wav").subtype == "FLOAT"


def test_a_full_disk_leaves_nothing(song):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = run("cissdec", *song, preexec_fn=limit_files)
    assert (done.returncode, "cannot be written" in done.stderr) == (1, True)
    assert not list(song[2].iterdir())


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda wav: b"", "is not a WAV file"),
        (lambda wav: wav[:30], "neither integers nor floats"),
        (lambda wav: wav[:-1], "is truncated"),
        (lambda wav: wav[:20] + b"\x55" + wav[21:], "neither integers nor floats"),
        (lambda wav: wav[:-8] + np.float32([np.nan, 0]).tobytes(), "holds NaN"),
    ],
)
def test_a_bad_mix_is_named(song, spoil, complaint):
    song[1].write_bytes(spoil(song[1].read_bytes()))
    message = refusal(*song)
    assert message.startswith(f"cissdec: {song[1]}: ")
    assert complaint in message


def test_a_path_cannot_command_the_terminal(song):
    assert "\\x1b[2J\\x0a: cannot be read" in refusal("\x1b[2J\n", *song[1:])


@pytest.mark.parametrize("arguments", [[], ["a", "b"], ["a", "b", "c", "d"], ["-x", "a", "b", "c"]])
def test_wrong_arguments_get_the_usage(arguments):
    done = run("cissdec", *arguments)
    assert (done.returncode, done.stderr[:6]) == (2, "Usage:")


ODD_NAMES = [
    *(
        "",
        "",
        ".",
        "..",
        ". .",
        "a.",
        "../up",
        "C:\\x",
        "a/b",
        "a_b",
        "A_B-2",
        "x",
        "x",
        "x-2",
        "X",
    ),
    *(
        "aux",
        "_aux",
        "AUX.x",
        "nul .y",
        "com0",
        "LPT\xb9",
        "com#",
        "conout$",
        "console",
        "\0\x1b\x9f",
    ),
    *("\u202e\u2028\u2066\u200b", "\xe9", "E\u0301", "\xdf", "SS", "\ufb03", "ffi", "\uac01"),
    *(
        "\u1100\u1161\u11a8",
        "q\u0323\u0307",
        "q\u0307\u0323",
        "n" * 300,
        "n" * 301,
        "a" + "\xe9" * 500,
    ),
]


def cased_or_composed_names():
    """Pairs of names that between them hold every character that has a twin."""
    old = unicodedata.ucd_3_2_0  # Later Pythons know characters that the tables do not.
    known = [c for c in map(chr, range(0x80, sys.maxunicode)) if old.category(c) != "Cn"]
    text = "".join(c for c in known if not "\uac00" < c < "\ud7a3" and twin_of(c) != c)
    names = [text[start : start + 50] for start in range(0, len(text), 50)]
    return [each for name in names for each in (name, twin_of(name))]


def twin_of(name):
    return unicodedata.normalize("NFD", name).casefold()


def renamed(data, names):
    file = Container.from_bytes(data)
    header = file.head.header
    stems = tuple(replace(stem, name=name) for stem, name in zip(header.stems, names, strict=True))
    segments = [file.segment(index) for index in range(header.segment_count)]
    return pack_file(replace(file.head, header=replace(header, stems=stems)), segments)


def test_names_are_made_safe_as_in_python(tmp_path):
    names = ODD_NAMES + cased_or_composed_names()
    vector = VECTORS / "uncommon" / "64-stems.ciss"
    for first in range(0, len(names), 64):
        some = (names[first : first + 64] + ["filler"] * 64)[:64]
        (tmp_path / "names.ciss").write_bytes(renamed(vector.read_bytes(), some))
        found, _ = cissdec(
            tmp_path / "names.ciss", vector.with_suffix(".mix.wav"), tmp_path / str(first)
        )
        assert list(found) == file_names(distinct_names(some), ".wav")
