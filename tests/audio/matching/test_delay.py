import numpy as np
import pytest

from ciss.audio.files.opening import open_track
from ciss.audio.folders.gathering import gather_song
from ciss.audio.matching.delay import align
from ciss.audio.track import ArrayTrack
from ciss.audio.views import shifted, summed

RATE_HZ = 8000


def find_delay(mix, total):
    return align(mix, total).delay_samples


def delay_found(mix, total, delay):
    return find_delay(shifted(ArrayTrack(mix, RATE_HZ), delay), ArrayTrack(total, RATE_HZ))


@pytest.mark.parametrize("delay", [0, 1, -1, 1105, -16000, 16000])
@pytest.mark.parametrize("seconds", [3, 20])
def test_a_mastered_inverted_mix_with_an_extra_part(music, delay, seconds):
    total, extra = music(seconds * RATE_HZ), music(seconds * RATE_HZ, seed=1)
    assert delay_found(-np.tanh(6 * (total + extra)), total, delay) == delay


# With no silence around it, a loop that is a round early is the same sound as one a round short.
@pytest.mark.parametrize(
    ("delay", "silence"), [(0, 0), (4000, 0), (12003, 0), (0, 50000), (4000, 50000), (-4000, 50000)]
)
def test_an_exact_loop_shifted_by_whole_rounds(music, delay, silence):
    total = np.pad(np.tile(music(4000), (40, 1)), [(silence, silence), (0, 0)])
    assert delay_found(total, total, delay) == delay


@pytest.mark.parametrize("delay", [0, 1, 777])
def test_awkward_sums(music, delay):
    sound = music(30000, 1)
    tone = np.sin(2 * np.pi * 50 / RATE_HZ * np.arange(30000))
    for total in (np.hstack([sound, -sound]), sound + 0.4, 1e-6 * sound, tone, sound[:300]):
        assert delay_found(total, total, delay) == delay


def test_nothing_in_common_gives_zero(music):
    sound = music(40000)
    for other in (music(40000, seed=1), np.zeros(40000), np.ones(1), np.ones(40000)):
        assert delay_found(other, sound, 50) == delay_found(sound, other, 50) == 0


def test_the_exact_sum_is_barely_read(music):
    class Counted(ArrayTrack):
        samples_read = 0

        def _fill(self, out, start):
            self.samples_read += len(out)
            super()._fill(out, start)

    track = Counted(np.tile(music(48000), (30, 1)), 48000)
    assert find_delay(track, track) == 0
    assert track.samples_read < track.length / 5


def test_a_producers_mix(corpus):
    total = summed(gather_song(corpus / "songs" / "mdb_hendrix").stems)
    mix = open_track(corpus / "mixes" / "mdb_hendrix.flac")
    assert find_delay(shifted(mix, 70001), total) == 70001


def test_a_bass_line_alone_against_its_mix(corpus):
    stems = gather_song(corpus / "songs" / "mdb_rock").stems
    assert find_delay(shifted(summed(stems), -5000), stems[1]) == -5000
