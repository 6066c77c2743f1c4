"""Which stems a mix contains."""

from collections.abc import Sequence

import numpy as np

from ciss.arrays import Complexes, Floats
from ciss.audio.matching.correlation import read_mono
from ciss.audio.track import Track

_CHUNKS = 64  # spread over the song
_FRAME_SECONDS = 0.046
_FRAMES_PER_CHUNK = 4
_BANDS = 8  # octaves, down from half the Nyquist frequency
_RIDGE = 1e-4  # stems may be copies of each other
_FAINT = 1e-6  # of the mean power

# A stem that is not in the mix agrees with it in some chunks and not in others. Its coherence, the
# squared sum of the chunks' products over their sum of squares, is then about 1 in each band.
_SURE_COHERENCE = 9.0
_LEAST_CHUNKS = 16  # in which a stem must sound, for a want of coherence to mean anything
# Gains, over that of the stem that the mix holds loudest.
_PLAIN_GAIN, _NO_GAIN = 0.2, 0.01
_TINY = 1e-30


def stems_in_mix(mix: Track, stems: Sequence[Track]) -> list[bool | None]:
    """For each stem, whether the mix, which is in step with it, holds it; None if unsure.

    It is a regression with a complex gain for each stem and band, so equalisers do no harm.
    """
    frame = 1 << round(np.log2(_FRAME_SECONDS * mix.rate_hz))
    size, length = _FRAMES_PER_CHUNK * frame, min(mix.length, max(stem.length for stem in stems))
    starts = np.linspace(0, length - size, min(_CHUNKS, length // size), dtype=int)
    if len(starts) < _LEAST_CHUNKS:
        return [None] * len(stems)
    grams = _grams([mix, *stems], starts.tolist(), frame)
    among, with_mix = grams[..., 1:, 1:], grams[..., 1:, 0]
    energies = np.einsum("cbss->cbs", among).real
    totals = energies.sum(axis=0)
    ridge = (_RIDGE * totals + _TINY)[..., None] * np.eye(len(stems))
    gains = np.linalg.solve(among.sum(axis=0) + ridge, with_mix.sum(axis=0)[..., None])[..., 0]

    # Each stem against what the others leave of the mix.
    products = with_mix - np.einsum("cbst,bt->cbs", among, gains) + energies * gains
    coherence = np.square(np.abs(products.sum(axis=0))) / (_squares(products) + _TINY)
    is_coherent = coherence.max(axis=0) > _SURE_COHERENCE
    sounds_often = (np.square(totals) / (_squares(energies) + _TINY)).max(axis=0) >= _LEAST_CHUNKS
    if not is_coherent.any():
        return [False if often else None for often in sounds_often]
    levels = np.sqrt((totals * np.square(np.abs(gains))).sum(axis=0) / (totals.sum(axis=0) + _TINY))
    levels /= levels[is_coherent].max()
    sounds = totals.sum(axis=0) > _FAINT * totals.sum()
    is_in = levels > np.where(is_coherent, _NO_GAIN, _PLAIN_GAIN)
    return [bool(found) if heard else None for found, heard in zip(is_in, sounds, strict=True)]


def _grams(tracks: Sequence[Track], starts: list[int], frame: int) -> Complexes:
    """Products of the tracks' spectra, (chunks, bands, tracks, tracks), loud bins held down."""
    window = np.hanning(frame).astype(np.float32)
    edges = [frame >> octave for octave in range(_BANDS + 2, 1, -1)]
    grams = np.zeros((len(starts), _BANDS, len(tracks), len(tracks)), complex)
    for chunk, start in zip(grams, starts, strict=True):
        sound = [read_mono(track, start, start + _FRAMES_PER_CHUNK * frame) for track in tracks]
        spectra = np.fft.rfft(np.reshape(sound, (len(tracks), -1, frame)) * window)
        power = np.square(np.abs(spectra), dtype=float).sum(axis=(0, 1))
        spectra = spectra / np.sqrt(power + _FAINT * power.mean() + _TINY)
        for gram, low, high in zip(chunk, edges, edges[1:], strict=False):
            band = spectra[..., max(low, 1) : high].reshape(len(tracks), -1)
            gram[:] = band.conj() @ band.T
    return grams


def _squares(by_chunk: Complexes | Floats) -> Floats:
    return np.asarray(np.square(np.abs(by_chunk)).sum(axis=0))
