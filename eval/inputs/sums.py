"""Whether bounces and submixes are told from stems: python -m eval.inputs.sums CORPUS

Each song's folder gets one more file, of each kind in turn. Wrong verdicts are listed.
"""

import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soundfile
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import butter, fftconvolve, lfilter, resample_poly

from ciss.arrays import Floats
from ciss.audio.folders.gathering import gather_song

MIX, LEFT_OUT, STEM = "mix", "left out", "stem"
SECONDS = 12

Case = tuple[str, str, str, Floats, int]  # kind, right verdict, file name, sound, rate


def mastered(sound: Floats, rate_hz: int) -> Floats:
    """A treble shelf, a high-pass filter, and 10 dB of limiting."""
    sound = sound + 0.6 * lfilter(*butter(1, 4000, "high", fs=rate_hz), sound, axis=0)
    sound = lfilter(*butter(2, 30, "high", fs=rate_hz), sound, axis=0)
    sound *= 3.2 / np.abs(sound).max()
    peaks = maximum_filter1d(np.maximum(np.abs(sound).max(axis=1), 1), rate_hz // 50)
    return np.asarray(0.9 * sound * uniform_filter1d(1 / peaks, rate_hz // 100)[:, None])


def late(sound: Floats, samples: int) -> Floats:
    return np.pad(sound, [(samples, 0), (0, 0)])


def in_room(sound: Floats, rate_hz: int, direct: float) -> Floats:
    decay = np.exp(-np.arange(rate_hz // 2) / (0.08 * rate_hz))[:, None]
    response = np.random.default_rng(0).standard_normal((len(decay), 2)) * decay
    response /= np.linalg.norm(response, axis=0)
    response[0] += direct
    return np.asarray(fftconvolve(sound, late(response, rate_hz // 100), axes=0)[: len(sound)])


def cases(stems: list[Floats], stranger: Floats, rate: int) -> Iterator[Case]:
    """`stems` are stereo, loudest first. `stranger` is as loud, and from another song."""
    total, pair, length = np.sum(stems, axis=0), stems[0] + stems[2], len(stems[0])
    rest, master = total - stems[1], mastered(total, rate)
    pans = np.linspace(0.2, 0.8, len(stems))
    panned = np.sum([s * [p, 1 - p] for s, p in zip(stems, pans, strict=True)], axis=0)
    clip = slice(length // 3, 2 * length // 3)
    fades = np.minimum(4 * np.hanning(clip.stop - clip.start), 1)[:, None]
    sums: dict[str, tuple[str, str, Floats]] = {
        "bounce": (MIX, "Title.wav", total),
        "bounce, rebalanced": (MIX, "Title.wav", panned),
        "bounce, in mono": (MIX, "Title.wav", total.mean(axis=1)),
        "bounce, mastered": (MIX, "Title.wav", master),
        "bounce, mastered, MP3": (MIX, "Title.mp3", master),
        "bounce, 64 samples late": (MIX, "Title.wav", late(master, 64)[:length]),
        "bounce, with a count-in": (MIX, "Title.wav", late(master, 2 * rate + 7)),
        "instrumental": (LEFT_OUT, "Title 2.wav", rest),
        "instrumental, mastered, Ogg": (LEFT_OUT, "Instrumental.ogg", mastered(rest, rate)),
        "bus of two": (LEFT_OUT, "Group 1.wav", pair),
        "bus of two, limited": (LEFT_OUT, "Bus 1.wav", mastered(pair, rate)),
        "preview": (LEFT_OUT, "clip.wav", total[clip]),
        "preview, mastered, faded, Ogg": (LEFT_OUT, "preview.ogg", master[clip] * fades),
        "equal stem": (STEM, "twin.wav", stems[0]),
        "doubled part": (STEM, "twin.wav", 0.7 * late(stems[1], rate // 50)[:length]),
        "the same part, limited": (STEM, "twin.wav", mastered(stems[0], rate)),
        "reverb return": (STEM, "return.wav", in_room(total, rate, 0)),
        "room microphone": (STEM, "room.wav", in_room(total, rate, 0.7)),
        "a part with bleed at -12 dB": (STEM, "spot.wav", stranger + 0.25 * total),
        "two stems and a part of its own": (STEM, "layer.wav", pair + stranger),
    }
    for kind, (verdict, name, sound) in sums.items():
        yield kind, verdict, name, sound, rate
    yield "bounce, at half the rate", MIX, "Title.wav", resample_poly(master, 1, 2), rate // 2


def verdict_on(path: Path) -> tuple[str, str]:
    """What the file was taken as, and what was said. Losing a true stem is wrong in any case."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        song = gather_song(path.parent, threads=1)
    said = "; ".join([*song.notes, *(str(each.message) for each in caught)])
    if set(path.parent.iterdir()) - {path, *(stem.path for stem in song.stems)}:
        return "the cause of a lost stem", said
    if song.mix:
        return MIX, said
    return STEM if any(stem.path == path for stem in song.stems) else LEFT_OUT, said


def judge_song(song: Path, stranger_song: Path, folder: Path, record: Callable[..., None]) -> None:
    def stereo_stems(path: Path) -> list[Floats]:
        tracks = gather_song(path).stems
        sounds = [each.read(0, length) * np.ones(2) for each in tracks]
        return sorted(sounds, key=lambda sound: -sound.std())

    first = gather_song(song).stems[0]
    rate_hz, length = first.rate_hz, min(first.length, SECONDS * first.rate_hz)
    stems, stranger = stereo_stems(song), stereo_stems(stranger_song)[0]
    for number, stem in enumerate(stems):
        soundfile.write(folder / f"{number}.wav", stem, rate_hz, "FLOAT")
    stranger *= stems[0].std() / stranger.std()
    for kind, right, name, sound, own_rate_hz in cases(stems, stranger, rate_hz):
        subtype = "FLOAT" if name.endswith(".wav") else None
        with soundfile.SoundFile(folder / name, "w", own_rate_hz, sound[0].size, subtype) as file:
            for block in np.array_split(sound, 16):  # libsndfile's Vorbis fails on long ones
                file.write(block)
        record(song.name, kind, right, *verdict_on(folder / name))
        (folder / name).unlink()


def main(corpus: Path) -> None:
    tried, passed = Counter[str](), Counter[str]()

    def record(song: str, kind: str, right: str, found: str, said: str) -> None:
        tried[f"{kind} ({right})"] += 1
        passed[f"{kind} ({right})"] += found == right
        if found != right:
            print(f"{song}: {kind}: taken as {found}. {said}")

    songs = sorted((corpus / "songs").iterdir())
    for song, stranger in zip(songs, songs[3:] + songs[:3], strict=True):
        with tempfile.TemporaryDirectory() as folder:
            judge_song(song, stranger, Path(folder), record)
        for mix in (corpus / "mixes").glob(f"{song.name}.flac"):
            with tempfile.TemporaryDirectory() as folder:
                for path in song.iterdir():
                    Path(folder, path.name).write_bytes(path.read_bytes())
                Path(folder, "Title.flac").write_bytes(mix.read_bytes())
                record(
                    song.name, "the producer's mix", MIX, *verdict_on(Path(folder, "Title.flac"))
                )
    for kind, count in tried.items():
        print(f"{passed[kind]} of {count}  {kind}")
    print(f"{passed.total()} of {tried.total()} in all")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
