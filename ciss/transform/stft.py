"""The short-time Fourier transform, as a tight frame with a sine window."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ciss.arrays import Complexes, Floats


def sine_window(size: int, hop: int) -> Floats:
    """A window whose squares, laid `hop` apart, sum to one. `hop` must divide `size`."""
    return np.asarray(np.sin(np.pi * (np.arange(size) + 0.5) / size) * np.sqrt(2 * hop / size))


def split_frames(signal: Floats, size: int, hop: int) -> Floats:
    """View (..., samples) as unwindowed (..., frames, size); frame 0 starts at `hop - size`."""
    lead = size - hop
    length = signal.shape[-1]
    padding = [(0, 0)] * (signal.ndim - 1) + [(lead, lead + -length % hop)]
    return sliding_window_view(np.pad(signal, padding), size, axis=-1)[..., ::hop, :]


def overlap_add(frames: Floats, hop: int, length: int) -> Floats:
    """The adjoint of `split_frames`: (..., frames, size) to (..., length)."""
    *leading, count, size = frames.shape
    parts = size // hop
    hops = np.zeros((*leading, count + parts - 1, hop), frames.dtype)
    for part in range(parts):
        hops[..., part : part + count, :] += frames[..., part * hop : (part + 1) * hop]
    return hops.reshape(*leading, -1)[..., size - hop : size - hop + length]


def stft(signal: Floats, size: int, hop: int) -> Complexes:
    """(..., samples) to (..., frames, size // 2 + 1), with a unitary DFT."""
    frames = split_frames(signal, size, hop) * sine_window(size, hop).astype(signal.dtype)
    return np.asarray(scipy.fft.rfft(frames, norm="ortho"))


def istft(spectra: Complexes, hop: int, length: int) -> Floats:
    """The inverse of `stft`, and its adjoint: (..., frames, bins) to (..., length)."""
    frames = scipy.fft.irfft(spectra, norm="ortho")
    frames *= sine_window(frames.shape[-1], hop).astype(frames.dtype)
    return overlap_add(frames, hop, length)
