"""Finding clipped samples, and restoring them (Bilen et al. 2018, section IV-A)."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats
from ciss.audio.files.opening import Source, open_track
from ciss.audio.track import Track
from ciss.errors import CissError
from ciss.restore.blocks import Progress, restored_blocks, write_blocks
from ciss.restore.excerpt import Constraint, Excerpt, Method

_BLOCK_SAMPLES = 1 << 18
_FEWEST_CLIPPED = 3
# A plateau is compared with the band just under it. Widths are fractions of the peak, or 16-bit
# steps where those are wider.
_DITHER_WIDTH, _DITHER_STEPS = 1e-4, 2.5
_BAND_WIDTH, _BAND_STEPS = 0.02, 8


@dataclass(frozen=True)
class Clipping:
    """One channel's clipping. A side that is not clipped has an infinite level."""

    low: float
    high: float
    samples: int  # how many lie at or beyond the levels


def find_clipping(
    audio: Source, *, rate_hz: int | None = None, levels: tuple[float, float] | None = None
) -> list[Clipping]:
    """How each channel of a sound file, or an array (samples, channels), is clipped.

    A side is clipped if more samples lie at its extreme than in the 2% next to it. Lossy coding
    blurs that plateau: give such a file's (low, high) `levels`, which are then only counted.
    """
    track = open_track(audio, rate_hz=rate_hz)
    if levels is None:
        limits = _plateaus(track)
    elif levels[0] < 0 < levels[1]:
        limits = np.repeat(np.abs(np.array(levels, np.float32))[:, None], track.channels, axis=1)
    else:
        raise CissError(f"clipping levels must be one negative, then one positive, not {levels}")
    counts = _count_at_least(track, limits).sum(axis=0)
    return [
        Clipping(-float(low), float(high), int(count))
        for low, high, count in zip(*limits, counts, strict=True)
    ]


def declip(
    audio: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    rate_hz: int | None = None,
    levels: tuple[float, float] | None = None,
    constraint: Constraint = "covariance",
    components: int = 20,
    iterations: int = 8,
    threads: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Floats | None:
    """Restore the clipped samples of a sound file or an array, and leave the others as they are.

    The result is float32 (samples, channels), or with `output` a file written in flat memory:
    float WAV, as the peaks may pass full scale, or 24-bit FLAC. `find_clipping` explains `levels`.
    """
    method = Method(components, iterations, constraint)
    track = open_track(audio, rate_hz=rate_hz)
    clipping = find_clipping(track, levels=levels)

    def read(start: int, stop: int, channel: int) -> Excerpt:
        return clipped_excerpt(
            track.read(start, stop)[:, channel], clipping[channel], track.rate_hz
        )

    blocks = restored_blocks(track, read, method, threads, progress)
    if output is None:
        return np.concatenate(list(blocks))
    write_blocks(blocks, track, output, subtype="FLOAT", saturate=False, force=force)
    return None


def clipped_excerpt(signal: Floats, clipping: Clipping, rate_hz: int) -> Excerpt:
    direction = (signal >= clipping.high).astype(np.int8) - (signal <= clipping.low)
    return Excerpt(signal.clip(clipping.low, clipping.high), direction != 0, direction, rate_hz)


def _plateaus(track: Track) -> Floats:
    """The magnitudes (sides, channels) from which samples are clipped, the negative side first."""
    peaks = np.max([block.max(axis=-1) for block in _sided_blocks(track)], axis=0)
    step = 2.0**-15 if track.subtype == "PCM_16" else 0.0
    dither = np.maximum(_DITHER_WIDTH * peaks, _DITHER_STEPS * step)
    band = np.maximum(_BAND_WIDTH * peaks, _BAND_STEPS * step)
    feet = np.stack([peaks, peaks - dither])  # of a flat plateau, and of a dithered one
    on, near = _count_at_least(track, np.stack([feet, feet - band]))
    found = (on >= _FEWEST_CLIPPED) & (on > near - on) & (feet > 0)
    return np.asarray(np.select(list(found), list(feet), np.inf), np.float32)


def _count_at_least(track: Track, limits: Floats) -> Floats:
    """For `limits` of shape (..., sides, channels)."""
    counts = np.zeros(limits.shape)
    for block in _sided_blocks(track):
        counts += np.count_nonzero(block >= limits[..., None], axis=-1)
    return counts


def _sided_blocks(track: Track) -> Iterator[Floats]:
    for start in range(0, track.length, _BLOCK_SAMPLES):
        block = np.ascontiguousarray(track.read(start, min(start + _BLOCK_SAMPLES, track.length)).T)
        yield np.stack([-block, block])
