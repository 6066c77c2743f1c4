"""Which copies of a mix are refused, and what those lose that were only moved."""

import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import scipy.signal
import soundfile

import ciss
from ciss.arrays import Floats
from eval.harness.markdown import markdown_table, number
from eval.harness.measures import mean_sdr_db
from eval.harness.runner import errors_in_words
from eval.harness.songs import Song, load_song, song_folders
from eval.mixes.lossy_copies import transcode

_HONEST_KBPS = 64
_CUT_SECONDS = 1.3
_DRIFT = 1e-4


def moved_copies(song: Song) -> Iterator[tuple[str, Floats, int]]:
    mix, rate_hz = np.pad(song.mix, [(4096, 4096), (0, 0)]), song.rate_hz
    ramp = np.exp(-2j * np.pi * 0.37 * np.fft.rfftfreq(len(mix)))[:, None]
    yield "A minute late, and quieter", np.pad(0.7 * song.mix, [(60 * rate_hz, 0), (0, 0)]), rate_hz
    yield "0.37 samples late", np.fft.irfft(np.fft.rfft(mix, axis=0) * ramp, axis=0), rate_hz
    yield (
        "Resampled",
        scipy.signal.resample_poly(mix, 7, 5, window=("kaiser", 12)),
        rate_hz * 7 // 5,
    )
    yield "Swapped, and quieter", 0.7 * mix[:, ::-1], rate_hz
    yield "100 ppm slow", scipy.signal.resample(mix, round(len(mix) * (1 + _DRIFT))), rate_hz


def edits(song: Song) -> Iterator[tuple[str, Floats]]:
    """The first is cut in the song's middle."""
    middle = song.length // 2
    yield "Cut", np.delete(song.mix, slice(middle, middle + round(_CUT_SECONDS * song.rate_hz)), 0)
    yield "The last stem 6 dB louder", song.mix + song.stems[-1]
    for stem in song.stems:
        yield "A stem left out", song.mix - stem


def refusal_seconds(data: bytes, copy: Floats | Path) -> float | None:
    """Where a copy stops matching; NaN if it is refused as another song; None if it is taken."""
    try:
        ciss.decode(data, copy, threads=1)
    except ciss.CissError as error:
        found = re.search(r"stops matching at ([\d.]+) s", str(error))
        return float(found[1]) if found else np.nan
    return None


def sdr_db(song: Song, data: bytes, copy: Floats, rate_hz: int) -> float:
    decoded = ciss.decode(data, copy, rate_hz=rate_hz, threads=1)
    return mean_sdr_db(list(song.stems), list(decoded.values()))


@click.command()
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(corpus: Path) -> None:
    """Code CORPUS/songs at the default settings, and decode them with copies of many kinds."""
    warnings.simplefilter("ignore", ciss.CissWarning)
    losses_db, refusals, cut_errors = defaultdict(list), defaultdict(list), []
    with errors_in_words():
        for song in map(load_song, song_folders(corpus / "songs")):
            stems = {str(index): stem for index, stem in enumerate(song.stems)}
            data = ciss.encode(stems, mix=song.mix, rate_hz=song.rate_hz, threads=1).data
            exact_db = sdr_db(song, data, song.mix, song.rate_hz)
            for kind, copy, rate_hz in moved_copies(song):
                losses_db[kind].append(exact_db - sdr_db(song, data, copy, rate_hz))
            for kind, copy in edits(song):
                refusals[kind].append(refusal_seconds(data, copy))
            cut_errors.append((refusals["Cut"][-1] or np.nan) - song.length / 2 / song.rate_hz)
            with tempfile.TemporaryDirectory() as folder:
                soundfile.write(mix := Path(folder, "sum.wav"), song.mix, song.rate_hz, "FLOAT")
                for suffix in (".opus", ".mp3", ".m4a", ".ogg"):
                    found = refusal_seconds(data, transcode(mix, suffix, _HONEST_KBPS))
                    refusals[f"Opus, MP3, AAC or Vorbis at {_HONEST_KBPS} kbit/s"].append(found)
    rows = [[kind, number(max(losses), ".2f")] for kind, losses in losses_db.items()]
    click.echo(markdown_table(["Copy", "Most SDR lost, dB"], rows) + "\n")
    rows = [
        [kind, f"{sum(each is not None for each in found)} of {len(found)}"]
        for kind, found in refusals.items()
    ]
    click.echo(markdown_table(["Copy", "Refused"], rows))
    click.echo(f"\nThe time of a cut is off by at most {np.abs(cut_errors).max():.1f} s.")


if __name__ == "__main__":
    main()
