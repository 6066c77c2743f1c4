"""Keeping the solver's work in step with what a payload says.

A few bytes can hold millions of equal samples, which would take minutes to solve for. The encoder
writes such payloads too, for a pause at a high density, so they are thinned and not refused.
"""

from collections.abc import Sequence

import numpy as np

from ciss.model.incomplete.samples import Samples

_SAMPLES_PER_BYTE = 128  # music takes a quarter of a bit for each, even at a depth of 1
_FREE_DENSITY = 1 / 64
_CELL_SAMPLES = 1024


def thinned(
    sources: Sequence[Samples], length: int, payload_bytes: int
) -> tuple[list[Samples], float]:
    """The samples of a lane that are solved for, and their density where there are any.

    If they are too many, first the pauses go, in which all sources are zero, and then all but
    every so many of the rest.
    """
    count = sum(len(source.times) for source in sources)
    allowed = int(_SAMPLES_PER_BYTE * payload_bytes + _FREE_DENSITY * length)
    if count <= allowed:
        return list(sources), count / length
    sounding = np.zeros(length // _CELL_SAMPLES + 1, bool)
    for source in sources:
        sounding[source.times[source.values != 0] // _CELL_SAMPLES] = True
    kept = [np.flatnonzero(sounding[source.times // _CELL_SAMPLES]) for source in sources]
    stride = -(-sum(map(len, kept)) // allowed)
    fewer = [
        Samples(source.times[chosen], source.values[chosen], source.noise[chosen])
        for source, chosen in zip(sources, (each[:: stride or 1] for each in kept), strict=True)
    ]
    return fewer, count / length / stride if stride else 0.0
