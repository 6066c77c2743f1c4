"""Noise ahead of the attacks of drums: beside tonal stems, alone, and with a useless mix."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from ciss.arrays import Floats, Ints
from ciss.encoder.options import DEFAULT_EFFORT
from ciss.errors import CissError, CissWarning
from eval.curves.systems import decode_ciss, encode_ciss
from eval.harness.markdown import markdown_table
from eval.harness.runner import errors_in_words
from eval.harness.songs import Song, load_song

_ATTACK_S = 0.005
_AHEAD_S = (0.030, 0.005)  # before an attack: the last 5 ms are hidden by backward masking
_LEAST_RISE = 100.0  # of an attack's power over what is ahead of it
_FAINTEST_ATTACK = 0.01  # of the loudest one's power
_SYNTHETIC_RATE_HZ = 44_100
_PLOTTED_S = 1.0


class Case(NamedTuple):
    name: str
    song: Song  # the drums are its first stem
    mix: Floats


def hits_among_tones(seconds: float = 4.0, rate_hz: int = _SYNTHETIC_RATE_HZ) -> Song:
    """Dry drum hits with silence between them, and five held chords that ask for long blocks."""
    rng, time_s = np.random.default_rng(0), np.arange(round(seconds * rate_hz)) / rate_hz
    drums = np.zeros(len(time_s))
    for start_s in np.arange(0.2, seconds - 0.2, 0.317):
        since_s = np.maximum(time_s - start_s, 0)
        skin = np.sin(2 * np.pi * rng.uniform(60, 220) * since_s) + rng.normal(0, 0.5, len(drums))
        drums += 0.2 * (time_s >= start_s) * np.exp(-since_s / 0.02) * skin
    partials = np.arange(1, 21)[:, None]
    chords = [
        sum(
            (
                np.sin(2 * np.pi * (pitch_hz * partials * time_s + rng.random(partials.shape)))
                / partials
            ).sum(axis=0, where=pitch_hz * partials < rate_hz / 2)
            for pitch_hz in 55 * 2 ** rng.uniform(0, 3.5, 3)
        )
        for _ in range(5)
    ]
    stems = np.vstack([drums, 0.03 * np.array(chords)]).astype(np.float32)
    return Song("synthetic", rate_hz, stems[:, :, None])


def cases(song: Song) -> Iterator[Case]:
    yield Case("With the other stems", song, song.mix)
    yield Case("The same, with a silent mix", song, 0 * song.mix)
    alone = Song(song.name, song.rate_hz, song.stems[:1])
    yield Case("Alone, against the whole mix", alone, song.mix)
    yield Case("Alone, with a silent mix", alone, 0 * song.mix)


def pre_echo_db(drums: Floats, decoded: Floats, rate_hz: int) -> Floats:
    """(attacks,): the error's power ahead of each, over its own. Both are (samples, channels)."""
    attacks = _find_attacks(drums, rate_hz)
    ahead = _window_powers(decoded - drums, attacks, -_AHEAD_S[0], -_AHEAD_S[1], rate_hz)
    ratios = ahead / _window_powers(drums, attacks, 0, _ATTACK_S, rate_hz)
    return np.asarray(10 * np.log10(ratios + 1e-12))


def _find_attacks(drums: Floats, rate_hz: int) -> Ints:
    """The samples at which the power leaps, each the steepest of its run."""
    margin = round(_AHEAD_S[0] * rate_hz)
    places = np.arange(margin, len(drums) - margin)
    after = _window_powers(drums, places, 0, _ATTACK_S, rate_hz)
    rise = after / (_window_powers(drums, places, -_AHEAD_S[0], 0, rate_hz) + 1e-6 * after.max())
    (leaps,) = np.nonzero((rise > _LEAST_RISE) & (after > _FAINTEST_ATTACK * after.max()))
    if not len(leaps):
        raise CissError("the drums have no sharp attack")
    runs = np.split(leaps, np.flatnonzero(np.diff(leaps) > margin) + 1)
    return np.array([places[run[np.argmax(rise[run])]] for run in runs])


def _window_powers(
    sound: Floats, places: Ints, start_s: float, stop_s: float, rate_hz: int
) -> Floats:
    energy = np.cumsum(np.square(sound, dtype=float).sum(axis=1))
    first, last = round(start_s * rate_hz), round(stop_s * rate_hz)
    return np.asarray((energy[places + last - 1] - energy[places + first - 1]) / (last - first))


def _plot(sounds: dict[str, Floats], rate_hz: int, path: Path) -> None:
    """Spectrograms from just before the first attack, on one scale."""
    from matplotlib.figure import Figure

    original = next(iter(sounds.values()))
    start = max(_find_attacks(original, rate_hz)[0] - rate_hz // 10, 0)
    top_db = 20 * np.log10(np.abs(original).max()) - 10 * np.log10(rate_hz)
    figure = Figure(figsize=(12, 2 * len(sounds)), layout="constrained")
    for axes, (name, sound) in zip(figure.subplots(len(sounds)), sounds.items(), strict=True):
        excerpt = sound[start : start + round(_PLOTTED_S * rate_hz), 0]
        excerpt = excerpt + np.random.default_rng(0).normal(0, 1e-9, len(excerpt))  # for the log
        axes.specgram(excerpt, NFFT=128, Fs=rate_hz, noverlap=96, vmin=top_db - 80, vmax=top_db)
        axes.set(title=name, ylabel="Hz")
    figure.savefig(path)


@click.command(help=__doc__)
@click.argument("folder", required=False, type=click.Path(exists=True, path_type=Path))
@click.option("--drums", default=0, help="Which of FOLDER's stems, from 0 in order of name.")
@click.option("--bitrate", default=16.0, show_default=True, help="kbit/s per stem.")
@click.option("--effort", default=DEFAULT_EFFORT, show_default=True)
@click.option("--plot", type=click.Path(path_type=Path), help="Draw spectrograms to this file.")
def main(folder: Path | None, drums: int, bitrate: float, effort: int, plot: Path | None) -> None:
    with errors_in_words(), warnings.catch_warnings(action="ignore", category=CissWarning):
        song = hits_among_tones() if folder is None else load_song(folder)
        song = Song(song.name, song.rate_hz, np.roll(song.stems, -drums, axis=0))
        sounds, rows = {"The original": song.stems[0]}, []
        for name, coded_song, mix in cases(song):
            data = encode_ciss(coded_song, bitrate, mix, effort=effort)
            sounds[name] = decode_ciss(data, mix).stems[0]
            levels_db = pre_echo_db(song.stems[0], sounds[name], song.rate_hz)
            rows.append([name, f"{np.median(levels_db):.1f}", f"{levels_db.max():.1f}"])
        click.echo(markdown_table(["The drums", "Median, dB", "Worst, dB"], rows))
        if plot:
            _plot(sounds, song.rate_hz, plot)


if __name__ == "__main__":
    main()
