"""Seeded rooms, mixtures and measures for the separation experiments.

Dry sources are (sources, samples), filters (sources, channels, taps), images
(sources, channels, samples) and a mix (channels, samples).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.signal
import soundfile

from ciss.arrays import Floats

RATE_HZ = 16000
_LEVEL = 0.05
_DISTORTION_TAPS = 512


@dataclass(frozen=True)
class Layout:
    """Two omnidirectional microphones in a shoebox, facing sources on an arc."""

    room_m: tuple[float, float, float] = (4.45, 3.55, 2.5)
    centre_m: tuple[float, float, float] = (2.1, 1.1, 1.4)
    spacing_m: float = 1.0
    distance_m: float = 1.2
    widest_degrees: int = 60
    closest_degrees: int = 15


@dataclass(frozen=True)
class Mixture:
    """Sources in a room. `t60_s` is measured on the filters, not taken from a formula."""

    dry: Floats
    filters: Floats
    images: Floats
    t60_s: float

    @property
    def mix(self) -> Floats:
        return np.asarray(self.images.sum(axis=0))


def read(path: Path, rate_hz: int = RATE_HZ) -> Floats:
    """A recording as (channels, samples) at `rate_hz`."""
    sound, native_hz = soundfile.read(path, always_2d=True)
    return np.asarray(scipy.signal.resample_poly(sound.T, rate_hz, native_hz, axis=-1))


def talkers(corpus: Path, count: int, seconds: float, seed: int) -> Floats:
    """Equally loud excerpts of `count` different talkers."""
    rng = np.random.default_rng(seed)
    length = round(seconds * RATE_HZ)
    recordings = [read(path)[0] for path in sorted((corpus / "speech").glob("*.flac"))]
    recordings = [speech for speech in recordings if len(speech) >= length]
    excerpts = []
    for index in rng.choice(len(recordings), count, replace=False):
        start = rng.integers(len(recordings[index]) - length + 1)
        excerpts.append(recordings[index][start : start + length])
    dry = np.array(excerpts)
    return np.asarray(dry * _LEVEL / dry.std(axis=1, keepdims=True))


def instruments(song: Path, seconds: float, most: int = 5) -> Floats:
    """The `most` loudest stems of a song's first `seconds`, in mono, keeping their balance."""
    length = round(seconds * RATE_HZ)
    dry = np.array([read(path).mean(axis=0)[:length] for path in sorted(song.glob("*.flac"))])
    dry = dry[dry.any(axis=1)]  # silence has no SDR
    dry = dry[np.sort(np.argsort(-dry.std(axis=1))[:most])]
    return np.asarray(dry * _LEVEL / dry.std())


def panned(dry: Floats, seed: int) -> Mixture:
    """An instantaneous stereo mixture, the sources spread from left to right in seeded order."""
    rng = np.random.default_rng(seed)
    places = rng.permutation(len(dry)) + rng.uniform(0.3, 0.7, len(dry))
    angles = places / len(dry) * np.pi / 2
    filters = np.stack([np.cos(angles), np.sin(angles)], axis=1)[..., None]
    return Mixture(dry, filters, filters * dry[:, None], 0.0)


def reverberant(dry: Floats, t60_s: float, seed: int, layout: Layout | None = None) -> Mixture:
    """A stereo recording of `dry`, cut to its length, in a room whose decay measures `t60_s`."""
    filters = room_filters(len(dry), t60_s, seed, layout or Layout())
    return Mixture(dry, filters, convolve(dry, filters), measure_t60(filters))


def convolve(dry: Floats, filters: Floats) -> Floats:
    """The images of `dry`, cut to its length."""
    images = scipy.signal.fftconvolve(dry[:, None], filters, axes=-1)
    return np.asarray(images[..., : dry.shape[-1]])


def room_filters(sources: int, t60_s: float, seed: int, layout: Layout) -> Floats:
    """Image-method responses of mean energy one, from seeded directions."""
    directions = _directions(sources, layout, np.random.default_rng(seed))
    # A shoebox rings longer than Eyring's formula says, so correct the walls by measurement.
    nominal_s = t60_s / 1.5
    for _ in range(2):
        nominal_s *= t60_s / measure_t60(_simulate(directions[:1], nominal_s, t60_s, layout))
    filters = _simulate(directions, nominal_s, t60_s, layout)
    return np.asarray(filters / np.sqrt(np.mean(np.sum(filters**2, axis=-1))))


def measure_t60(filters: Floats) -> float:
    """Schroeder's decay from -5 to -35 dB, extended to 60 dB; the mean over the responses."""
    from pyroomacoustics.experimental import measure_rt60

    responses = filters.reshape(-1, filters.shape[-1])
    return float(np.mean([measure_rt60(response, RATE_HZ, decay_db=30) for response in responses]))


def image_sdr(reference: Floats, estimate: Floats) -> float:
    """BSS Eval's SDR for images (Vincent et al. 2012), in dB: any difference counts as error."""
    return float(10 * np.log10(np.sum(reference**2) / np.sum((reference - estimate) ** 2)))


def source_sdr(reference: Floats, estimate: Floats) -> float:
    """BSS Eval's SDR for mono sources (Vincent et al. 2006), which forgives a 512-tap filter."""
    reference, estimate = reference.astype(float), estimate.astype(float)
    padded = np.pad([reference, estimate], ((0, 0), (0, _DISTORTION_TAPS - 1)))
    auto, cross = (scipy.signal.correlate(signal, reference, "valid") for signal in padded)
    explained = cross @ scipy.linalg.solve_toeplitz(auto, cross)
    return float(10 * np.log10(explained / (estimate @ estimate - explained)))


def best_sdrs(
    references: Floats,
    estimates: Floats | Sequence[Floats],
    measure: Callable[[Floats, Floats], float] = image_sdr,
) -> Floats:
    """Each reference's SDR, with the estimates in the order that gives the best mean."""
    table = np.array([[measure(true, guess) for guess in estimates] for true in references])
    return np.asarray(table[scipy.optimize.linear_sum_assignment(table, maximize=True)])


def _directions(sources: int, layout: Layout, rng: np.random.Generator) -> Floats:
    """Azimuths in radians, on a grid of 5 degrees."""
    slack = 2 * layout.widest_degrees - (sources - 1) * layout.closest_degrees
    offsets = np.sort(rng.integers(slack // 5 + 1, size=sources)) * 5
    degrees = offsets + np.arange(sources) * layout.closest_degrees - layout.widest_degrees
    return np.asarray(np.radians(rng.permutation(degrees)))


def _simulate(directions: Floats, nominal_s: float, duration_s: float, layout: Layout) -> Floats:
    """The first `duration_s` after the direct sound, with walls for an Eyring time `nominal_s`."""
    import pyroomacoustics

    size, centre = np.array(layout.room_m), np.array(layout.centre_m)
    speed = pyroomacoustics.constants.get("c")
    free_path_m = 2 / np.sum(1 / size)
    absorption = 1 - 10 ** (-6 * free_path_m / (speed * nominal_s))
    # Enough reflections to lose 80 dB.
    order = int(np.ceil(8 / 6 * speed * nominal_s / free_path_m)) + 3
    walls = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(size, fs=RATE_HZ, materials=walls, max_order=order)
    half = np.array([layout.spacing_m / 2, 0, 0])
    room.add_microphone_array(np.stack([centre - half, centre + half], axis=1))
    for angle in directions:
        room.add_source(centre + layout.distance_m * np.array([np.sin(angle), np.cos(angle), 0]))
    room.compute_rir()
    taps = round((duration_s + layout.distance_m / speed) * RATE_HZ)
    by_microphone = [[np.pad(response, (0, taps))[:taps] for response in row] for row in room.rir]
    return np.array(by_microphone, dtype=float).swapaxes(0, 1)
