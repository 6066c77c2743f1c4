"""Where a stem's slices come again: in any segment for the plan, then closely in the references."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads `scipy.fft` only if it is used: an encode without repeats never does

from ciss.arrays import Floats, Ints
from ciss.modes.ntf.search.repeats.fingerprints import SLICE, Fingerprints

CANDIDATES = 5  # lags that each slice is offered
_PEAKS_PER_PAIR = 4  # of two segments
_PEAKS_PER_SLICE = 4  # in one reference
_PEAK_SPACING = 128  # one peak at most is taken from each run of so many lags
_LEAST_EXPLAINED = 0.03  # of a slice's power: less is chance
_PAIRS_AT_ONCE = 8  # so that their correlations stay in the processor's cache


class Candidates(NamedTuple):
    """Each is (slices, CANDIDATES), best first."""

    reference: Ints  # a place in the segment's list of references, or −1 for none
    lag: Floats  # in samples of the fingerprint, from the segment's start to the reference's
    explained: Floats  # the share of the slice's power


def match_segments(prints: Fingerprints) -> Floats:
    """The share of each slice that each other segment explains: (segments, segments, slices)."""
    count, slices, _ = prints.slices.shape
    length = _transform_length(2 * slices * SLICE)
    spectra = scipy.fft.rfft(prints.slices.reshape(count, -1), length)
    explained = np.zeros((count, count, slices))
    (sounding,) = np.nonzero(prints.slice_power.any(axis=1))
    for place, later in enumerate(sounding[1:], 1):
        others = sounding[:place]
        lags = np.concatenate(
            [
                _peaks(spectra[batch] * spectra[later].conj(), _PEAKS_PER_PAIR, length // 2)
                for batch in np.split(others, range(_PAIRS_AT_ONCE, place, _PAIRS_AT_ONCE))
            ]
        )
        earlier, lag, part = (
            each.ravel()
            for each in np.broadcast_arrays(others[:, None, None], lags[..., None], range(slices))
        )
        this = np.full_like(earlier, later)
        for segment, reference, sign in ((this, earlier, 1), (earlier, this, -1)):
            inside = np.abs((part + 0.5 - slices / 2) * SLICE + sign * lag) < slices * SLICE / 2
            pairs = segment[inside], reference[inside], part[inside]
            shares, _ = prints.similarity(pairs[0], pairs[2], pairs[1], sign * lag[inside])
            np.maximum.at(explained, pairs, shares)
    return explained * (explained > _LEAST_EXPLAINED)


def match_slices(prints: Fingerprints, segment: int, references: Sequence[int]) -> Candidates:
    slices = prints.slices.shape[1]
    length = _transform_length((slices + 1) * SLICE)
    own = scipy.fft.rfft(prints.slices[segment], length).conj()
    spectra = scipy.fft.rfft(prints.slices[list(references)].reshape(len(references), -1), length)
    places = np.hstack([_peaks(own * each, _PEAKS_PER_SLICE, slices * SLICE) for each in spectra])
    part, listed = np.indices(places.shape)
    listed //= _PEAKS_PER_SLICE
    shares, lags = prints.similarity(
        np.full(part.size, segment),
        part.ravel(),
        np.array(references)[listed.ravel()],
        (places - part * SLICE).ravel(),
    )
    shares, lags = shares.reshape(part.shape), lags.reshape(part.shape)
    best = np.argsort(-shares, axis=1, kind="stable")[:, :CANDIDATES]
    found = np.where(shares > _LEAST_EXPLAINED, listed, -1)
    kept = np.arange(slices)[:, None], best
    return Candidates(found[kept], lags[kept], shares[kept])


def _transform_length(least: int) -> int:
    return int(scipy.fft.next_fast_len(least // SLICE, real=True)) * SLICE


def _peaks(cross_spectra: Floats, count: int, highest_lag: int) -> Ints:
    """The lags of the highest peaks in each row's correlation: (rows, count)."""
    correlation = scipy.fft.irfft(cross_spectra, overwrite_x=True)
    runs = correlation.reshape(len(correlation), -1, _PEAK_SPACING)
    within = runs.argmax(axis=2)
    heights = np.take_along_axis(runs, within[..., None], 2)[..., 0]
    # A peak at the edge of a run has its flank in the next one, which is no peak of its own.
    lags = within + np.arange(runs.shape[1]) * _PEAK_SPACING
    for side in (-1, 1):
        beside = np.take_along_axis(correlation, (lags + side) % correlation.shape[1], 1)
        heights[beside > heights] = -np.inf
    lags = np.take_along_axis(lags, np.argpartition(-heights, count, axis=1)[:, :count], 1)
    return np.where(lags < highest_lag, lags, lags - correlation.shape[1])
