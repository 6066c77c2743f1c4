"""Carriers and stem files in other people's programs, which `make test-programs` installs."""

import json
import subprocess
import warnings

import mutagen
import numpy as np
import pytest
import soundfile
import stempeg
import taglib

import ciss
from ciss.audio.tags.mutagen_files import write_file
from ciss.audio.tags.song_tags import Picture, Tags
from ciss.demo_song import RATE_HZ
from ciss_bitstream.carriage.byte_ranges import Bytes
from ciss_bitstream.carriage.mp4_box import boxes
from support.carried_songs import COVER, KINDS, TEXTS, demo_excerpt, encode_each_kind
from support.small_songs import assert_same_stems, sdr_db

each_kind = pytest.mark.parametrize("kind", KINDS)
FFMPEG = "ffmpeg -nostdin -loglevel warning -xerror -y"
LARGE_COVER = COVER + bytes(200_000)  # more than an Ogg page, and than any padding

# Each writes OUT, a WAV file. Those with no word of floats give 16 bits, and opusdec dithers.
DECODERS = [
    *((kind, f"{FFMPEG} -guess_layout_max 0 -i IN -map 0:a OUT") for kind in KINDS),
    ("opus", f"{FFMPEG} -c:a libopus -i IN -map 0:a -c:a pcm_f32le OUT"),
    ("opus", "opusdec --quiet IN OUT"),
    ("mp3", "mpg123 --quiet --wav OUT IN"),
    ("m4a", "faad --quiet -o OUT IN"),
    ("flac", "flac --silent --decode -o OUT IN"),
]
CHECKERS = [
    ("opus", "opusinfo IN"),
    ("opus", "oggz-validate IN"),
    ("flac", "flac --test --warnings-as-errors IN"),
    ("mp3", "mp3val IN"),
    ("m4a", "AtomicParsley IN --test"),
    ("wav", "sndfile-info IN"),
]


def run(command, **files):
    """All that it printed."""
    words = [str(files.get(word, word)) for word in command.split()]
    result = subprocess.run(words, capture_output=True, text=True, errors="replace")
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


@pytest.fixture(scope="module")
def stems():
    return demo_excerpt()


@pytest.fixture(scope="module")
def reports(stems, tmp_path_factory):
    return encode_each_kind(stems, tmp_path_factory.mktemp("carriers"), RATE_HZ)


@pytest.fixture
def song(kind, reports, tmp_path):
    path = tmp_path / f"song.{kind}"
    path.write_bytes(reports[kind].path.read_bytes())
    return path


def decode_in_silence(path):
    with warnings.catch_warnings(action="error"):
        return ciss.decode(path)


@pytest.mark.parametrize(("kind", "command"), DECODERS)
def test_another_decoders_mix_gives_the_reported_sdr(kind, command, song, stems, reports, tmp_path):
    printed = run(command, IN=song, OUT=tmp_path / "mix.wav").splitlines()
    assert [line for line in printed if "timescale not set" not in line] == []  # of any MP4 cover
    with warnings.catch_warnings(action="ignore"):  # it is given as a copy
        decoded = ciss.decode(song, tmp_path / "mix.wav")
    found = list(map(sdr_db, stems.values(), decoded.values()))
    assert found == pytest.approx([stem.sdr_db for stem in reports[kind].stems], abs=0.3)


@pytest.mark.parametrize(("kind", "command"), CHECKERS)
def test_the_formats_checker_finds_no_fault(command, song):
    printed = run(command, IN=song).lower()
    assert [word for word in ("warning", "error", "should be") if word in printed] == []


@each_kind
def test_deleting_all_tags_strips_only_an_mp3_file(song):
    before = decode_in_silence(song)
    mutagen.File(song).delete()
    if song.suffix != ".mp3":
        assert_same_stems(decode_in_silence(song), before)
    else:
        with pytest.raises(ciss.CissError, match="stripped"):
            ciss.decode(song)


@each_kind
def test_the_stems_outlast_new_tags_and_covers_from_mutagen_and_taglib(song):
    before = decode_in_silence(song)
    with song.open("r+b") as stream:
        tags = Tags({"ALBUM": ["x" * 5000]}, (Picture(LARGE_COVER, "image/png"),))
        write_file(tags, stream, song.suffix)
    assert_same_stems(decode_in_silence(song), before)

    with taglib.File(song, save_on_exit=True) as file:
        assert (file.tags["TITLE"], file.tags["ALBUM"]) == (TEXTS["TITLE"], ["x" * 5000])
        assert file.pictures[-1].data == LARGE_COVER
        file.tags = {"TITLE": ["Another"]}
        file.pictures = [taglib.Picture(LARGE_COVER * 2, "image/png")]
    assert_same_stems(decode_in_silence(song), before)
    with taglib.File(song) as file:
        assert (file.tags["TITLE"], file.pictures[0].data) == (["Another"], LARGE_COVER * 2)


@pytest.mark.parametrize("kind", ["opus", "mp3"])
def test_the_stems_outlast_a_copy_by_ffmpeg(song):
    copy = song.with_stem("copy")
    run(f"{FFMPEG} -i IN -map 0:a -c copy OUT", IN=song, OUT=copy)
    assert ciss.extract(copy) == ciss.extract(song)
    assert min(map(sdr_db, ciss.decode(song).values(), decode_in_silence(copy).values())) > 60


@pytest.mark.parametrize("kind", ["mp3"])
def test_side_data_that_outlived_a_transcoding_gives_a_warning(song):
    run(f"{FFMPEG} -i IN -map 0:a -b:a 96k OUT", IN=song, OUT=song.with_stem("smaller"))
    with pytest.warns(ciss.CissWarning, match="differs from the mix"):
        ciss.decode(song.with_stem("smaller"))


@pytest.mark.parametrize(
    ("kind", "command"),
    [
        ("opus", "opusenc --quiet --framesize 60 --hard-cbr IN OUT"),
        ("opus", f"{FFMPEG} -i IN -map 0:a -ac 6 -c:a libopus OUT"),
        ("mp3", f"{FFMPEG} -i IN -id3v2_version 3 -write_id3v1 1 -q:a 2 OUT"),
        ("m4a", f"{FFMPEG} -i IN -map 0:a -movflags faststart OUT"),
        ("m4a", f"{FFMPEG} -i IN -map 0:a -c:a alac OUT"),
        ("flac", "flac --silent --best -o OUT IN"),
        ("wav", f"{FFMPEG} -i IN -map 0:a -rf64 always OUT"),
    ],
)
def test_another_encoders_mix_is_carried_over_untouched(kind, command, stems, reports, tmp_path):
    mix, song = tmp_path / f"mix.{kind}", tmp_path / f"song.{kind}"
    run(command, IN=reports[kind].path.with_name("mix.flac"), OUT=mix)
    assert ciss.encode(stems, song, mix=mix, rate_hz=RATE_HZ, effort=1).carrier.mix_copied
    digest = f"{FFMPEG} -guess_layout_max 0 -i IN -map 0:a -c:a pcm_f32le -f md5 -"
    assert run(digest, IN=song) == run(digest, IN=mix)
    assert list(decode_in_silence(song)) == list(stems)


def layout_of(path):
    """What a DJ's program goes by: the brand, the streams, which are enabled, and the stem box."""
    file = Bytes.in_memory(path.read_bytes())

    def bodies(*kinds):
        found = [range(file.size_bytes)]
        for kind in kinds:
            found = [box.body for outer in found for box in boxes(file, outer) if box.kind == kind]
        return [file.read_at(body.start, len(body)) for body in found]

    def keys_of(value):
        if isinstance(value, dict):
            return {key: keys_of(item) for key, item in value.items()}
        return list(map(keys_of, value)) if isinstance(value, list) else type(value) is str

    streams = stempeg.Info(str(path)).audio_streams
    return {
        "brand": bodies(b"ftyp")[0][:4],
        "streams": [(s["codec_name"], s["channels"], s["sample_rate"]) for s in streams],
        "enabled": [header[3] & 1 for header in bodies(b"moov", b"trak", b"tkhd")],
        "box": keys_of(json.loads(*bodies(b"moov", b"udta", b"stem"))),
        "mark": mutagen.File(path)["TAUT"],
    }


@pytest.fixture(scope="module", params=["aac", "alac"])
def exported(request, reports, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / f"{request.param}.stem.mp4"
    ciss.export(reports["flac"].path, output=path, codec=request.param)
    return request.param, path


def test_stempeg_reads_a_stem_file(exported, stems, reports):
    codec, path = exported
    streams, rate_hz = stempeg.read_stems(str(path), dtype=np.float32)
    assert (rate_hz, stempeg.Info(str(path)).title_streams) == (RATE_HZ, ["mix", *stems])
    expected = [
        soundfile.read(reports["flac"].path)[0],
        *ciss.decode(reports["flac"].path).values(),
    ]
    for ours, theirs in zip(expected, streams, strict=True):
        assert sdr_db(ours, theirs[: len(ours)]) > {"aac": 20, "alac": 60}[codec]


def test_a_stem_file_is_laid_out_as_those_of_native_instruments(exported, corpus):
    codec, path = exported
    [original] = (corpus / "containers").glob(f"*_ni_{codec}.stem.*")
    assert layout_of(path) == layout_of(original)
