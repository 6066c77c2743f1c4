"""Moving side data into its mix and out again, with no coding."""

import os
from pathlib import Path

from ciss.audio.files.staged_outputs import PathLike, StagedOutputs
from ciss.audio.names import printable
from ciss.decoder.ciss_file import CissFile, FileSource
from ciss.decoder.copy_watch import CopyWatch
from ciss.decoder.mix_lookup import open_mix
from ciss.encoder.carrier_mix import MixOrder, is_in_format
from ciss.encoder.carrier_writer import CARRIER_SUFFIXES, names_carrier, open_carrier
from ciss.errors import CissError


def embed(
    source: FileSource, mix: PathLike | None = None, *, output: PathLike, force: bool = False
) -> None:
    """Write `output`: the file `mix`, with the .ciss file `source` (a path or bytes) inside it.

    With no `mix`, it is looked for beside `source`. It must be the very mix that the encoder had.
    `output` has the mix's format (.opus, .flac, .m4a, .mp3 or .wav), or is a lossless one that
    holds the same samples.
    """
    path = Path(output)
    if not names_carrier(path):
        raise CissError(f"{printable(path)}: the name must end in {', '.join(CARRIER_SUFFIXES)}")
    if not isinstance(mix, str | os.PathLike | None):
        raise CissError(f"the mix must be a file, not {type(mix).__name__}")
    file = _intact(source)
    found = open_mix(file, mix)
    watch, track = CopyWatch(file, found, salvage=False), found.copy
    advice = f"encode the stems with -o {printable(path.name)} instead"
    if watch.differs or not all(map(watch.holds, range(file.header.segment_count))):
        raise CissError(
            f"{track.label}: is not the very mix that {file.label} was coded against"
            f"{found.findings()}; {advice}"
        )

    converts = track.path is None or not is_in_format(track.path, path.suffix)
    changed = CissError(f"{printable(path)}: would not hold the samples of {track.label}; {advice}")
    if converts and (track.stored_as == "LOSSY" or path.suffix.lower() not in (".flac", ".wav")):
        raise changed
    with (
        StagedOutputs(force=force, inputs=[file.path, track.path]) as outputs,
        open_carrier(MixOrder(track, track.path, path, exact=converts), outputs) as carrier,
    ):
        carrier.side_data.writelines(file.side_data.blocks())
        if carrier.finish().mix_gain_db:
            raise changed


def extract(
    source: FileSource, output: PathLike | None = None, *, force: bool = False
) -> bytes | None:
    """Take the .ciss file out of a carrier (a path or bytes), byte for byte.

    It is written to `output`, or with no `output` returned.
    """
    file = _intact(source)
    if file.carrier is None:
        raise CissError(f"{file.label}: is a .ciss file already, not a sound file that holds one")
    if output is None:
        return b"".join(file.side_data.blocks())
    with StagedOutputs(force=force, inputs=[file.path]) as outputs:
        outputs.open(output).writelines(file.side_data.blocks())
    return None


def _intact(source: FileSource) -> CissFile:
    file = CissFile(source)
    file.check_size()
    file.check_segments(range(file.header.segment_count))
    return file
