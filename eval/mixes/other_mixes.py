"""What it costs when the mix is not the sum of the stems, or not the encoder's copy."""

import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import soundfile

from ciss.arrays import Floats
from ciss.audio.folders.sound_files import is_sound
from ciss.errors import CissWarning
from ciss.parallel import thread_count
from eval.baselines import peers
from eval.curves.point_store import score
from eval.curves.systems import decode_ciss, encode_ciss
from eval.harness.markdown import markdown_table, number
from eval.harness.runner import errors_in_words, in_processes, jobs_option
from eval.harness.songs import Song, load_song, song_folders

RATE_KBPS = 16
_RISING_KBPS = (8, RATE_KBPS, 32, 64)
_PEER_KBPS = 64
_PEER = "opus-stems"
_LIMITER_DRIVE_DB = 6


@dataclass(frozen=True)
class Trial:
    case: str
    rate_kbps: float
    folder: Path
    producers_mix: Path | None


def exact_sum(song: Song, folder: Path) -> Path:
    return _write(song.mix, song, folder / "sum.wav")


def opus_128(song: Song, folder: Path) -> Path:
    peers.run_program("opusenc", "--bitrate", 128, exact_sum(song, folder), folder / "mix.opus")
    return folder / "mix.opus"


def limited(song: Song, folder: Path) -> Path:
    """Driven until its peak is 6 dB over full scale, into a look-ahead limiter."""
    drive = 10 ** (_LIMITER_DRIVE_DB / 20) / np.abs(song.mix).max()
    loud, mix = _write(song.mix * drive, song, folder / "loud.wav"), folder / "mix.wav"
    limiter = "alimiter=limit=0.97:attack=5:release=50:level=false"
    peers.run_program(*peers.FFMPEG, "-i", loud, "-af", limiter, "-c:a", "pcm_s16le", mix)
    return mix


def headless_mp3(song: Song, folder: Path) -> Path:
    """At 256 kbit/s, without the header that tells of the encoder's delay."""
    options = ("-c:a", "libmp3lame", "-b:a", "256k", "-write_xing", 0)
    peers.run_program(*peers.FFMPEG, "-i", exact_sum(song, folder), *options, folder / "mix.mp3")
    return folder / "mix.mp3"


def silence(song: Song, folder: Path) -> Path:
    return _write(np.zeros_like(song.mix), song, folder / "mix.wav")


def noise(song: Song, folder: Path) -> Path:
    sound = np.random.default_rng(0).normal(0, song.mix.std(), song.mix.shape)
    return _write(sound, song, folder / "mix.wav")


def backwards(song: Song, folder: Path) -> Path:
    """Music with the right spectrum that says nothing of the stems."""
    return _write(song.mix[::-1], song, folder / "mix.wav")


@dataclass(frozen=True)
class Case:
    label: str
    mix: Callable[[Song, Path], Path] | None  # None for the producers' own
    decoders_mix: Callable[[Song, Path], Path] | None = None  # where it is not the encoder's
    rates_kbps: tuple[float, ...] = (RATE_KBPS,)
    programs: tuple[str, ...] = ()


CASES = {
    "exact": Case("Exact sum", exact_sum, rates_kbps=_RISING_KBPS),
    "opus": Case("Opus at 128", opus_128, rates_kbps=_RISING_KBPS, programs=("opusenc",)),
    "limited": Case("Limited, louder", limited, rates_kbps=_RISING_KBPS, programs=("ffmpeg",)),
    "mp3": Case("MP3 at decode", exact_sum, headless_mp3, programs=("ffmpeg",)),
    "silence": Case("Silence", silence),
    "noise": Case("Noise", noise),
    "backwards": Case("Backwards", backwards),
    "producers": Case("Producers' mix", None),
    _PEER: Case("Stems by Opus at 64", None, programs=peers.OPUS_PROGRAMS),
}


def mean_sdr(trial: Trial) -> tuple[Trial, float]:
    song, case = load_song(trial.folder), CASES[trial.case]
    if trial.case == _PEER:
        return trial, score(song, peers.alone(peers.opus, song, _PEER_KBPS), ())["sdr"]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", CissWarning)  # that these mixes limit quality is the point
        mix = trial.producers_mix if case.mix is None else case.mix(song, Path(folder))
        data = encode_ciss(song, trial.rate_kbps, mix, tune="sdr")
        if case.decoders_mix is not None:
            mix = case.decoders_mix(song, Path(folder))
        return trial, score(song, decode_ciss(data, mix), ())["sdr"]


def tables(sdrs: dict[Trial, float], songs: Sequence[str]) -> str:
    found = {(each.case, each.rate_kbps, each.folder.name): sdr for each, sdr in sdrs.items()}
    cases = [name for name in CASES if any(each.case == name for each in sdrs)]

    def column(case: str, rate_kbps: float = RATE_KBPS) -> list[float]:
        values = [found.get((case, rate_kbps, song), np.nan) for song in songs]
        return [*values, float(np.mean(values))]

    by_song = markdown_table(
        ["Song", *(CASES[name].label for name in cases)],
        zip([*songs, "Mean"], *(map(number, column(name)) for name in cases), strict=True),
    )
    by_rate = markdown_table(
        ["Mix", *map(str, _RISING_KBPS)],
        [
            [CASES[name].label, *(number(column(name, rate)[-1]) for rate in _RISING_KBPS)]
            for name in cases
            if CASES[name].rates_kbps == _RISING_KBPS
        ],
    )
    return (
        f"## SDR in dB at {RATE_KBPS} kbit/s per stem, by mix\n\n{by_song}\n\n"
        f"## Mean SDR in dB, by kbit/s per stem\n\n{by_rate}"
    )


@click.command()
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("cases", type=click.Choice(list(CASES)), nargs=-1)
@click.option("--song", "chosen", multiple=True, metavar="NAME", help="Only this song; repeatable.")
@jobs_option
def main(corpus: Path, cases: Sequence[str], chosen: Sequence[str], jobs: int | None) -> None:
    """Code CORPUS/songs with --tune sdr against each kind of mix, and print Markdown tables.

    The producers' own mixes are CORPUS/mixes/SONG.flac, or any other type of sound file.
    """
    with errors_in_words():
        folders = song_folders(corpus / "songs")
        if unknown := set(chosen) - {folder.name for folder in folders}:
            raise click.BadParameter(f"no song is called {min(unknown)!r}", param_hint="--song")
        folders = [folder for folder in folders if not chosen or folder.name in chosen]
        own = {path.stem: path for path in corpus.glob("mixes/*") if is_sound(path)}
        trials = [
            Trial(name, rate, folder, own.get(folder.name))
            for name in filter(_is_installed, cases or CASES)
            for rate in CASES[name].rates_kbps
            for folder in folders
            if CASES[name].mix is not None or folder.name in own
        ]
        results = in_processes(mean_sdr, trials, thread_count(jobs))
        with click.progressbar(results, len(trials), "Trials", file=sys.stderr) as bar:
            sdrs = dict(bar)
        click.echo(tables(sdrs, [folder.name for folder in folders]))


def _is_installed(case: str) -> bool:
    missing = [program for program in CASES[case].programs if not shutil.which(program)]
    if missing:
        click.echo(f"Skipping {case}: {' and '.join(missing)} not found.", err=True)
    return not missing


def _write(sound: Floats, song: Song, path: Path) -> Path:
    soundfile.write(path, sound, song.rate_hz, "FLOAT")
    return path


if __name__ == "__main__":
    main()
