from unittest import mock

import numpy as np
import pytest

import ciss
from ciss.audio.track import channel_map
from support.small_songs import RATE_HZ, assert_same_stems, sdr_db, tone, trio

LENGTH = 6000


def encode(stems, mix=None, segment=None, **options):
    options = {"mode": "cs", "rate_hz": RATE_HZ, "mix": mix} | options
    if segment is None:
        return ciss.encode(stems, **options)
    with mock.patch("ciss.modes.compressive.segment_length", return_value=segment):
        return ciss.encode(stems, **options)


def round_trip(stems, mix, iterations=3, **options):
    decoded = ciss.decode(encode(stems, mix, **options).data, mix, iterations=iterations)
    return decoded, [sdr_db(stems[name], decoded[name]) for name in stems if stems[name].any()]


def song(*pans):
    pitches = (110, 330, 520)
    return {f"{p}": tone(p, length=LENGTH, pans=pan) for p, pan in zip(pitches, pans, strict=False)}


def summed(stems, channels):
    return sum(stem @ channel_map(stem.shape[1], channels).T for stem in stems.values())


def test_segments_join_into_stems_that_sum_to_the_mix():
    stems = song((1, 0.6), (0.5, 1), (1, 1))
    mix = summed(stems, 2)
    decoded, sdrs = round_trip(stems, mix, segment=3072, bitrate=6)
    assert min(sdrs) > 18
    np.testing.assert_allclose(sum(decoded.values()), mix, atol=1e-6)


def test_iterations_and_bits_both_help():
    stems = song((1,), (1,), (1,))
    mix = summed(stems, 1)
    start, few, many = (
        np.mean(round_trip(stems, mix, iterations, bitrate=bitrate)[1])
        for iterations, bitrate in ((0, 2), (4, 2), (4, 16))
    )
    assert start + 3 < few < many - 2


@pytest.mark.parametrize(
    ("pans", "channels"),
    [([(1,), (1, 0.4)], 2), ([(1, 0.5), (0.3, 1)], 1), ([(1,), (1, 0, 0.5), (1, 1, 1, 1)], 3)],
)
def test_stems_may_be_narrower_or_wider_than_the_mix(pans, channels):
    stems = song(*pans)
    decoded, sdrs = round_trip(stems, summed(stems, channels), density=0.1, depth=7)
    assert min(sdrs) > 15
    np.testing.assert_allclose(summed(decoded, channels), summed(stems, channels), atol=1e-6)


@pytest.mark.parametrize("kind", ["louder", "inverted", "extra part", "unrelated", "silent"])
def test_the_mix_need_not_be_the_sum(kind):
    stems = song((1,), (1,))
    total, other = summed(stems, 1), tone(1250, length=LENGTH, pans=(1,))
    mixes = {"louder": 2.3 * total, "inverted": -total, "extra part": total + other}
    mix = mixes.get(kind, other if kind == "unrelated" else 0 * other)
    assert min(round_trip(stems, mix, iterations=5, bitrate=6)[1]) > 13


def test_silence_and_a_lone_stem_are_exact_and_nearly_free():
    stems = {"voice": tone(220), "rest": 0 * tone(220)}
    report = encode(stems, stems["voice"])
    assert report.residual_bytes < 20
    decoded = ciss.decode(report.data, stems["voice"])
    np.testing.assert_allclose(decoded["voice"], stems["voice"], atol=1e-7)
    assert not decoded["rest"].any()


@pytest.mark.parametrize("scale", [1e-12, 1e8])
def test_the_level_does_not_matter(scale):
    stems = {name: stem * scale for name, stem in song((1,), (1,)).items()}
    assert min(round_trip(stems, summed(stems, 1), bitrate=4)[1]) > 18


def test_a_very_faint_stem_is_not_drowned():
    stems = song((1,), (1,))
    stems["520"] = tone(520, length=LENGTH, pans=(1,)) * 1e-4
    assert min(round_trip(stems, summed(stems, 1), iterations=6, bitrate=6)[1]) > 10


@pytest.mark.parametrize("length", [1, 700])
def test_tiny_songs_decode(length):
    stems = {name: stem[5 : 5 + length] for name, stem in trio().items()}
    mix = summed(stems, 2)
    np.testing.assert_allclose(sum(round_trip(stems, mix)[0].values()), mix, atol=1e-6)


@pytest.mark.parametrize("pause", [slice(0), slice(0, 9000), slice(5000, None)])
@pytest.mark.parametrize(
    "options",
    [
        {"bitrate": 2},
        {"bitrate": 32},
        {"bitrate": 70},
        {"bitrate": 8, "density": 0.2},
        {"bitrate": 8, "depth": 12},
    ],
)
def test_the_file_lands_just_under_the_budget(pause, options):
    stems = trio()
    for stem in stems.values():
        stem[pause] = 0
    report = encode(stems, segment=4096, **options)
    assert 0.97 * options["bitrate"] <= report.bitrate_kbps <= options["bitrate"]
    assert all(stem.sdr_db is None for stem in report.stems)


def test_threads_change_nothing():
    stems = song((1,), (1,))
    one, two = (encode(stems, segment=2048, bitrate=3, threads=n).data for n in (1, 2))
    assert one == two
    mix = summed(stems, 1)
    assert_same_stems(*(ciss.decode(one, mix, iterations=1, threads=n) for n in (1, 2)))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"depth": 0}, "depth"), ({"depth": 2.5}, "depth"), ({"density": 0.9}, "at most 0.8")],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ciss.CissError, match=message):
        encode({f"{n}": tone(100 + n, length=100) for n in range(5)}, **options)
