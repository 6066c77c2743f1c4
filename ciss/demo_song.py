"""A 16-second song for drums, bass, keys and voice, synthesised so that no recording is needed."""

from functools import cache

import numpy as np

from ciss.arrays import Complexes, Floats

RATE_HZ = 44_100
_BEAT = RATE_HZ // 2  # samples, at 120 beats a minute
_LENGTH = 32 * _BEAT
_ROOM_FFT_SIZE = 3 << 18  # holds the song and the room's tail

# Pitches are MIDI note numbers. (first beat, beats, bass note, voicing): C G Am F, C G F G, C.
_CHORDS = (
    (0, 4, 36, (55, 60, 62, 64)),
    (4, 4, 31, (55, 59, 62, 67)),
    (8, 4, 33, (55, 60, 64, 69)),
    (12, 4, 29, (57, 60, 64, 65)),
    (16, 4, 36, (55, 60, 64, 67)),
    (20, 4, 31, (55, 59, 62, 67)),
    (24, 2, 29, (57, 60, 65, 69)),
    (26, 2, 31, (59, 62, 65, 67)),
)
_LAST_BEAT, _LAST_ROOT, _LAST_VOICING = 28, 36, (55, 60, 64, 67, 74)

# Phrases, each sung in one breath: its first beat, then (pitch, beats, vowel) for every note.
# fmt: off
_MELODY = (
    (3, ((64, 0.5, "u"), (67, 0.5, "o"), (71, 1, "a"), (69, 0.5, "a"), (67, 1.25, "o"))),
    (7, ((67, 0.5, "e"), (71, 0.5, "i"), (72, 1, "a"), (71, 0.5, "a"), (69, 1, "e"),
         (64, 1, "o"), (67, 0.5, "o"), (69, 2, "u"))),
    (15, ((67, 0.5, "o"), (69, 0.5, "e"), (72, 1, "a"), (74, 0.5, "e"), (76, 1.5, "a"),
          (74, 0.5, "o"), (72, 0.5, "o"), (74, 1.5, "e"), (71, 0.5, "i"), (67, 1, "u"))),
    (23.5, ((67, 0.5, "u"), (69, 1, "o"), (72, 1, "a"), (74, 1, "e"), (71, 1, "o"),
            (72, 2.5, "a"))),
)
# fmt: on
_FORMANTS_HZ = {
    "a": (850, 1250, 2900, 3900),
    "e": (520, 2000, 2800, 3900),
    "i": (380, 2450, 3100, 4100),
    "o": (500, 880, 2800, 3800),
    "u": (380, 750, 2700, 3700),
}


def demo_song() -> dict[str, Floats]:
    """The four stems by name, each float32 (samples, 2) at `RATE_HZ`. Their sum does not clip."""
    random = np.random.default_rng(2013)
    room = _room(random)
    stems = {
        "drums": _scaled(_reverberated(_drums(random), room, wet=0.10), rms=0.060),
        "bass": _scaled(_bass(), rms=0.075),
        "keys": _scaled(_reverberated(_keys(), room, wet=0.25), rms=0.050),
        "vocals": _scaled(_reverberated(_voice(random), room, wet=0.30), rms=0.070),
    }
    fade_out = np.minimum(1, np.linspace(_LENGTH / _BEAT, 0, _LENGTH, dtype=np.float32))
    return {name: np.ascontiguousarray((stem * fade_out).T) for name, stem in stems.items()}


def _drums(random: np.random.Generator) -> Floats:
    time = _seconds(1)

    @cache
    def band(low_hz: float, high_hz: float) -> Floats:
        return _noise(random, 5 * _BEAT, low_hz, high_hz)

    def hiss(low_hz: float, high_hz: float, decay_s: float, beats: float = 1) -> Floats:
        time = _seconds(beats)
        start = random.integers(5 * _BEAT - len(time))  # no two strokes are alike
        return np.asarray(band(low_hz, high_hz)[start:][: len(time)] * np.exp(-time / decay_s))

    def skin(hz: float, bend: float, decay_s: float) -> Floats:
        cycles = hz * (time + bend * 0.025 * (1 - np.exp(-time / 0.025)))
        return np.asarray(np.sin(2 * np.pi * cycles) * np.exp(-time / decay_s))

    kick = skin(52, 2.0, 0.11) + 0.08 * hiss(1500, 5000, 0.005)
    snare = 0.45 * skin(185, 0.4, 0.05) + 0.2 * hiss(1200, 9000, 0.07)
    track = _silence()
    for eighth in range(2 * _LAST_BEAT):
        decay_s = 0.12 if eighth % 16 == 15 else 0.025
        level = 0.04 if eighth % 2 else 0.07
        _add(track, eighth / 2, level * hiss(7000, 15000, decay_s), pan=0.4)
    for bar in range(4, _LAST_BEAT, 4):
        for beat in (0, 1.5, 2):
            _add(track, bar + beat, kick)
        for beat in (1, 3):
            _add(track, bar + beat, snare, pan=-0.1)
    for beat in (3, 15, 27):
        for step, hz in enumerate((165, 130, 98), start=1):
            _add(track, beat + step / 4, 0.5 * skin(hz, 0.6, 0.1), pan=1 - step / 2)
    for beat in (4, 16, _LAST_BEAT):
        _add(track, beat, 0.08 * hiss(3500, 13000, 0.5, beats=4), pan=-0.5)
    _add(track, _LAST_BEAT, kick)
    return track


def _bass() -> Floats:
    @cache
    def note(pitch: int, beats: float) -> Floats:
        time = _seconds(beats)
        harmonics = np.arange(1, 13, dtype=np.float32)[:, None]
        partials = np.sin(2 * np.pi * _hz(pitch) * harmonics * time) / harmonics**1.2
        pluck: Floats = (partials * np.exp(-time * (0.6 + harmonics))).sum(axis=0)
        return pluck * _gate(len(time), attack_s=0.004)

    # (beat, beats, semitones above the root)
    figure = ((0, 1.25, 0), (1.5, 0.4, 0), (2, 0.9, 0), (3, 0.45, 7), (3.5, 0.45, 12))
    track = _silence()
    for first, length, root, _ in _CHORDS[1:]:
        for beat, beats, interval in figure:
            if beat < length:
                _add(track, first + beat, note(root + interval, beats))
    _add(track, _LAST_BEAT, note(_LAST_ROOT, 3.5))
    return track


def _keys() -> Floats:
    @cache
    def note(pitch: int, beats: float) -> Floats:
        """An electric piano, by frequency modulation that mellows as the note dies."""
        time = _seconds(beats)
        phase = 2 * np.pi * _hz(pitch) * time
        body = np.sin(phase + 1.8 * np.exp(-2.5 * time) * np.sin(phase))
        tine = 0.12 * np.exp(-14 * time) * np.sin(7 * phase)
        tone: Floats = (body + tine) * np.exp(-1.4 * time) * _gate(len(time), attack_s=0.002)
        return tone

    track = _silence()

    def strike(beat: float, beats: float, voicing: tuple[int, ...], level: float) -> None:
        for finger, pitch in enumerate(voicing):
            _add(track, beat + 0.015 * finger, level * note(pitch, beats), pan=(pitch - 64) / 12)

    for first, length, _, voicing in _CHORDS:
        for beat, beats, level in ((0, 1.4, 1.0), (1.5, 0.45, 0.7), (2.5, 1.4, 0.85)):
            if beat < length:
                strike(first + beat, beats, voicing, level)
    strike(_LAST_BEAT, 3.8, _LAST_VOICING, 1.0)
    return track


def _voice(random: np.random.Generator) -> Floats:
    track = _silence()
    for first, notes in _MELODY:
        lengths = [round(beats * _BEAT) for _, beats, _ in notes]
        age = np.concatenate([np.arange(length) for length in lengths]) / RATE_HZ
        glide = _smoothed(np.repeat([pitch for pitch, _, _ in notes], lengths), 0.07)
        depth = _smoothed(np.clip(age - 0.2, 0, 0.35), 0.07)  # vibrato grows on held notes
        vibrato = depth * np.sin(2 * np.pi * 5.5 * np.arange(len(age)) / RATE_HZ)
        cycles = np.cumsum(440 * np.exp2((glide + vibrato - 69) / 12)) / RATE_HZ
        phase = (2 * np.pi * (cycles % 1)).astype(np.float32)

        # Each harmonic's level holds through a note and slides into the next, every 64 samples.
        harmonics = np.arange(1, 19)
        levels = np.array([_vowel(vowel, _hz(pitch) * harmonics) for pitch, _, vowel in notes])
        ends = np.cumsum(lengths)
        knots = np.column_stack([ends - lengths + 1500, ends - 1500]).ravel()
        phrase = 0.012 * _noise(random, len(age), 1500, 8000)  # breath
        for harmonic, level in enumerate(levels.T, start=1):
            slide = np.interp(np.arange(0, len(age), 64), knots, level.repeat(2))
            phrase += slide.astype(np.float32).repeat(64)[: len(age)] * np.sin(harmonic * phase)

        syllables = _smoothed(np.where(age < 0.04, 0.35, 0.75 + 0.25 * np.exp(-age)), 0.04)
        _add(track, first, phrase * syllables * _gate(len(age), attack_s=0.04, release_s=0.15))
    return track


def _vowel(vowel: str, harmonics_hz: Floats) -> Floats:
    """The level of each harmonic: a falling glottal spectrum through four resonances."""
    formants = np.array(_FORMANTS_HZ[vowel])[:, None]
    widths, peaks = np.array([[110, 130, 170, 220], [1.0, 0.8, 0.5, 0.3]])[:, :, None]
    resonance = (peaks / (1 + ((harmonics_hz - formants) / widths) ** 2)).sum(axis=0)
    levels: Floats = (0.04 + resonance) / harmonics_hz**0.8
    return levels / np.linalg.norm(levels)


def _room(random: np.random.Generator) -> Complexes:
    """The spectrum of an impulse response of unit energy for each channel: (2, bins)."""
    time = _seconds(2)
    tails = np.stack([_noise(random, len(time), 250, 6000) for _ in range(2)])
    tails *= np.exp(-time / 0.2) * (time > 0.02)
    return np.fft.rfft(tails / np.linalg.norm(tails, axis=1, keepdims=True), _ROOM_FFT_SIZE)


def _reverberated(track: Floats, room: Complexes, *, wet: float) -> Floats:
    echoes = np.fft.irfft(np.fft.rfft(track.mean(axis=0), _ROOM_FFT_SIZE) * room)
    return track + wet * echoes[:, :_LENGTH]


def _noise(random: np.random.Generator, length: int, low_hz: float, high_hz: float) -> Floats:
    """Noise of unit power in a band with soft edges."""
    size = 1 << length.bit_length()
    hz = np.linspace(1, RATE_HZ / 2, size // 2 + 1, dtype=np.float32)
    response = 1 / (1 + (low_hz / hz) ** 4 + (hz / high_hz) ** 6)
    white = random.standard_normal(size, dtype=np.float32)
    return _scaled(np.fft.irfft(np.fft.rfft(white) * response)[:length], rms=1)


def _add(track: Floats, beat: float, sound: Floats, *, pan: float = 0) -> None:
    start = round(beat * _BEAT)
    angle = (pan + 1) * np.pi / 4
    gains = np.array([[np.cos(angle)], [np.sin(angle)]], dtype=np.float32)
    track[:, start : start + len(sound)] += gains * sound


def _gate(length: int, *, attack_s: float, release_s: float = 0.03) -> Floats:
    time = np.arange(length, dtype=np.float32) / RATE_HZ
    gate: Floats = np.minimum(1, np.minimum(time / attack_s, time[::-1] / release_s))
    return gate


def _smoothed(curve: Floats, seconds: float) -> Floats:
    """A moving average."""
    half = round(seconds * RATE_HZ / 2)
    total = np.cumsum(np.pad(curve, half, mode="edge"), dtype=np.float64)
    return (total[2 * half :] - total[: -2 * half]) / (2 * half)


def _scaled(sound: Floats, *, rms: float) -> Floats:
    return sound * (rms / float(np.sqrt(np.mean(sound**2))))


def _silence() -> Floats:
    return np.zeros((2, _LENGTH), dtype=np.float32)


def _seconds(beats: float) -> Floats:
    return np.arange(round(beats * _BEAT), dtype=np.float32) / RATE_HZ


def _hz(pitch: int) -> float:
    return 440 * 2 ** ((pitch - 69) / 12)
