"""Give libciss and the Python decoder the same files, and list where they disagree."""

import subprocess
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import click
import numpy as np
import soundfile

import ciss
from ciss.arrays import Floats
from ciss_bitstream.container import Container

CISSDEC = Path(__file__).parents[2] / "build" / "cissdec"
_VECTOR_MIX = Path(__file__).parents[2] / "bitstream" / "vectors" / "faulty" / "mix.wav"
_HALF_A_STEP = 2.0**-16
_MOST_VALUES = 2**21  # longer songs only slow the comparison
_AGREEMENTS = ("both refuse", "both decode alike", "skipped: too long", "skipped: compressive")


def write_mix(data: bytes, path: Path) -> str | None:
    """Write noise in the form of the file's mix, or return why the file is skipped."""
    try:
        header = Container.from_bytes(data).head.header
    except Exception:  # The decoders' verdicts count, not this one.
        path.write_bytes(_VECTOR_MIX.read_bytes())
        return None
    channels = sum(track.channels for track in (header.mix, *header.stems))
    if header.mode == "cs":
        return "skipped: compressive"
    if max(header.length, header.mix.length) * channels > _MOST_VALUES:
        return "skipped: too long"
    noise = np.random.default_rng(0).uniform(-0.25, 0.25, (header.mix.length, header.mix.channels))
    soundfile.write(path, noise, header.mix.rate_hz, "PCM_16")
    return None


def in_python(file: Path, mix: Path) -> list[Floats] | str:
    """Return the stems, or the message that refuses them."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(ciss.decode(file, mix, threads=1).values())
    except ciss.CissError as error:
        return str(error)


def in_c(file: Path, mix: Path, folder: Path) -> list[Floats] | str:
    """Return the stems, or the message that refuses them."""
    done = subprocess.run([CISSDEC, file, mix, folder], capture_output=True, check=False)
    if done.returncode not in (0, 1):
        raise click.ClickException(f"{file}: cissdec ended with status {done.returncode}")
    if done.returncode:
        return done.stderr.decode().strip()
    paths = done.stdout.decode().split("\n")[:-1]
    return [soundfile.read(path, always_2d=True)[0] for path in paths]


def compare(file: Path) -> tuple[str, str]:
    """Return the outcome for one file, and any detail."""
    with tempfile.TemporaryDirectory() as folder:
        mix = Path(folder, "mix.wav")
        if reason := write_mix(file.read_bytes(), mix):
            return reason, ""
        ours, theirs = in_c(file, mix, Path(folder, "stems")), in_python(file, mix)
    if isinstance(ours, str):
        return ("both refuse", "") if isinstance(theirs, str) else ("only Python decodes", ours)
    if isinstance(theirs, str):
        return "only libciss decodes", theirs
    peak = max(1.0, *(float(np.abs(stem).max()) for stem in theirs))
    error = max(np.abs(a - b).max() for a, b in zip(ours, theirs, strict=True)) / peak
    if error <= _HALF_A_STEP:
        return "both decode alike", ""
    return "both decode, with other samples", f"{error:.1e} of a peak of {peak:.1e}"


@click.command()
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(corpus: Path) -> None:
    """Compare the decoders on every file in CORPUS. Fail if one decodes what the other refuses."""
    outcomes: Counter[str] = Counter()
    for file in sorted(corpus.iterdir()):
        outcome, detail = compare(file)
        outcomes[outcome] += 1
        if outcome not in _AGREEMENTS:
            click.echo(f"{file.name}: {outcome}: {detail}")
    for outcome, count in outcomes.most_common():
        click.echo(f"{count:6} {outcome}")
    if any(outcome.startswith("only") for outcome in outcomes):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
