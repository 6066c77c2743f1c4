"""The restoration experiments of Bilen, Ozerov and Pérez (2018), sections IV-A to IV-C.

    python -m eval.separation.restoration CORPUS [declip | joint | sampling]...

CORPUS holds `songs`, a folder of stems for each song, and `speech`. All sound is taken in mono at
16 kHz. The tables are printed as Markdown.
"""

import argparse
import shutil
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator

from ciss import restore
from ciss.arrays import Bools, Floats
from eval.harness.markdown import markdown_table, number
from eval.harness.measures import mean_sdr_db, sdr_db
from eval.harness.songs import song_folders
from eval.separation.rooms import RATE_HZ, read

CLIP_SECONDS = 4
LEVELS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
TARGET_LEVEL = 0.3
CONSTRAINTS = ("unconstrained", "ignored", "signal", "pinned", "covariance")
JOINT_SECONDS = 6
JOINT_LEVELS = (0.2, 0.5, 0.8)
JOINT_PARTS = {"bass": ("bass",), "drums": ("drum",), "vocals": ("singer", "vocals")}
JOINT_SONGS = 5
SAMPLING_SONG = "mdb_reggae"
KEPT_PERCENTS = (2, 4, 8, 16, 32)
COMPONENTS = (2, 8, 24, 32, 48, 72)


def declipping(corpus: Path, levels: Sequence[float]) -> None:
    """IV-A: the gain in SNR on the clipped samples, with the levels found by the declipper."""
    kinds = {
        "Music": {song.name: _mix(song) for song in song_folders(corpus / "songs")},
        "Speech": {path.stem: _clip(_mono(path)) for path in sorted(corpus.glob("speech/*"))},
    }
    methods: dict[str, Callable[[Floats], Floats]] = {
        name: lambda clipped, name=name: _declip(clipped, constraint=name) for name in CONSTRAINTS
    }
    if shutil.which("ffmpeg"):
        methods["ffmpeg adeclip"] = _adeclip
    else:
        print("adeclip is skipped: ffmpeg is not installed.\n")
    for kind, clips in kinds.items():
        # (methods, levels, clips, gain and CPU seconds)
        trials = np.array(
            [
                [[_trial(method, clip, level) for clip in clips.values()] for level in levels]
                for method in methods.values()
            ]
        )
        gains = trials[..., 0]
        rows = [
            [name, *map(number, row.mean(axis=1))] for name, row in zip(methods, gains, strict=True)
        ]
        _print([f"{kind}, gain in dB", *map(str, levels)], rows)
        if kind == "Music" and TARGET_LEVEL in levels:
            at_target = trials[:, levels.index(TARGET_LEVEL)]
            seconds = at_target[CONSTRAINTS.index("covariance"), :, 1]
            columns = zip(clips, at_target[..., 0].T, seconds, strict=True)
            rows = [[name, *map(number, gain), number(cpu)] for name, gain, cpu in columns]
            _print([f"At {TARGET_LEVEL}", *methods, "CPU seconds of covariance"], rows)


def joint(corpus: Path, levels: Sequence[float]) -> None:
    """IV-B: bass, drums and vocals, each silenced for its own quarter of the time."""
    quarter = JOINT_SECONDS / 4
    silences = {name: [(i * quarter, (i + 1) * quarter)] for i, name in enumerate(JOINT_PARTS)}
    trios = [trio for song in song_folders(corpus / "songs") if (trio := _trio(song, silences))]
    unclipped = (-np.inf, np.inf)

    def separate(mix: Floats, levels: tuple[float, float] | None) -> list[Floats]:
        sources = restore.declip_and_separate(mix, silences, rate_hz=RATE_HZ, levels=levels)
        return [source[:, 0] for source in sources.values()]

    methods: dict[str, Callable[[Floats], list[Floats]]] = {
        "Separation alone": lambda clipped: separate(clipped, unclipped),
        "One after the other": lambda clipped: separate(_declip(clipped, components=15), unclipped),
        "Joint": lambda clipped: separate(clipped, None),
    }
    rows = []
    for name, method in methods.items():
        cells = []
        for level in levels:
            scores = []
            for stems in trios[:JOINT_SONGS]:
                mix = np.sum(stems, axis=0)
                sources = method(mix.clip(-level, level))
                restored = _snr_db(mix, np.sum(sources, axis=0), np.abs(mix) >= level)
                scores.append((restored, mean_sdr_db(stems, sources)))
            cells.append(" / ".join(map(number, np.mean(scores, axis=0))))
        rows.append([name, *cells])
    _print(["Clipped samples' SNR / sources' SDR, dB", *map(str, levels)], rows)


def sampling(corpus: Path) -> None:
    """IV-C: the SNR on the missing samples of a clip of which only a random few are kept."""
    clip = _mix(corpus / "songs" / SAMPLING_SONG)
    times = np.arange(len(clip))
    rows = []
    for percent in KEPT_PERCENTS:
        missing = np.random.default_rng(percent).random(len(clip)) >= percent / 100
        kept = times[~missing]
        estimates = [PchipInterpolator(kept, clip[kept])(times.clip(kept[0], kept[-1]))]
        estimates += [
            restore.inpaint(clip * ~missing, rate_hz=RATE_HZ, mask=missing, components=count)[:, 0]
            for count in COMPONENTS
        ]
        rows.append([f"{percent}%", *(number(_snr_db(clip, each, missing)) for each in estimates)])
    _print(["Kept", "Cubic", *(f"K = {count}" for count in COMPONENTS)], rows)


def _trial(method: Callable[[Floats], Floats], clip: Floats, level: float) -> tuple[float, float]:
    clipped, lost = clip.clip(-level, level), np.abs(clip) >= level
    start = time.process_time()
    restored = method(clipped)
    seconds = time.process_time() - start
    return _snr_db(clip, restored, lost) - _snr_db(clip, clipped, lost), seconds


def _snr_db(original: Floats, estimate: Floats, lost: Bools) -> float:
    """Equation 32."""
    return sdr_db(original[lost], estimate[lost])


def _declip(clipped: Floats, **options: object) -> Floats:
    return restore.declip(clipped, rate_hz=RATE_HZ, **options)[:, 0]


def _adeclip(clipped: Floats) -> Floats:
    command = f"ffmpeg -v error -f f32le -ar {RATE_HZ} -ac 1 -i - -af adeclip -f f32le -".split()
    done = subprocess.run(
        command, input=clipped.astype("<f4").tobytes(), capture_output=True, check=True
    )
    return np.frombuffer(done.stdout, "<f4")[: len(clipped)]


def _mono(path: Path) -> Floats:
    return read(path).mean(axis=0)


def _mix(song: Path) -> Floats:
    return _clip(np.sum([_mono(path) for path in sorted(song.iterdir())], axis=0))


def _clip(signal: Floats) -> Floats:
    clip = signal[: CLIP_SECONDS * RATE_HZ]
    return (clip / np.abs(clip).max()).astype(np.float32)


def _trio(song: Path, silences: dict[str, list[tuple[float, float]]]) -> list[Floats]:
    """The middle of the three parts, with a mix that peaks at 1. Empty if the song lacks one."""
    stems = []
    for name, words in JOINT_PARTS.items():
        paths = [path for path in sorted(song.iterdir()) if any(w in path.stem for w in words)]
        if not paths:
            return []
        stem = _mono(paths[0])
        stem = stem[max(len(stem) - JOINT_SECONDS * RATE_HZ, 0) // 2 :][: JOINT_SECONDS * RATE_HZ]
        for start, stop in silences[name]:
            stem[round(start * RATE_HZ) : round(stop * RATE_HZ)] = 0
        stems.append(stem)
    peak = np.abs(np.sum(stems, axis=0)).max()
    return [(stem / peak).astype(np.float32) for stem in stems]


def _print(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(markdown_table(header, rows), end="\n\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("corpus", type=Path)
    parser.add_argument("experiments", nargs="*", help="declip, joint, sampling (default: all)")
    parser.add_argument("--levels", type=float, nargs="+", help="in place of the paper's")
    arguments = parser.parse_args()
    experiments = {
        "declip": lambda: declipping(arguments.corpus, arguments.levels or LEVELS),
        "joint": lambda: joint(arguments.corpus, arguments.levels or JOINT_LEVELS),
        "sampling": lambda: sampling(arguments.corpus),
    }
    if unknown := set(arguments.experiments) - set(experiments):
        parser.error(f"no such experiment: {', '.join(sorted(unknown))}")
    for name in arguments.experiments or experiments:
        experiments[name]()


if __name__ == "__main__":
    main()
