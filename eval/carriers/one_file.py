"""Set a carrier beside a .stem.mp4 of the same songs: bytes, and the quality of stems and mix.

    python -m eval.carriers.one_file CORPUS/songs

The stem file is ffmpeg's AAC at 128 kbit/s a channel, as in Traktor's files. It has a stream for
the mix and for every stem, also where a song has more than the four that the format allows.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np
import soundfile

import ciss
from ciss.arrays import Floats
from ciss.audio.files.opening import open_track
from ciss.audio.views import resampled
from eval.baselines.peers import FFMPEG, run_program
from eval.harness.markdown import markdown_table, number
from eval.harness.measures import mean_sdr_db, mos, sdr_db
from eval.harness.runner import errors_in_words, in_processes, jobs_option
from eval.harness.songs import Song, load_song, song_folders

_STEM_FILE_KBPS = 128  # for each channel
_COLUMNS = {
    "kB": ".0f",
    "kbit/s": ".0f",
    "Stems, SDR": ".1f",
    "Stems, MOS": ".2f",
    "Mix, SDR": ".1f",
    "Mix, MOS": ".2f",
}

# From a song and a folder to work in: the file's bytes, then its stems and its mix as decoded.
System = Callable[[Song, Path], tuple[int, list[Floats], Floats]]


def carrier(
    song: Song, folder: Path, *, suffix: str, tune: str
) -> tuple[int, list[Floats], Floats]:
    """At the default rates. A mix that was turned down is compared at its old level."""
    path = folder / f"song{suffix}"
    stems = {f"stem{index}": stem for index, stem in enumerate(song.stems)}
    report = ciss.encode(stems, path, rate_hz=song.rate_hz, tune=tune, threads=1)
    mix = resampled(open_track(path), song.rate_hz).read(0, song.length)
    mix *= 10 ** (-report.carrier.mix_gain_db / 20)
    return path.stat().st_size, list(ciss.decode(path, threads=1).values()), mix


def stem_file(song: Song, folder: Path) -> tuple[int, list[Floats], Floats]:
    path, decoded = folder / "song.stem.mp4", []
    wavs = [folder / f"{index}.wav" for index in range(len(song.stems) + 1)]
    for wav, sound in zip(wavs, [song.mix, *song.stems], strict=True):
        soundfile.write(wav, sound, song.rate_hz, "FLOAT")
    inputs = [word for wav in wavs for word in ("-i", wav)]
    maps = [word for index in range(len(wavs)) for word in ("-map", index)]
    bit_rate = 1000 * _STEM_FILE_KBPS * song.mix.shape[1]
    run_program(*FFMPEG, *inputs, *maps, "-c:a", "aac", "-b:a", bit_rate, path)
    for index, wav in enumerate(wavs):
        run_program(*FFMPEG, "-i", path, "-map", f"0:{index}", "-c:a", "pcm_f32le", wav)
        decoded.append(open_track(wav).read(0, song.length))
    return path.stat().st_size, decoded[1:], decoded[0]


SYSTEMS: dict[str, System] = {
    ".stem.mp4": stem_file,
    ".opus": partial(carrier, suffix=".opus", tune="listen"),
    ".opus, tune sdr": partial(carrier, suffix=".opus", tune="sdr"),
    ".m4a, tune sdr": partial(carrier, suffix=".m4a", tune="sdr"),
    ".mp3, tune sdr": partial(carrier, suffix=".mp3", tune="sdr"),
    ".flac, tune sdr": partial(carrier, suffix=".flac", tune="sdr"),
}


def measure(item: tuple[str, Path], *, hears: bool) -> tuple[str, str, list[float]]:
    """A system's name, a song's name, and a figure for each column."""
    system, song = item[0], load_song(item[1])
    with tempfile.TemporaryDirectory() as folder:
        size_bytes, stems, mix = SYSTEMS[system](song, Path(folder))
    score = partial(mos, rate_hz=song.rate_hz) if hears else lambda *_: np.nan
    figures = [
        size_bytes / 1000,
        8 * size_bytes / 1000 * song.rate_hz / song.length,
        mean_sdr_db(list(song.stems), stems),
        float(np.mean(list(map(score, song.stems, stems)))),
        sdr_db(song.mix, mix),
        score(song.mix, mix),
    ]
    return system, song.name, figures


def _table(title: str, rows: dict[str, Floats]) -> str:
    cells = [[name, *map(number, row, _COLUMNS.values())] for name, row in rows.items()]
    return markdown_table([title, *_COLUMNS], cells)


@click.command(help=__doc__)
@click.argument("corpus", type=click.Path(path_type=Path))
@click.option("--system", "systems", multiple=True, type=click.Choice(SYSTEMS), help="Only these.")
@click.option("--mos/--no-mos", "hears", default=True, help="The model of hearing is slow.")
@click.option("--songs", "by_song", is_flag=True, help="Also print each song's figures.")
@jobs_option
def main(
    corpus: Path, systems: tuple[str, ...], hears: bool, by_song: bool, jobs: int | None
) -> None:
    with errors_in_words():
        results: dict[str, dict[str, Floats]] = {system: {} for system in systems or SYSTEMS}
        items = [(system, folder) for system in results for folder in song_folders(corpus)]
        for system, song, figures in in_processes(partial(measure, hears=hears), items, jobs):
            results[system][song] = np.array(figures)
    means = {system: np.mean(list(songs.values()), axis=0) for system, songs in results.items()}
    click.echo(_table("Mean over songs", means))
    for system, songs in results.items() if by_song else ():
        click.echo("\n" + _table(system, dict(sorted(songs.items()))))


if __name__ == "__main__":
    main()
