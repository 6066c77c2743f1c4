"""Running a job into a folder of sound files."""

from dataclasses import dataclass
from pathlib import Path

from ciss.audio.files.staged_outputs import StagedOutputs
from ciss.audio.names import file_names
from ciss.audio.track import Subtype
from ciss.separate.job import Job, Progress


@dataclass(frozen=True)
class WrittenSource:
    name: str
    path: Path
    rate_hz: int
    length: int
    channels: int
    # Floats sum to the mix exactly, and hold a source that is louder than it.
    subtype: Subtype = "FLOAT"


def export_sources(
    job: Job, folder: Path, *, force: bool = False, progress: Progress | None = None
) -> list[WrittenSource]:
    """Write each source as `folder`/name.wav: all of them, or none."""
    mix, names = job.inputs.mix, job.plan.names
    written = [
        WrittenSource(name, folder / file, mix.rate_hz, mix.length, 1 if job.dry else mix.channels)
        for name, file in zip(names, file_names(names, ".wav"), strict=True)
    ]
    with StagedOutputs(force=force, inputs=job.inputs.paths) as outputs:
        writers = [
            outputs.open_audio(
                source.path,
                rate_hz=source.rate_hz,
                channels=source.channels,
                length=source.length,
                subtype=source.subtype,
            )
            for source in written
        ]
        for writer, sound in zip(writers, job.run(progress).values(), strict=True):
            writer.write(sound)
    return written
