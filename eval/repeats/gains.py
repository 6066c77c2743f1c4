"""What repeats gain on whole songs: in SDR, by a model of hearing, and with a lossy copy.

SONGS holds a folder of stems for each song. `python -m eval.harness.whole_songs` makes some.
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import click
import numpy as np
import soundfile

import ciss
from ciss.parallel import thread_count
from eval.curves.systems import decode_ciss, encode_ciss
from eval.harness.markdown import markdown_table, number
from eval.harness.measures import EAR_SECONDS, mean_sdr_db, mos
from eval.harness.runner import errors_in_words, in_processes, jobs_option
from eval.harness.songs import Song, load_song, song_folders

_KBPS = 16
_FEWER_BITS = 0.85
_COPY_KBPS = 256


def sdr_row(folder: Path) -> tuple[str, list[float]]:
    """With the exact mix, then with an MP3 at decode: each without repeats, then with them."""
    song = load_song(folder)
    files = [encode_ciss(song, _KBPS, song.mix, tune="sdr", repeats=n) for n in (0, None)]
    with (
        tempfile.TemporaryDirectory() as scratch,
        warnings.catch_warnings(action="ignore", category=ciss.CissWarning),
    ):
        mixes = song.mix, _as_mp3(song, Path(scratch))
        decoded = (decode_ciss(data, mix).stems for mix in mixes for data in files)
        return song.name, [mean_sdr_db(song.stems, stems) for stems in decoded]


def mos_row(folder: Path) -> tuple[str, list[float]]:
    """Without repeats, then with them in fewer bits."""
    song = load_song(folder)
    settings = (_KBPS, 0), (_KBPS * _FEWER_BITS, None)
    files = (encode_ciss(song, kbps, song.mix, repeats=repeats) for kbps, repeats in settings)
    return song.name, [whole_mos(song, decode_ciss(data, song.mix).stems) for data in files]


def whole_mos(song: Song, decoded: np.ndarray) -> float:
    """The mean over stems, of the mean over all windows in which the stem is not silent."""
    starts = range(0, song.length - song.rate_hz, EAR_SECONDS * song.rate_hz)
    windows = [slice(start, start + EAR_SECONDS * song.rate_hz) for start in starts]
    scores = [
        np.mean([mos(stem[w], estimate[w], song.rate_hz) for w in windows if stem[w].any()])
        for stem, estimate in zip(song.stems, decoded, strict=True)
        if stem.any()
    ]
    return float(np.mean(scores))


def _as_mp3(song: Song, folder: Path) -> Path:
    source, copy = folder / "mix.wav", folder / "mix.mp3"
    soundfile.write(source, song.mix, song.rate_hz, "FLOAT")
    subprocess.run(
        ["ffmpeg", "-v", "error", "-i", source, "-b:a", f"{_COPY_KBPS}k", copy], check=True
    )
    return copy


_TABLES = {
    "sdr": (sdr_row, ["`--repeats 0`", "Default", "MP3: `--repeats 0`", "MP3: default"], ".2f"),
    "mos": (mos_row, [f"`--repeats 0` at {_KBPS}", f"Default at {_KBPS * _FEWER_BITS:g}"], ".3f"),
}


@click.command(help=__doc__)
@click.argument("songs", type=click.Path(path_type=Path))
@click.argument("measures", type=click.Choice(list(_TABLES)), nargs=-1)
@jobs_option
def main(songs: Path, measures: tuple[str, ...], jobs: int | None) -> None:
    with errors_in_words():
        for name in measures or _TABLES:
            measure, headings, form = _TABLES[name]
            rows = sorted(in_processes(measure, song_folders(songs), thread_count(jobs)))
            rows.append(("Mean", np.mean([values for _, values in rows], axis=0).tolist()))
            cells = [[song, *(number(value, form) for value in values)] for song, values in rows]
            click.echo(markdown_table([name.upper(), *headings], cells) + "\n")


if __name__ == "__main__":
    main()
