"""Declipping and separating at once, from known silences (Bilen et al. 2018, section IV-B)."""

from collections.abc import Iterable, Mapping

import numpy as np

from ciss.arrays import Floats
from ciss.audio.files.opening import Source, open_track
from ciss.errors import CissError
from ciss.parallel import single_threaded_blas
from ciss.restore.blocks import Progress
from ciss.restore.clipping import clipped_excerpt, find_clipping
from ciss.restore.excerpt import Constraint, Method, restore_excerpt
from ciss.restore.spans import covered, sample_spans


def declip_and_separate(
    mix: Source,
    silences: Mapping[str, Iterable[tuple[float, float]]],
    *,
    rate_hz: int | None = None,
    levels: tuple[float, float] | None = None,
    constraint: Constraint = "covariance",
    components: int = 5,
    iterations: int = 20,
    progress: Progress | None = None,
) -> dict[str, Floats]:
    """Split a clipped mix into sources, float32 (samples, channels), that sum to the declipped mix.

    `silences` gives each source's name, and the (start, stop) seconds in which it is silent. Those
    alone tell the sources apart. `components` is for each source. A mix that is not clipped is
    only separated. One model covers the whole mix, so memory grows with its length.
    """
    method = Method(components, iterations, constraint)
    track = open_track(mix, rate_hz=rate_hz)
    if not silences:
        raise CissError(f"{track.label}: name at least one source to separate")
    active = np.stack(
        [~covered(sample_spans(ranges, track), 0, track.length) for ranges in silences.values()]
    )
    samples = track.read(0, track.length)
    sources = np.empty((len(active), *samples.shape), np.float32)
    with single_threaded_blas():
        for channel, clipping in enumerate(find_clipping(track, levels=levels)):

            def report(fraction: float, done: int = channel) -> None:
                if progress:
                    progress((done + fraction) / track.channels)

            excerpt = clipped_excerpt(samples[:, channel], clipping, track.rate_hz)
            sources[..., channel] = restore_excerpt(excerpt, method, active=active, progress=report)
    return dict(zip(silences, sources, strict=True))
