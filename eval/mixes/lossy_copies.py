"""What a lossy copy of the mix at decode gives, beside the first release."""

import tempfile
import warnings
from pathlib import Path

import click
import numpy as np
import soundfile

import ciss
from ciss.arrays import Floats
from ciss.audio.files.opening import open_track
from ciss.audio.views import resampled
from eval.baselines import peers
from eval.harness.markdown import markdown_table, number
from eval.harness.measures import mean_sdr_db
from eval.harness.runner import errors_in_words
from eval.harness.songs import Song, load_song, song_folders
from eval.mixes.releases import Release, earlier_option

_NARROW_PANS = ((1, 0.8), (1, 0.82), (1, 0.79), (1, 0.8))
_COLUMNS = ("First release", "Its file, decoded now", "Now", "Added")


def narrowed(song: Song) -> Song:
    """With every stem almost at one place."""
    pans = np.resize(np.array(_NARROW_PANS, np.float32), (len(song.stems), 2))
    return Song("narrow", song.rate_hz, song.stems.mean(axis=2, keepdims=True) * pans[:, None])


def transcode(mix: Path, suffix: str, kbps: int) -> Path:
    copy = mix.with_name(f"{kbps}{suffix}")
    if suffix == ".opus":
        peers.run_program("opusenc", "--bitrate", kbps, mix, copy)
    else:
        peers.run_program(*peers.FFMPEG, "-i", mix, "-b:a", f"{kbps}k", copy)
    return copy


def decoded(source: Path, mix: Path) -> Floats:
    return np.stack(list(ciss.decode(source, mix, threads=1).values()))


def added_db(song: Song, copy: Path, change: Floats) -> float:
    """The energy of a change in the stems, over that of the copy's error at its best gain."""
    sound = resampled(open_track(copy), song.rate_hz).read(0, song.length).astype(float)
    error = sound * np.vdot(sound, song.mix) / np.vdot(sound, sound) - song.mix
    return float(10 * np.log10(np.square(change, dtype=float).sum() / np.square(error).sum()))


def measured(song: Song, earlier: Release, folder: Path) -> list[list[float]]:
    """The columns for Opus and for MP3, each followed by the exact mix's SDR before and now."""
    mix, old, new = folder / "sum.wav", folder / "old.ciss", folder / "new.ciss"
    (folder / "stems").mkdir()
    for index, stem in enumerate(song.stems):
        soundfile.write(folder / "stems" / f"{index}.wav", stem, song.rate_hz, "FLOAT")
    soundfile.write(mix, song.mix, song.rate_hz, "FLOAT")
    report = earlier.encode(folder / "stems", mix, old)
    ciss.encode(folder / "stems", new, mix=mix, threads=1)
    exact, stems = decoded(new, mix), list(song.stems)
    exact_db = [
        np.mean([stem["sdr_db"] for stem in report["stems"]]),
        mean_sdr_db(stems, list(exact)),
    ]
    rows = []
    for copy in (transcode(mix, suffix, 128) for suffix in (".opus", ".mp3")):
        results = earlier.decode(old, copy), decoded(old, copy), decoded(new, copy)
        sdrs_db = [mean_sdr_db(stems, list(result)) for result in results]
        rows.append([*sdrs_db, added_db(song, copy, results[-1] - exact), *exact_db])
    return rows


@click.command()
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
@earlier_option
def main(corpus: Path, earlier: str) -> None:
    """Code CORPUS/songs at the default settings, and decode them with copies at 128 kbit/s.

    The last row is the first song with its stems panned almost to one place.
    """
    warnings.simplefilter("ignore", ciss.CissWarning)
    with errors_in_words():
        songs = [load_song(folder) for folder in song_folders(corpus / "songs")]
        found = []
        for song in (*songs, narrowed(songs[0])):
            with tempfile.TemporaryDirectory() as folder:
                found.append(measured(song, Release(earlier), Path(folder)))
    found.insert(-1, np.mean(found[:-1], axis=0).tolist())
    names = [*(song.name for song in songs), "Mean", "narrow"]
    for index, title in enumerate(("Opus", "MP3")):
        rows = [[name, *map(number, row[index])] for name, row in zip(names, found, strict=True)]
        table = markdown_table([title, *_COLUMNS, "Exact mix, before", "Exact mix, now"], rows)
        click.echo(f"{table}\n")


if __name__ == "__main__":
    main()
