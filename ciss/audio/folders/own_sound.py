"""A last look, at every sample, before a file is left out as the sum of others."""

import numpy as np

from ciss.audio.folders.band_products import Fit
from ciss.audio.views import resampled

_STRETCH_SECONDS = 0.25
_STRETCHES_PER_READ = 16
_AUDIBLE = 0.01  # of the mean stretch's energy
_UNEXPLAINED = 0.3
_BEYOND_USUAL = 10  # times the share that mastering or coding leaves elsewhere


def own_sound_seconds(fit: Fit) -> float | None:
    """When the target first has sound that its sources lack, which windows may have missed."""
    target = fit.target
    size = round(_STRETCH_SECONDS * target.rate_hz)
    sources = [
        (resampled(source, target.rate_hz), gains.astype(np.float32))
        for source, gains in zip(fit.sources, fit.gains, strict=True)
        if gains.any()
    ]
    sums = []
    for start in range(0, target.length, size * _STRETCHES_PER_READ):
        stop = start + size * _STRETCHES_PER_READ
        model = np.sum([source.read(start, stop) @ gains for source, gains in sources], axis=0)
        ours, theirs = (
            x.reshape(_STRETCHES_PER_READ, -1) for x in (target.read(start, stop), model)
        )
        theirs = theirs * (ours != 0)  # the sources go on where an excerpt has ended
        sums.append([np.vecdot(ours, ours), np.vecdot(ours, theirs), np.vecdot(theirs, theirs)])
    energy, cross, power = np.concatenate(sums, axis=1, dtype=float)
    (audible,) = np.nonzero(energy > _AUDIBLE * energy[energy > 0].mean())
    # A gain for each stretch follows fades.
    unexplained = 1 - cross[audible] ** 2 / (energy * power + np.finfo(float).tiny)[audible]
    own = audible[unexplained > max(_UNEXPLAINED, _BEYOND_USUAL * np.median(unexplained))]
    return float(own[0] * _STRETCH_SECONDS) if len(own) else None
