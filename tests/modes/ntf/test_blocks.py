"""Block sizes follow the sound, whatever the mix tells, and keep noise from ahead of attacks."""

import numpy as np
import pytest

from ciss.modes.ntf.search.block_switching import choose_blocks
from ciss.modes.ntf.search.effort import EFFORTS
from ciss.modes.ntf.search.noise_target import NoiseTarget
from ciss.modes.ntf.search.tuning import TUNINGS
from ciss.modes.ntf.tiling import REGIONS, edges_of
from eval.curves.systems import decode_ciss, encode_ciss
from eval.tuning.pre_echo import cases, hits_among_tones, pre_echo_db

TIME = np.arange(1 << 15)
CLICK = 20_000
LOW, HIGH = (np.float32(np.sin(rate * TIME) + 30 * (TIME == CLICK))[None] for rate in (0.1, 0.104))
NOISE = np.random.default_rng(0).normal(size=LOW.shape).astype(np.float32)
SONGS = {
    "two stems and their sum": ([LOW, HIGH], LOW + HIGH),
    "one stem of two": ([LOW], LOW + HIGH),
    "a silent mix": ([LOW], 0 * LOW),
    "a mix of noise": ([LOW], NOISE),
    "channels in opposite phase": ([np.vstack([LOW, -LOW])], 0 * LOW),
}


def blocks_of(stems, mix, effort=5):
    tuning, ones = TUNINGS["sdr"], np.ones(len(stems))
    shape = tuning.shape(np.ones((len(stems), REGIONS)), 48000)
    return choose_blocks(
        stems, mix, NoiseTarget(tuning, shape, -8 * ones, ones, 48000), EFFORTS[effort]
    )


@pytest.mark.parametrize("song", SONGS)
def test_blocks_are_long_on_tones_and_short_at_a_click(song):
    blocks = blocks_of(*SONGS[song])
    on_tones, at_click = blocks[np.searchsorted(edges_of(blocks), [8000, CLICK], "right") - 1]
    assert on_tones >= 1024
    assert at_click <= 512


@pytest.mark.parametrize("length", [1024, 3072, 9216])
@pytest.mark.parametrize("effort", EFFORTS)
def test_blocks_fill_a_segment_and_leave_room_for_its_end_windows(effort, length):
    stem = LOW[:, CLICK - 100 : CLICK - 100 + length]
    blocks = blocks_of([stem], 0 * stem, effort)
    assert blocks.sum() == length
    assert min(blocks[0], blocks[-1]) >= 1024


@pytest.mark.filterwarnings("ignore:.*is silent")
@pytest.mark.parametrize("case", [*cases(hits_among_tones(1.2))], ids=lambda case: case.name)
def test_drums_have_no_noise_ahead_of_their_attacks(case):
    song = case.song
    decoded = decode_ciss(encode_ciss(song, 16, case.mix), case.mix)
    levels_db = pre_echo_db(song.stems[0], decoded.stems[0], song.rate_hz)
    assert len(levels_db) == 3
    assert levels_db.max() < -50
