"""The corpus's whole songs, with their tracks summed by `long/groups.json` into 16-bit stems.

python -m eval.harness.whole_songs CORPUS FOLDER
"""

import json
from pathlib import Path

import click
import numpy as np
import soundfile

from ciss.audio.files.opening import open_track
from ciss.audio.views import resampled, summed
from eval.harness.runner import errors_in_words

_PEAK = 0.999


def whole_songs(corpus: Path, folder: Path) -> list[Path]:
    """A folder of stems for each song, which is made only if it is not there."""
    songs = json.loads((corpus / "long" / "groups.json").read_text("utf-8"))
    for name, groups in songs.items():
        if not (folder / name).exists():
            _write_song(corpus / "long" / name, groups, folder / name)
    return [folder / name for name in songs]


def _write_song(source: Path, groups: dict[str, list[str]], folder: Path) -> None:
    """All stems are scaled alike, so that neither they nor their sum clip."""
    tracks = {stem: [open_track(source / name) for name in groups[stem]] for stem in groups}
    rate_hz = max(track.rate_hz for group in tracks.values() for track in group)
    sums = [summed([resampled(track, rate_hz) for track in group]) for group in tracks.values()]
    stems = [track.read(0, max(each.length for each in sums)) for track in sums]
    scale = min(1, _PEAK / max(np.abs(sound).max() for sound in (*stems, sum(stems))))
    unfinished = folder.with_name(f".{folder.name}.part")
    unfinished.mkdir(parents=True, exist_ok=True)
    for name, stem in zip(groups, stems, strict=True):
        soundfile.write(
            unfinished / f"{name}.wav", np.int16(np.rint(stem * scale * 2**15)), rate_hz
        )
    unfinished.rename(folder)


@click.command(help=__doc__)
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def main(corpus: Path, folder: Path) -> None:
    with errors_in_words():
        whole_songs(corpus, folder)


if __name__ == "__main__":
    main()
