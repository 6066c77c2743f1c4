"""Restoring one channel of a few seconds, under one model (Bilen et al. 2018, IV-A to IV-C)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from ciss.arrays import Bools, Floats, Ints
from ciss.errors import CissError
from ciss.model.incomplete.bounds import BoundedMix
from ciss.model.incomplete.gaps import GappedMix, observe_gaps
from ciss.model.incomplete.gem import FLOOR, Evidence, fit_incomplete
from ciss.model.ntf import Ntf, fit_ntf, random_ntf
from ciss.transform.stft import istft, sine_window, split_frames, stft

# Section III-E. "pinned" is its covariance projection as published; see `bounds` for the default.
Constraint = Literal["unconstrained", "ignored", "signal", "pinned", "covariance"]

_FRAME_SECONDS = 0.064
_LONGEST_FRAME_SECONDS = 0.4
_FRAMES_PER_GAP = 6
_SHORTEST_FRAME = 64
# A frame costs the cube of its unknowns. These bound the time and the memory.
_MOST_WORK_PER_SAMPLE = 4e5
_MOST_UNKNOWNS = 3000
_START_ITERATIONS = 5
# Longer steps fit the model to chance where few samples are known.
_REACH = 0.3


@dataclass(frozen=True)
class Excerpt:
    """Three arrays of (samples,). A missing sample holds its clipping level, or else a guess."""

    signal: Floats
    missing: Bools
    direction: Ints  # +1 where clipped above, -1 where clipped below, else 0
    rate_hz: int


@dataclass(frozen=True)
class Method:
    components: int  # for each source
    iterations: int
    constraint: Constraint = "unconstrained"

    def __post_init__(self) -> None:
        if not 1 <= self.components <= 1000:
            raise CissError(f"components must be from 1 to 1000, not {self.components}")
        if self.iterations < 1:
            raise CissError(f"iterations must be at least 1, not {self.iterations}")
        if self.constraint not in get_args(Constraint):
            known = ", ".join(get_args(Constraint))
            raise CissError(f"constraint must be one of {known}, not {self.constraint!r}")


def restore_excerpt(
    excerpt: Excerpt,
    method: Method,
    *,
    active: Bools | None = None,
    progress: Callable[[float], None] | None = None,
) -> Floats:
    """(sources, samples), whose sum agrees with what is known.

    `active` (sources, samples) says when each source may sound. Without it there is one source.
    """
    length = len(excerpt.signal)
    active = np.ones((1, length), bool) if active is None else active
    level = np.sqrt(np.mean(np.square(excerpt.signal, dtype=np.float64)))
    if level == 0 or excerpt.missing.all():
        return np.tile(excerpt.signal / len(active), (len(active), 1))
    size = frame_size(excerpt, method)
    hop = size // 2
    signal = excerpt.signal / level
    mix = GappedMix(
        _frames(signal, size) * sine_window(size, hop),
        _frames(excerpt.missing, size),
        _frames(excerpt.direction, size),
    )
    observe = _e_step(mix, method.constraint)
    start = _first_model(signal, np.max(_frames(active, size), axis=-1), size, method)
    model = fit_incomplete(
        observe, start, iterations=method.iterations, reach=_REACH, progress=progress
    )
    sources = istft(observe(model.variance() + FLOOR).mean(), hop, length) * level
    total = sources.sum(axis=0)
    settled = ~excerpt.missing
    if method.constraint != "unconstrained":
        settled |= excerpt.direction * (total - excerpt.signal) < 0
    return np.asarray(sources + settled * (excerpt.signal - total) / len(sources), np.float32)


def frame_size(excerpt: Excerpt, method: Method) -> int:
    """The paper's 64 ms: longer to bridge a long gap, shorter if much is missing."""
    wanted = max(_FRAME_SECONDS * excerpt.rate_hz, _FRAMES_PER_GAP * longest_run(excerpt.missing))
    wanted = min(wanted, _LONGEST_FRAME_SECONDS * excerpt.rate_hz)
    # Rounding down, mostly: at 48 kHz, 2048 samples cost a quarter of what 4096 do.
    size = max(_SHORTEST_FRAME, 1 << int(np.log2(wanted) + 0.2))
    budget = _MOST_WORK_PER_SAMPLE * max(len(excerpt.signal), excerpt.rate_hz)
    while size > _SHORTEST_FRAME:
        unknowns = _frames(excerpt.missing, size).sum(axis=1, dtype=float)
        if method.constraint != "covariance":
            unknowns = np.minimum(unknowns, size - unknowns)
        if unknowns.max() <= _MOST_UNKNOWNS and np.sum(unknowns**3) <= budget:
            break
        size //= 2
    return size


def longest_run(missing: Bools) -> int:
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False))
    return int(np.max(edges[1::2] - edges[::2], initial=0))


def _frames(signal: NDArray[Any], size: int) -> NDArray[Any]:
    return split_frames(signal, size, size // 2)


def _e_step(mix: GappedMix, constraint: Constraint) -> Callable[[Floats], Evidence]:
    if constraint == "covariance":
        return BoundedMix(mix).observe
    if constraint == "signal" or constraint == "pinned":
        return partial(observe_gaps, mix, projection=constraint)
    return partial(observe_gaps, mix)


def _first_model(signal: Floats, active: Bools, size: int, method: Method) -> Ntf:
    """A rough fit to the damaged signal. Each source owns its components, silent where it is."""
    power = np.abs(stft(signal.astype(np.float32), size, size // 2))[None] ** 2 + FLOOR
    owners = np.repeat(np.arange(len(active)), method.components)
    start = random_ntf(power, len(owners), np.random.default_rng(0))
    spectra = start.w * _spectral_shares(power[0], active)[owners].T
    start = Ntf(np.ones_like(start.q), spectra, start.h * active[owners].T)
    fitted = fit_ntf(power, start, iterations=_START_ITERATIONS, floor=FLOOR, free="wh")
    return Ntf(np.eye(len(active), dtype=np.float32)[:, owners], fitted.w, fitted.h)


def _spectral_shares(power: Floats, active: Bools) -> Floats:
    """(sources, bins): a bin is likely that of the source in whose silence it falls the most."""
    mean = power.mean(axis=0)
    sounding, silent = (
        (frames @ power + mean) / (frames.sum(axis=1, keepdims=True) + 1)
        for frames in (active, ~active)
    )
    contrast = (sounding / silent) ** 2
    return np.asarray(contrast / contrast.sum(axis=0), np.float32)
