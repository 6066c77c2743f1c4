"""The main encoder keeps its promises of SDR and rate on songs unlike those it was tuned on."""

import numpy as np
import pytest

import ciss
from ciss.decoder.decoding import Decoder
from ciss.decoder.stem_files import export_stems
from support.small_songs import RATE_HZ, SEGMENT, encode, read, sdr_db, tone, trio, write_stems

pytestmark = pytest.mark.filterwarnings("error")

LENGTH = 4000
EXACT_DB = 100  # float32 holds little more
both_tunings = pytest.mark.parametrize("tune", ["sdr", "listen"])


def sine(pitch_hz):
    return np.float32(0.3 * np.sin(2 * np.pi * pitch_hz / RATE_HZ * np.arange(LENGTH)))[:, None]


def click(place, length=LENGTH):
    samples = np.zeros((length, 2), np.float32)
    samples[place] = 0.5
    return samples


def scaled(*gains):
    stems = zip(trio(LENGTH).items(), gains, strict=True)
    return {name: samples * np.float32(gain) for (name, samples), gain in stems}


def with_silent_segments():
    """The third segment is empty, and the click falls where the first overlaps the second."""
    stems = trio(4 * SEGMENT)
    stems["bass"][3000:-3000] = 0
    stems["keys"][6000:] = 0
    return stems | {"voice": click(SEGMENT + 4, 4 * SEGMENT)}


def least_sdr_db(stems, report, mix=None):
    decoded = ciss.decode(report.data, report.mix.samples if mix is None else mix)
    return min(sdr_db(stems[name], decoded[name]) for name in stems)


SONGS = {
    "5.1 beside mono": {
        "a": tone(110, length=LENGTH, pans=np.linspace(0.1, 1, 6)),
        "b": tone(330, length=LENGTH, pans=[1]),
    },
    "pure tones": {"a": sine(440), "b": sine(441), "c": sine(1000)},
    "clicks": {"a": click(0), "b": click(2000), "c": click(-1)},
    "tiny": scaled(1e-9, 1e-9, 1e-9),
    "huge beside tiny": scaled(1e6, 1e-9, 1),
}


@pytest.mark.parametrize(("tune", "sdr"), [("sdr", 90), ("listen", 5)])
@pytest.mark.parametrize("stems", SONGS.values(), ids=SONGS)
def test_every_stem_reaches_the_sdr(stems, tune, sdr):
    assert least_sdr_db(stems, encode(stems, sdr=sdr, tune=tune)) >= sdr


@pytest.mark.parametrize(("tune", "bitrate"), [("sdr", 600), ("listen", 6)])
@pytest.mark.parametrize("stems", SONGS.values(), ids=SONGS)
def test_the_bitrate_is_filled_unless_the_stems_are_exact(stems, tune, bitrate):
    report = encode(stems, bitrate=bitrate, tune=tune)
    assert report.bitrate_kbps <= bitrate
    assert report.bitrate_kbps >= 0.97 * bitrate or least_sdr_db(stems, report) >= EXACT_DB


def test_twenty_stems_reach_the_sdr():
    stems = {f"stem{n}": tone(100 + 37 * n, length=1000, pans=[1]) for n in range(20)}
    assert least_sdr_db(stems, encode(stems, sdr=40)) >= 40


@both_tunings
def test_an_inverted_mix_at_192_khz_serves_as_well_as_the_sum(tune):
    stems = trio(LENGTH)
    mix = sum(stems.values())
    plain, inverted = (
        encode(stems, mix=sign * mix, rate_hz=192_000, sdr=40, tune=tune) for sign in (1, -1)
    )
    assert least_sdr_db(stems, inverted, -mix) >= 40
    assert inverted.size_bytes < 1.1 * plain.size_bytes


@both_tunings
def test_16_bit_files_reach_the_sdr_across_silent_segments(tmp_path, tune):
    stems = with_silent_segments()
    report = encode(write_stems(tmp_path / "in", stems), sdr=65, tune=tune)
    for stem in export_stems(Decoder(report.data, report.mix.samples), tmp_path / "out").stems:
        assert sdr_db(stems[stem.name], read(stem.path)) >= 65


def test_the_finest_steps_do_not_clip_a_click():
    stems = with_silent_segments()
    assert least_sdr_db(stems, encode(stems, bitrate=600)) >= EXACT_DB


def test_a_faint_stem_beside_a_loud_one_costs_less_at_a_lower_sdr():
    stems = {"loud": tone(110), "faint": tone(330) * np.float32(0.003)}
    low, middle, high = (encode(stems, sdr=sdr).size_bytes for sdr in (5, 30, 60))
    assert low < middle < high
