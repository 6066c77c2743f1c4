"""Prediction from other segments, on a song made of loops."""

from itertools import pairwise
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import ciss
from ciss.decoder.decoding_schedule import Schedule
from ciss.inspection.description import describe
from ciss.inspection.verification import verify
from ciss.modes import ntf
from ciss.modes.contract import MARGIN
from ciss.modes.ntf.repeats.lagged_frames import SHIFT_UNIT, LaggedFrames
from ciss.modes.ntf.search.repeats.annealing import plan_needs
from ciss.modes.ntf.tiling import REGIONS, make_tiling
from ciss.modes.timeline import layout_of
from ciss.transform.mdct import switched_mdct, widest_reaches
from ciss_bitstream.container import Container
from ciss_bitstream.references import References
from support.small_songs import RATE_HZ, SEGMENT, assert_same_stems, encode, sdr_db

SEGMENTS = 9
LENGTH = SEGMENTS * SEGMENT


def noise(seed, length):
    """Low-passed and stereo, so that nothing but a repeat predicts it."""
    white = np.random.default_rng(seed).standard_normal((length + 3, 2))
    return np.float32(0.03 * sum(white[tap : tap + length] for tap in range(4)))


def loop(seed, period):
    return np.tile(noise(seed, period), (LENGTH // period + 1, 1))[:LENGTH]


def coded(stems, **options):
    mix = sum(stems.values())
    report = encode(stems, mix=mix, **{"bitrate": 12, "repeats": 4} | options)
    references = Container.from_bytes(report.data).references
    return SimpleNamespace(
        stems=stems, mix=mix, report=report, data=report.data, references=references
    )


def mean_sdr_db(song):
    return np.mean([stem.sdr_db for stem in song.report.stems])


@pytest.fixture(scope="module")
def song():
    looped = coded({"bass": loop(1, 3001), "drums": loop(2, 3500), "voice": noise(3, LENGTH)})
    looped.decoded = ciss.decode(looped.data, looped.mix)
    return looped


def test_loops_gain_and_the_report_is_true(song):
    assert mean_sdr_db(song) > mean_sdr_db(coded(song.stems, repeats=0)) + 6
    assert 0.97 * 12 < song.report.bitrate_kbps <= 12
    for stem in song.report.stems:
        heard = sdr_db(song.stems[stem.name], song.decoded[stem.name])
        assert heard == pytest.approx(stem.sdr_db, abs=0.05)


def test_info_says_how_much_of_each_stem_is_predicted(song):
    facts = describe(song.data)
    bass, drums, voice = facts.predicted_percents
    assert min(bass, drums) > 60
    assert voice < 3
    assert 1 <= facts.repeats <= 4


def test_the_plot_shows_from_where(song):
    layout = layout_of(Container.from_bytes(song.data).head.header)
    index = next(index for index, own in enumerate(song.references.lists) if own)
    payload = Container.from_bytes(song.data).segment(index).payload
    start, _, source = (
        ntf.inspect_segment(layout, index, payload, song.references.of(index)).taps[0].T
    )
    periods = (start - source) / 3001
    assert np.median(np.abs(periods - np.rint(periods))) < 1e-3


def test_a_song_with_no_repeats_gets_the_same_file_as_without_the_search():
    stems = {name: noise(seed, LENGTH) for seed, name in enumerate("ab")}
    assert coded(stems).data == coded(stems, repeats=0).data


def test_the_bytes_do_not_depend_on_threads(song):
    assert coded(song.stems, threads=1).data == coded(song.stems, threads=5).data == song.data


def test_no_segment_needs_more_than_was_allowed(song):
    assert coded(song.stems, repeats=1).references.most_needed == 1


def test_an_sdr_is_reached_in_fewer_bytes(song):
    plain, predicted = (coded(song.stems, bitrate=None, sdr=30, repeats=n) for n in (0, 4))
    decoded = ciss.decode(predicted.data, song.mix)
    assert min(sdr_db(song.stems[name], decoded[name]) for name in decoded) >= 30
    assert len(predicted.data) < 0.8 * len(plain.data)


def test_a_predicted_stem_keeps_its_noise_shaping():
    """What prediction leaves is even, but the error must still follow the stem's own level."""
    phase = np.arange(LENGTH) % 3000
    stem = loop(1, 3000) * np.float32(np.where(phase < 1500, 1, 0.1))[:, None]
    stem += 0.03 * noise(4, LENGTH)
    silence = np.zeros_like(stem)
    loud, quiet = (np.abs(phase.reshape(SEGMENTS, -1) - at) < 300 for at in (750, 2250))

    def coded_with(repeats):
        options = {"tune": "listen", "effort": 5, "bitrate": 40, "repeats": repeats}
        with pytest.warns(ciss.CissWarning, match="is silent"):
            return encode({"a": stem}, mix=silence, **options).data

    def contrast_db(data):
        """Segment by segment, as each has a step of its own."""
        error = np.square(ciss.decode(data, silence)["a"] - stem).sum(axis=1).reshape(SEGMENTS, -1)
        ratios = error.mean(axis=1, where=loud) / error.mean(axis=1, where=quiet)
        return np.mean(10 * np.log10(ratios))

    predicted = coded_with(repeats=4)
    assert describe(predicted).predicted_percents[0] > 60
    assert contrast_db(predicted) > contrast_db(coded_with(repeats=0)) - 2 > 4


def test_an_excerpt_has_the_samples_of_a_whole_decode_and_decodes_few_segments(song):
    for index in range(SEGMENTS):
        start = index * SEGMENT + MARGIN
        with (
            ciss.open(song.data, song.mix) as reader,
            mock.patch.object(ntf, "decode_segment", wraps=ntf.decode_segment) as calls,
        ):
            reader.seek(start)
            excerpt = reader.read(1000)
        assert calls.call_count == 1 + len(song.references.needed(index)) <= 5
        assert_same_stems(excerpt, {k: v[start : start + 1000] for k, v in song.decoded.items()})


def test_a_damaged_segment_spoils_just_those_that_need_it(song):
    shared = max(song.references.users, key=lambda index: len(song.references.needed(index)))
    payload = Container.from_bytes(song.data).segment(shared).payload
    damaged = song.data.replace(payload, bytes(len(payload)))
    lost = {shared, *song.references.users[shared]}
    with pytest.raises(ciss.CissError, match="is damaged"):
        ciss.decode(damaged, song.mix, start=(max(lost) + 0.4) * SEGMENT / RATE_HZ, duration=0.01)
    with pytest.warns(ciss.CissWarning, match="silence stands in"):
        saved = ciss.decode(damaged, song.mix, salvage=True)["voice"]
    listed = verify(damaged).lost_seconds
    assert listed == verify(damaged, song.mix).lost_seconds
    for index in range(SEGMENTS):
        inner = slice(index * SEGMENT + MARGIN, (index + 1) * SEGMENT - MARGIN)
        np.testing.assert_array_equal(
            saved[inner], song.decoded["voice"][inner] * (index not in lost)
        )
        assert any(a <= inner.start / RATE_HZ < b for a, b in listed) == (index in lost)


@pytest.mark.parametrize("repeats", [-1, 17, 1.5])
def test_repeats_out_of_range_are_refused(song, repeats):
    with pytest.raises(ciss.CissError, match="repeats must be"):
        coded(song.stems, repeats=repeats)


def test_lagged_frames_are_the_transform_of_the_shifted_sound():
    tiling = make_tiling(np.array([1024, 256, 256, 512, 2048]), 4, 1)
    time = np.arange(-MARGIN, 4096 + MARGIN)
    sound, shifted = (np.float32(np.sin(0.3 * (time + by)))[None] for by in (0, 37.25))
    reaches, frames = widest_reaches(tiling.block_edges), np.arange(5)
    lags = np.tile([0, round(37.25 * SHIFT_UNIT)], (5, 1))
    found = np.zeros((1, 4096), np.float32)
    LaggedFrames([sound], frames, lags, tiling, reaches).add_to(
        found, frames, np.ones((5, REGIONS))
    )
    expected = switched_mdct(shifted, tiling.block_edges + MARGIN, reaches)[:, MARGIN:-MARGIN]
    assert sdr_db(expected, found) > 50


@pytest.mark.parametrize(("most_needed", "most_held"), [(1, 9), (3, 9), (3, 3)])
def test_a_plan_keeps_its_limits_and_is_decoded_in_one_pass(most_needed, most_held):
    savings = np.random.default_rng(0).exponential(size=(14, 14, 3)) * (1 - np.eye(14))[..., None]
    needs = plan_needs(savings, 0.1, most_needed, most_held)
    references = References(tuple(tuple(np.flatnonzero(row).tolist()) for row in needs))
    assert references.most_needed == most_needed  # which also refuses a circle
    steps = list(Schedule(range(14), references, {}, most_held).steps())
    assert sorted(step.slot.index for step in steps if step.is_new) == list(range(14))
    wanted = [step.slot.index for step in steps if step.is_wanted]
    assert all(later == earlier + 1 for earlier, later in pairwise(wanted))


def test_a_plan_does_better_than_the_order_of_time():
    """Each segment is most like its neighbours, so a chain from the start runs out at once."""
    distance = np.abs(np.subtract.outer(range(12), range(12)))
    savings = np.where(distance, 10.0 - distance, 0).clip(0)[..., None]
    assert plan_needs(savings, 0.1, 2, 12).any(axis=1).sum() >= 9
