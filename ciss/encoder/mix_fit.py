"""What the encoder learns of a song before it codes: peaks, and how the mix relates to the sum."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ciss.arrays import Floats
from ciss.audio.matching.delay import find_delay
from ciss.audio.spool import SpooledTrack
from ciss.audio.track import Subtype, Track
from ciss.audio.views import resampled, summed
from ciss.parallel import ordered_map
from ciss_bitstream.header import SUBTYPES

Result = TypeVar("Result")

_BLOCK_SAMPLES = 1 << 17
_MATCH_BLOCKS = 12
_PCM_FULL_SCALES: dict[Subtype, float] = {"PCM_16": 2.0**15, "PCM_24": 2.0**23}


@dataclass(frozen=True)
class MixFit:
    """The mix is about `gain_db` louder than the stems' sum, and `delay_samples` late."""

    delay_samples: int = 0
    gain_db: float = 0.0
    match_db: float = math.inf  # the mix's energy over that of what the scaled sum leaves


def exceeds_full_scale(track: Track, threads: int) -> bool:
    if track.subtype != "FLOAT":
        return False
    return any(_map_blocks(lambda block: max(block.max(), -block.min()) > 1, track, threads))


def render_sum(stems: Sequence[Track], threads: int) -> Track:
    """The sum, computed once. Its subtype is the smallest that holds every sample exactly."""
    total = summed(stems)
    spool = SpooledTrack("the sum of the stems", None, total.rate_hz, total.channels, "PCM_16")

    def with_subtype(block: Floats) -> tuple[Floats, Subtype]:
        return block, "FLOAT" if spool.subtype == "FLOAT" else _exact_subtype(block)

    for block, subtype in _map_blocks(with_subtype, total, threads):
        spool.append(block)
        spool.subtype = max(spool.subtype, subtype, key=SUBTYPES.index)
    return spool


def fit_mix(mix: Track, stems: Sequence[Track]) -> MixFit:
    """A long song is judged on a dozen stretches of it."""
    total = summed(stems, channels=mix.channels)
    mix = resampled(mix, total.rate_hz)
    delay = find_delay(mix, total)
    starts = range(0, total.length, _BLOCK_SAMPLES)
    gram = np.zeros((2, 2))
    for start in starts[:: -(-len(starts) // _MATCH_BLOCKS)]:
        stop = min(start + _BLOCK_SAMPLES, total.length)
        ours = total.read(start, stop).ravel().astype(float)
        # Energies of the difference keep their precision when the two are nearly equal.
        rest = mix.read(start + delay, stop + delay).ravel() - ours
        cross = ours @ rest
        gram += [[ours @ ours, cross], [cross, rest @ rest]]
    (sum_energy, cross), (_, rest_energy) = gram.tolist()
    if rest_energy == 0:
        return MixFit(delay)
    mix_energy = sum_energy + 2 * cross + rest_energy
    if sum_energy == 0 or mix_energy <= 0:
        return MixFit(delay, match_db=0.0)
    excess = cross / sum_energy
    unexplained = max(rest_energy - excess * cross, 0)
    return MixFit(delay, ratio_db((1 + excess) ** 2, 1), ratio_db(mix_energy, unexplained))


def ratio_db(energy: float, reference: float) -> float:
    if reference == 0:
        return math.inf
    return 10 * math.log10(energy / reference) if energy > 0 else -math.inf


def _map_blocks(
    function: Callable[[Floats], Result], track: Track, threads: int
) -> Iterator[Result]:
    def apply(start: int) -> Result:
        return function(track.read(start, min(start + _BLOCK_SAMPLES, track.length)))

    starts = range(0, track.length, _BLOCK_SAMPLES)
    return ordered_map(apply, starts, min(threads, len(starts)))


def _exact_subtype(samples: Floats) -> Subtype:
    if samples.min() >= -1 and samples.max() < 1:
        for subtype, full_scale in _PCM_FULL_SCALES.items():
            steps = samples * full_scale
            if np.array_equal(steps, np.rint(steps)):
                return subtype
    return "FLOAT"
