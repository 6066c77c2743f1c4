"""Restoring a track of any length in flat memory: block by block, and channel by channel."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import product
from pathlib import Path

import numpy as np

from ciss.arrays import Floats
from ciss.audio.files.staged_outputs import StagedOutputs
from ciss.audio.track import Subtype, Track
from ciss.parallel import ordered_map, thread_count
from ciss.restore.excerpt import Excerpt, Method, restore_excerpt

Progress = Callable[[float], None]
# Gives one channel from `start` to `stop`, with its damage marked.
ReadExcerpt = Callable[[int, int, int], Excerpt]

_BLOCK_SECONDS = 6.0
_CONTEXT_SECONDS = 0.5
_FADE_SAMPLES = 128


def restored_blocks(
    track: Track, read: ReadExcerpt, method: Method, threads: int | None, progress: Progress | None
) -> Iterator[Floats]:
    """The whole track, in blocks of (samples, channels). Intact samples pass unchanged."""
    count = max(1, round(track.length / track.rate_hz / _BLOCK_SECONDS))
    edges = [track.length * index // count for index in range(count + 1)]
    context = max(round(_CONTEXT_SECONDS * track.rate_hz), _FADE_SAMPLES)

    def restore(task: tuple[int, int]) -> Floats:
        """One channel of a block, and a little of the next to fade from."""
        index, channel = task
        start, stop = max(edges[index] - context, 0), min(edges[index + 1] + context, track.length)
        excerpt = read(start, stop, channel)
        kept = slice(edges[index] - start, edges[index + 1] + _FADE_SAMPLES - start)
        if not excerpt.missing[kept].any():
            return excerpt.signal[kept]
        return np.where(excerpt.missing, restore_excerpt(excerpt, method)[0], excerpt.signal)[kept]

    tasks = product(range(count), range(track.channels))
    overlap = np.empty((0, track.channels), np.float32)
    with closing(ordered_map(restore, tasks, thread_count(threads))) as channels:
        for index in range(count):
            block = np.stack([next(channels) for _ in range(track.channels)], axis=1)
            # Written as a difference, the fade is exact where both blocks hold the same sample.
            fade = np.linspace(1, 0, len(overlap), dtype=np.float32)[:, None]
            block[: len(overlap)] += fade * (overlap - block[: len(overlap)])
            block, overlap = np.split(block, [edges[index + 1] - edges[index]])
            yield block
            if progress:
                progress((index + 1) / count)


def write_blocks(
    blocks: Iterable[Floats],
    like: Track,
    output: str | os.PathLike[str],
    *,
    subtype: Subtype,
    saturate: bool,
    force: bool,
    inputs: Iterable[Path | None] = (),
) -> None:
    """Write WAV or FLAC, all or nothing. FLAC has no float samples, and gets 24 bits for them."""
    if Path(output).suffix.lower() == ".flac" and subtype == "FLOAT":
        subtype, saturate = "PCM_24", False
    with StagedOutputs(force=force, inputs=[like.path, *inputs]) as outputs:
        writer = outputs.open_audio(
            output,
            rate_hz=like.rate_hz,
            channels=like.channels,
            length=like.length,
            subtype=subtype,
            saturate=saturate,
        )
        for block in blocks:
            writer.write(block)
