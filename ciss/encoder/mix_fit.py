"""What the encoder learns of a song before it codes: peaks, and how the mix relates to the sum."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median_low
from typing import TypeVar

import numpy as np

from ciss.arrays import Floats
from ciss.audio.matching.delay import Alignment, align, is_silent
from ciss.audio.matching.presence import stems_in_mix
from ciss.audio.matching.stem_delays import stem_delays
from ciss.audio.names import printable
from ciss.audio.spool import SpooledTrack
from ciss.audio.track import Subtype, Track
from ciss.audio.views import resampled, shifted, summed
from ciss.errors import CissWarning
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
    starts: Sequence[int] = ()  # of the stems on the timeline, unless all are 0

    def notes(self, stems: Sequence[Track]) -> Iterator[str]:
        """Which stems the mix holds early or late."""
        for stem, start in zip(stems, self.starts, strict=False):
            if late := start - median_low(self.starts):
                how = f"{abs(late)} samples {'late' if late > 0 else 'early'}"
                yield f"in the mix, {printable(stem.name)} is {how} against the other stems"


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


def fit_mix(mix: Track, stems: Sequence[Track], *, may_move_stems: bool = False) -> MixFit:
    """Line the mix up with the stems, and warn if it is silent, drifts, or lacks any of them.

    With `may_move_stems`, those that it holds early or late get starts of their own.
    """
    total = summed(stems, channels=mix.channels)
    mix = resampled(mix, total.rate_hz)
    alignment = align(mix, total)
    fit = _fit_gain(mix, total, alignment.delay_samples)
    if fit.match_db < math.inf and not alignment.drift:
        # Even a mode that cannot move stems must not take a late one for a missing one.
        delays = stem_delays(shifted(mix, -alignment.delay_samples), stems)
        starts = [delay - min(delays) for delay in delays]
        stems = [shifted(stem, start) for stem, start in zip(stems, starts, strict=True)]
        alignment = replace(alignment, delay_samples=alignment.delay_samples + min(delays))
        if may_move_stems and any(starts):
            total = summed(stems, channels=mix.channels)
            fit = replace(_fit_gain(mix, total, alignment.delay_samples), starts=starts)
    if fault := _fault(mix, stems, total, alignment):
        warnings.warn(f"{mix.label}: {fault}", CissWarning, stacklevel=2)
    return fit


def _fault(mix: Track, stems: Sequence[Track], total: Track, alignment: Alignment) -> str | None:
    """Why the mix is of less use than the user will expect."""
    cost = "the stems cost as much as with no mix, and a remix cannot take one out"
    if is_silent(mix) and not is_silent(total):
        return f"is silent, so tells nothing about the stems: {cost}"
    if drift := alignment.drift:
        pace = f"{round(abs(drift) * 1e6, 1):g} ppm {'slow' if drift > 0 else 'fast'}"
        return f"drifts against the stems, running {pace}, so {cost}; resample it to their speed"
    found = stems_in_mix(shifted(mix, -alignment.delay_samples), stems)
    absent = [stem.name for stem, is_in in zip(stems, found, strict=True) if is_in is False]
    if absent and not any(found):
        return (
            f"does not contain the stems, so {cost}; it may be another song, or over a minute off"
        )
    if absent:
        return printable(f"does not contain {', '.join(absent)}, so a mute cannot take that out")
    return None


def _fit_gain(mix: Track, total: Track, delay: int) -> MixFit:
    """A long song is judged on a dozen stretches of it."""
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
