"""What the producers' own mixes give, beside the first release."""

import tempfile
from pathlib import Path

import click
import numpy as np

from eval.harness.markdown import markdown_table, number
from eval.harness.runner import errors_in_words
from eval.harness.whole_songs import whole_songs
from eval.mixes.releases import Release, earlier_option

_OPTIONS = ("--bitrate", 16, "--tune", "sdr")


def measured(release: Release, stems: Path, mix: Path, *options: object) -> list[str]:
    """The delay that is found, in seconds, and the mean SDR."""
    with tempfile.TemporaryDirectory() as folder:
        report = release.encode(stems, mix, Path(folder, "song.ciss"), *_OPTIONS, *options)
    sdr_db = float(np.mean([stem["sdr_db"] for stem in report["stems"]]))
    return [number(report["mix"]["delay_seconds"], ".2f"), number(sdr_db, ".2f")]


@click.command()
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("whole", type=click.Path(file_okay=False, path_type=Path))
@earlier_option
def main(corpus: Path, whole: Path, earlier: str) -> None:
    """Code each of CORPUS/mixes at 16 kbit/s with --tune sdr. WHOLE keeps the whole songs."""
    rows = []
    with errors_in_words():
        folders = {each.name: each for each in whole_songs(corpus, whole)}
        folders |= {each.name: each for each in (corpus / "songs").iterdir()}
        for mix in sorted((corpus / "mixes").iterdir()):
            stems = folders[mix.stem]
            before = measured(Release(earlier), stems, mix)
            # Without repeats, whose gain has nothing to do with the mix.
            rows.append([mix.stem, *before, *measured(Release(), stems, mix, "--repeats", 0)])
    click.echo(markdown_table(["Mix", "Delay before", "SDR before", "Delay", "SDR"], rows))


if __name__ == "__main__":
    main()
