"""cissdec beside opusdec, and beside the Python decoder's samples, on whole songs."""

import shutil
import tempfile
from pathlib import Path

import click
import numpy as np
import soundfile

import ciss
from eval.benchmarks.stopwatch import Cost, in_turn, timed, typical
from eval.harness.markdown import markdown_table
from eval.harness.runner import errors_in_words

CISSDEC = Path(__file__).parents[2] / "build" / "cissdec"
_OPUS_KBPS = 64
_STEPS_IN_FULL_SCALE = 2**15
_HEADER = ("Song", "cissdec, CPU s", "opusdec, CPU s", "Ratio", "Peak, MiB", "From Python, steps")


def prepare(song: Path, work: Path) -> list[Path]:
    """Code a song with ciss at its defaults and with Opus, and return the Opus files."""
    ciss.encode(song, work / "song.ciss")
    [mix] = work.glob("song.mix.*")
    samples, rate_hz = soundfile.read(mix, dtype="float32")
    soundfile.write(work / "mix.wav", samples, rate_hz, soundfile.info(mix).subtype)
    files = {stem: work / f"{stem.stem}.opus" for stem in sorted(song.glob("*.wav"))}
    for pair in files.items():
        timed("opusenc", "--quiet", "--bitrate", _OPUS_KBPS, *pair)
    return list(files.values())


def race(work: Path, opus_files: list[Path]) -> tuple[Cost, Cost]:
    """Run cissdec and then opusdec, each into new files."""
    shutil.rmtree(work / "out", ignore_errors=True)
    ours = timed(CISSDEC, work / "song.ciss", work / "mix.wav", work / "out")
    outputs = {file: work / "out" / f"{file.name}.wav" for file in opus_files}
    return ours, in_turn(timed("opusdec", "--quiet", *pair) for pair in outputs.items())


def largest_difference(work: Path) -> float:
    """Return how far cissdec's stems are from the Python decoder's, in 16-bit steps."""
    stems = ciss.decode(work / "song.ciss", work / "mix.wav")
    return _STEPS_IN_FULL_SCALE * max(
        float(np.abs(soundfile.read(work / "out" / f"{name}.wav", always_2d=True)[0] - stem).max())
        for name, stem in stems.items()
    )


def measure(song: Path, repeats: int) -> list[str]:
    """Return a song's row of the table."""
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        opus_files = prepare(song, work)
        runs = [race(work, opus_files) for _ in range(repeats)]
        ours, opus = map(typical, zip(*runs, strict=True))
        figures = ours.cpu_s, opus.cpu_s, ours.cpu_s / opus.cpu_s
        memory, difference = f"{ours.peak_mib:.0f}", f"{largest_difference(work):.3f}"
    return [song.name, *(f"{figure:.2f}" for figure in figures), memory, difference]


@click.command()
@click.argument("songs", type=click.Path(exists=True, file_okay=False, path_type=Path), nargs=-1)
@click.option("--repeats", type=click.IntRange(min=1), default=3, show_default=True)
def main(songs: tuple[Path, ...], repeats: int) -> None:
    """Time the build of `make libciss` on SONGS, each a folder of WAV stems."""
    with errors_in_words():
        click.echo(markdown_table(_HEADER, [measure(song, repeats) for song in songs]))


if __name__ == "__main__":
    main()
