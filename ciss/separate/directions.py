"""Where the sources are, from the mix alone.

Wherever one source is much louder than the rest, the channels' ratio is that source's direction.
Such points agree with their neighbours; the directions are the peaks of their density.
"""

import numpy as np

from ciss.arrays import Complexes, Floats, Ints

_POINTS = 4000
_CANDIDATES = 500
_TOP_HZ = 8000
_DELAYS_S = np.linspace(-4e-3, 4e-3, 385)  # microphones up to 1.4 m apart
_PANS = np.linspace(-0.75, 0.75, 7)
# How far from a direction, in squared sine of the angle, a point still speaks for it.
_PANNED_WIDTH = 0.002
_DELAYED_WIDTH = 0.05
_FLANK = 0.1
_TINY = 1e-20


def steering(pan: float, delay_s: float, frequencies_hz: Floats) -> Complexes:
    """(2, bins): constant-power `pan` from -1 (left) to 1, with the right channel delayed."""
    angle = (pan + 1) * np.pi / 4
    delay = np.exp(-2j * np.pi * frequencies_hz * delay_s)
    return np.stack([np.full_like(delay, np.cos(angle)), np.sin(angle) * delay])


def unit_vectors(mix: Complexes) -> Complexes:
    """Each point of (channels, frames, bins) at length one, or zero."""
    return np.asarray(mix / (np.linalg.norm(mix, axis=0) + _TINY))


def is_panned(mix: Complexes, frequencies_hz: Floats, rng: np.random.Generator) -> bool:
    """Whether the channels are in phase wherever one source stands out."""
    # Close microphones are in phase too at low frequencies, so those get little say.
    points, _ = _clear_points(mix * frequencies_hz.astype(np.float32), frequencies_hz, rng)
    out_of_phase = 1 - abs(np.sum(points**2, axis=0))
    return bool(np.median(out_of_phase) < _PANNED_WIDTH)


def find_pans(
    mix: Complexes, frequencies_hz: Floats, count: int, known: Complexes, rng: np.random.Generator
) -> Complexes:
    """(count, channels, bins): real unit gains of sources other than the `known` ones."""
    points, bins = _clear_points(mix, frequencies_hz, rng)
    some = points[:, :_CANDIDATES]
    candidates = (some * np.exp(-0.5j * np.angle(np.sum(some**2, axis=0)))).real.T
    distances = 1 - abs(candidates @ points) ** 2
    gains = candidates[_peaks(distances, _PANNED_WIDTH, count, _nearest(known, points, bins))]
    for _ in range(10):  # mean shift
        weights = _votes(1 - abs(gains @ points) ** 2, _PANNED_WIDTH)
        scatter = np.einsum("jp,ap,bp->jab", weights, points, points.conj()).real
        gains = np.linalg.eigh(scatter)[1][..., -1]
    gains = gains[np.argsort(gains**2 @ np.arange(len(mix)))]
    gains *= np.where(gains.sum(axis=1, keepdims=True) < 0, -1, 1)
    return np.asarray(gains[..., None] * np.ones(len(frequencies_hz), complex))


def find_delays(
    pair: Complexes, frequencies_hz: Floats, count: int, known: Complexes, rng: np.random.Generator
) -> Complexes:
    """(count, 2, bins): direct paths to two microphones, other than the `known` ones."""
    points, bins = _clear_points(pair, frequencies_hz, rng)
    phase = np.angle(points[0] * points[1].conj())
    agreement = np.cos(phase - 2 * np.pi * _DELAYS_S[:, None] * frequencies_hz[bins], dtype="f4")
    distances = np.empty((len(_PANS), *agreement.shape), np.float32)
    for index, pan in enumerate(_PANS):
        left, right = abs(steering(pan, 0, np.zeros(1)) * points).astype(np.float32)
        distances[index] = 1 - left**2 - right**2 - 2 * left * right * agreement
    nearest = _nearest(known, points, bins)
    chosen = _peaks(distances.reshape(-1, len(bins)), _DELAYED_WIDTH, count, nearest)
    pans, delays = np.unravel_index(chosen, distances.shape[:2])
    places = sorted(zip(_DELAYS_S[delays], _PANS[pans], strict=True), reverse=True)
    return np.array([steering(pan, delay_s, frequencies_hz) for delay_s, pan in places])


def _clear_points(
    mix: Complexes, frequencies_hz: Floats, rng: np.random.Generator
) -> tuple[Complexes, Ints]:
    """A sample of unit vectors, (channels, points), favouring the loud and steady; their bins."""
    mix = mix[..., frequencies_hz <= _TOP_HZ]
    units = unit_vectors(mix)
    doubt = sum(
        1 - abs(np.sum(units * np.roll(units, shift, axis).conj(), axis=0)) ** 2
        for shift in (-1, 1)
        for axis in (1, 2)
    )
    weights = (np.linalg.norm(mix, axis=0) + _TINY) / (doubt + 0.02)
    chances = weights.ravel().astype(np.float64)
    drawn = rng.choice(chances.size, _POINTS, p=chances / chances.sum())
    frames, bins = np.unravel_index(drawn, weights.shape)
    return units[:, frames, bins], bins


def _votes(distances: Floats, width: float) -> Floats:
    return np.asarray(np.exp(np.maximum(-distances / width, -30)))


def _nearest(known: Complexes, points: Complexes, bins: Ints) -> Floats:
    alignment = abs(np.sum(known[..., bins].conj() * points, axis=1)) ** 2
    return np.asarray(1 - alignment.max(axis=0, initial=0))


def _peaks(distances: Floats, width: float, count: int, nearest: Floats) -> list[int]:
    """Of (candidates, points), those that win the most votes, one after another.

    A point counts for little near a direction already taken, or a tall peak's flanks would win.
    """
    votes, chosen = _votes(distances, width), []
    for _ in range(count):
        say = (nearest / (nearest + _FLANK)) ** 2
        chosen.append(int(np.argmax(votes @ say.astype(votes.dtype))))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    return chosen
