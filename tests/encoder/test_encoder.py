import math
from functools import partial

import numpy as np
import pytest
import soundfile

import ciss
from support import small_songs
from support.small_songs import RATE_HZ, encode, files_in, read, sdr_db, write_stems

pytestmark = pytest.mark.filterwarnings("error::ciss.CissWarning")

LENGTH = 5000  # two segments
tone = partial(small_songs.tone, length=LENGTH)
trio = partial(small_songs.trio, length=LENGTH)


def round_trip(stems, **options):
    report = encode(stems, **options)
    return report, ciss.decode(report.data, options.get("mix", report.mix.samples))


def test_the_report_gives_the_decoders_sdr_and_accounts_for_every_byte(coded):
    report = coded.report
    for stem in report.stems:
        measured = sdr_db(coded.stems[stem.name], coded.decoded[stem.name])
        assert stem.sdr_db == pytest.approx(measured, abs=0.2)
    parts = report.model_bytes, report.residual_bytes, report.container_bytes
    assert min(parts) > 0
    assert sum(parts) == report.size_bytes == len(report.data)
    assert report.mix.match_db == math.inf


def test_decoded_stems_sum_to_the_mix(coded):
    assert sdr_db(coded.mix, sum(coded.decoded.values())) > 90


def test_the_whole_file_is_just_under_the_bitrate(coded):
    for bitrate, report in [(32, coded.report), (4.5, encode(coded.stems, bitrate=4.5))]:
        measured = len(report.data) * 8 / 1000 / (len(coded.mix) / RATE_HZ) / 3
        assert 0.97 * bitrate <= measured <= bitrate
        assert report.bitrate_kbps == pytest.approx(measured)


def test_every_stem_reaches_the_sdr():
    stems = trio() | {"faint": tone(710) * np.float32(1e-4)}
    _, decoded = round_trip(stems, sdr=30)
    assert min(sdr_db(stems[name], decoded[name]) for name in stems) >= 30


def test_the_same_call_gives_the_same_file():
    assert encode(trio()).data == encode(trio()).data


def test_progress_rises_to_one():
    fractions = []
    encode({"bass": tone(110)}, progress=fractions.append)
    assert fractions == sorted(fractions)
    assert fractions[0] < fractions[-1] == 1


ODD_SONGS = {
    "one stem": {"a": tone(110)},
    "copies": {"a": tone(110), "b": tone(110), "c": tone(330)},
    "cancelling": {"a": tone(110), "b": -tone(110)},
    "hard-panned": {"a": tone(110, pans=(1, 0)), "b": tone(330, pans=(0, 1)), "c": tone(520)},
    "all very faint": {name: stem * np.float32(1e-6) for name, stem in trio().items()},
    "offset by DC": {"a": tone(110) + np.float32(0.3), "b": tone(330) - np.float32(0.1)},
    "far above full scale": {"a": tone(110) * 2**15, "b": tone(330) * 2**15},
    "different lengths": {"a": tone(110, length=2001), "b": tone(330)},
    "mono beside stereo": {"a": tone(110, pans=[1]), "b": tone(330)},
    "5.1 beside stereo": {"a": tone(110, length=2000, pans=np.linspace(0, 1, 6)), "b": tone(330)},
    "shorter than a frame": {"a": tone(110, length=100), "b": tone(330, length=37)},
    "one sample": {"a": np.float32([[0.5, -0.25]]), "b": np.float32([[0.125]])},
}


@pytest.mark.parametrize("stems", ODD_SONGS.values(), ids=ODD_SONGS)
def test_odd_stems_come_back_as_given(stems):
    _, decoded = round_trip(stems, sdr=25)
    for name, samples in stems.items():
        assert sdr_db(samples, decoded[name]) >= 25


def test_a_silent_stem_is_exact():
    report, decoded = round_trip(trio() | {"rest": np.zeros((LENGTH, 2))})
    assert not decoded["rest"].any()
    assert report.stems[-1].sdr_db == math.inf


def test_a_silent_song_costs_next_to_nothing():
    report, decoded = round_trip({"a": np.zeros((LENGTH, 2)), "b": np.zeros(LENGTH)})
    assert not any(samples.any() for samples in decoded.values())
    assert report.size_bytes < 200
    assert "no use for all" in report.notes[-1]


def test_a_file_that_cannot_fit_the_bitrate_is_written_with_a_note():
    report, decoded = round_trip(ODD_SONGS["one sample"])
    assert "cannot hold" in report.notes[-1]
    assert [samples.shape for samples in decoded.values()] == [(1, 2), (1, 1)]


def test_each_stem_comes_back_at_its_own_rate(tmp_path):
    stems = {"low": tone(110, length=3001), "high": tone(330, rate_hz=11025)}
    soundfile.write(tmp_path / "low.wav", stems["low"], RATE_HZ)
    soundfile.write(tmp_path / "high.wav", stems["high"], 11025)
    report = encode(tmp_path, tmp_path / "out" / "song.ciss", sdr=30)
    decoded = ciss.decode(report.path)
    assert min(sdr_db(stems[name], decoded[name]) for name in stems) >= 30
    assert "low is resampled from 8000 to 11025 Hz" in report.notes[0]


@pytest.mark.parametrize("delay", [-300, 1105])
def test_a_louder_shifted_mix_with_an_extra_part_is_aligned_and_reported(delay):
    stems = {name: np.pad(samples, ((300, 0), (0, 0))) for name, samples in trio().items()}
    mix = 2 * (sum(stems.values()) + 0.2 * tone(880, length=LENGTH + 300))
    mix = np.pad(mix, ((delay, 500), (0, 0))) if delay > 0 else mix[-delay:]
    report, decoded = round_trip(stems, mix=mix, sdr=30)
    assert min(sdr_db(stems[name], decoded[name]) for name in stems) >= 30
    assert report.mix.delay_seconds == delay / RATE_HZ
    assert report.mix.gain_db == pytest.approx(6, abs=0.3)
    assert 13 < report.mix.match_db < 21


def test_a_mix_may_have_a_rate_of_its_own(tmp_path):
    stems = trio()
    mix = np.fft.irfft(np.fft.rfft(sum(stems.values()), axis=0), 2 * LENGTH, axis=0) * 2
    soundfile.write(tmp_path / "mix.wav", mix, 2 * RATE_HZ)
    report, decoded = round_trip(stems, mix=tmp_path / "mix.wav", sdr=30)
    assert min(sdr_db(stems[name], decoded[name]) for name in stems) >= 30
    assert report.mix.match_db > 40
    assert "the mix is resampled" in report.notes[0]


@pytest.mark.parametrize(
    ("gain", "name", "subtype"),
    [
        (1, "song.mix.flac", "PCM_16"),
        (1 / 256, "song.mix.flac", "PCM_24"),
        (0.7, "song.mix.wav", "FLOAT"),
        (8, "song.mix.wav", "FLOAT"),
    ],
)
def test_the_sum_is_written_exactly_in_the_smallest_format(tmp_path, gain, name, subtype):
    stems = {"a": tone(110) * np.float32(gain), "b": tone(330) * np.float32(gain)}
    report = encode(stems, tmp_path / "song.ciss", bitrate=4)
    assert set(files_in(tmp_path)) == {"song.ciss", name}
    assert soundfile.info(report.mix.path).subtype == subtype
    np.testing.assert_array_equal(read(report.mix.path), stems["a"] + stems["b"])


def test_outputs_are_overwritten_only_by_force_and_inputs_never(tmp_path):
    folder = write_stems(tmp_path / "stems", {"a": tone(110, length=500)})
    (tmp_path / "song.mix.flac").write_bytes(b"earlier")
    before = files_in(tmp_path)
    with pytest.raises(ciss.CissError, match=r"song\.mix\.flac: already exists"):
        encode(folder, tmp_path / "song.ciss")
    with pytest.raises(ciss.CissError, match="is an input"):
        encode(folder, folder / "a.wav", force=True)
    assert files_in(tmp_path) == before
    encode(folder, tmp_path / "song.ciss", force=True)
    assert len(read(tmp_path / "song.mix.flac")) == 500


def test_an_earlier_encode_into_the_stems_folder_adds_no_stem(tmp_path):
    write_stems(tmp_path, {"a": tone(110, length=500), "b": tone(330, length=500)})
    for name in ("first.ciss", "second.ciss"):
        assert [stem.name for stem in encode(tmp_path, tmp_path / name).stems] == ["a", "b"]


@pytest.mark.parametrize(
    ("stems", "cause"),
    [
        ({"a": np.float32([0, 0, np.nan])}, "a: holds NaN"),
        ({"a": np.zeros((100, 9))}, "a: has 9 channels"),
        ({str(number): np.zeros(9) for number in range(65)}, "number of stems is 65"),
    ],
)
def test_impossible_songs_are_refused_and_leave_nothing(tmp_path, stems, cause):
    with pytest.raises(ciss.CissError, match=cause):
        encode(stems, tmp_path / "new" / "song.ciss")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "options",
    [
        {"bitrate": 16, "sdr": 30},
        {"bitrate": 0},
        {"bitrate": math.nan},
        {"sdr": math.inf},
        {"effort": 10},
        {"tune": "loud"},
        {"mode": "other"},
        {"density": 0.1},
        {"mode": "cs", "sdr": 30},
        {"mode": "cs", "effort": 9},
        {"mode": "cs", "bitrate": 4, "density": 0.1, "depth": 8},
        {"threads": 0},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ciss.CissError, match=list(options)[-1]):
        ciss.encode(trio(), rate_hz=RATE_HZ, **options)
