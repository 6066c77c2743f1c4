"""Rate and quality, as every script here measures them.

A stem is (samples, channels). Song-wide figures are means over stems.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import scipy.signal

from ciss.arrays import Floats

EAR_RATE_HZ = 48_000
EAR_SECONDS = 10


def rate_kbps(size_bytes: float, seconds: float, stem_count: int) -> float:
    """Kilobits a second for each stem. The mix is not counted."""
    return size_bytes * 8 / 1000 / seconds / stem_count


def sdr_db(stem: Floats, estimate: Floats) -> float:
    """The stem's energy over its error's, on the whole length and all channels."""
    if stem.shape != estimate.shape:
        raise ValueError(f"a stem of shape {stem.shape} came back as {estimate.shape}")
    signal = np.square(stem).sum(dtype=np.float64)
    error = np.square(stem - estimate).sum(dtype=np.float64)
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(signal / error))


def mean_sdr_db(stems: Sequence[Floats], estimates: Sequence[Floats]) -> float:
    return float(np.mean([sdr_db(*pair) for pair in zip(stems, estimates, strict=True)]))


def mos(stem: Floats, estimate: Floats, rate_hz: int) -> float:
    """Zimtohrli's opinion score, 1 to 5, averaged over channels: a model, not a listening test."""
    import zimtohrli

    pairs = zip(ear_excerpt(stem, rate_hz), ear_excerpt(estimate, rate_hz), strict=True)
    return float(np.mean([zimtohrli.mos_from_signals(*pair) for pair in pairs]))


def ear_excerpt(stem: Floats, rate_hz: int) -> Floats:
    """What the models of hearing get: the first ten seconds at 48 kHz, (channels, samples)."""
    excerpt = stem[: EAR_SECONDS * rate_hz].T
    return np.ascontiguousarray(scipy.signal.resample_poly(excerpt, EAR_RATE_HZ, rate_hz, axis=1))


def visqol(stem: Floats, estimate: Floats, rate_hz: int) -> float:
    """ViSQOL's audio mode, 1 to 4.73: a second model of hearing. It hears the channels' mean."""
    pair = (ear_excerpt(sound.mean(axis=1, keepdims=True), rate_hz) for sound in (stem, estimate))
    signals = [signal[0].astype(np.float64) for signal in pair]
    return float(_visqol_model().measure_from_arrays(*signals, EAR_RATE_HZ).moslqo)


@cache
def _visqol_model() -> Any:
    from visqol import VisqolApi

    model = VisqolApi()
    model.create(mode="audio")
    return model
