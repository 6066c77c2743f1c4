"""How much of a stem is gone from a mastered mix after `ciss remix --mute`."""

import warnings
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d
from scipy.signal import butter, lfilter

import ciss
from ciss.arrays import Floats
from eval.harness.markdown import markdown_table, number
from eval.harness.measures import sdr_db
from eval.harness.runner import errors_in_words
from eval.harness.songs import Song, load_song, song_folders

_DRIVE = 2  # into the limiter: 6 dB
_LIMITER_SECONDS = 0.01


def limited(stems: Floats, rate_hz: int) -> Floats:
    """Each stem's share of the mix after a look-ahead limiter, which only a simulation can tell."""
    peaks = np.abs(stems.sum(axis=0)).max(axis=1) + 1e-9
    size = round(_LIMITER_SECONDS * rate_hz)
    gain = np.minimum(_DRIVE, peaks.max() / peaks)
    return np.asarray(stems * uniform_filter1d(minimum_filter1d(gain, 2 * size), size)[:, None])


def equalised(stems: Floats, rate_hz: int) -> Floats:
    """A low cut at 40 Hz and a shelf of +4 dB from 3 kHz, then the limiter."""
    cut = lfilter(*butter(1, 40, "high", fs=rate_hz), stems, axis=1)
    return limited(cut + 0.6 * lfilter(*butter(1, 3000, "high", fs=rate_hz), cut, axis=1), rate_hz)


MASTERS: dict[str, Callable[[Floats, int], Floats]] = {
    "Exact sum": lambda stems, _: stems,
    "Limited": limited,
    "Equalised and limited": equalised,
}


def removed_db(song: Song, shares: Floats) -> tuple[float, float]:
    """Means over the stems: by muting, and by subtracting the decoded stem."""
    mix = shares.sum(axis=0).astype(np.float32)
    stems = {str(index): stem for index, stem in enumerate(song.stems)}
    data = ciss.encode(stems, mix=mix, rate_hz=song.rate_hz).data
    muted = [mix - ciss.remix(data, mix, mute=[name]) for name in stems]
    by_muting, by_subtracting = (
        float(np.mean([sdr_db(*pair) for pair in zip(shares, taken, strict=True)]))
        for taken in (muted, ciss.decode(data, mix).values())
    )
    return by_muting, by_subtracting


@click.command()
@click.argument("corpus", type=click.Path(path_type=Path))
def main(corpus: Path) -> None:
    """Mute each stem of each song in CORPUS/songs, and print the mean drop of that stem in dB."""
    warnings.simplefilter("ignore", ciss.CissWarning)  # of peaks above full scale
    with errors_in_words():
        songs = [load_song(folder) for folder in song_folders(corpus / "songs")]
        rows = []
        for label, master in MASTERS.items():
            drops = [removed_db(song, master(song.stems, song.rate_hz)) for song in songs]
            rows.append([label, *map(number, np.mean(drops, axis=0))])
    click.echo(markdown_table(["Mix", "Muted", "Decoded stem subtracted"], rows))


if __name__ == "__main__":
    main()
