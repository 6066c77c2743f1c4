"""Checking a .ciss file, and its mix, without writing anything."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ciss.audio.files.opening import Source
from ciss.decoder.ciss_file import CissFile, FileSource, Span, format_spans, merged_spans
from ciss.decoder.decoding import Decoder
from ciss.decoder.mix_lookup import MixNotFoundError
from ciss.decoder.stem_files import UsedMix
from ciss.errors import CissError
from ciss.modes.contract import MARGIN
from ciss_bitstream.errors import DamageError


@dataclass(frozen=True)
class Verdict:
    """The fields are the keys of `ciss verify --json`."""

    path: Path | None
    ok: bool
    problems: tuple[str, ...]
    lost_seconds: tuple[Span, ...] = ()
    mix: UsedMix | None = None  # None if there was no mix to check


def verify(
    source: FileSource,
    mix: Source | None = None,
    *,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Verdict:
    """Check every checksum. If the mix is given or lies beside the file, decode every segment."""
    try:
        file = CissFile(source)
    except CissError as error:
        path = None if isinstance(source, bytes | bytearray | memoryview) else Path(source)
        return Verdict(path, False, (str(error),))
    problems, used_mix, unmatched = [], None, []
    try:
        file.check_size()
    except CissError as error:
        problems.append(str(error))
    indices = range(file.header.segment_count)
    lost = {index for index in indices if not _passes_checksum(file, index)}
    lost |= {user for index in lost for user in file.container.references.users.get(index, ())}
    try:
        # The solver's iterations read nothing more from the file.
        iterations = 0 if file.header.mode == "cs" else None
        decoder = Decoder(source, mix, salvage=True, iterations=iterations, threads=threads)
        for index, _ in decoder.channels.prepare(indices):
            if progress:
                progress((index + 1) / len(indices))
        lost |= decoder.channels.lost
        used_mix = UsedMix(decoder.mix.copy.path, not decoder.channels.watch.differs)
        if refusal := decoder.channels.watch.refusal():
            problems.append(refusal)
            unmatched = decoder.channels.watch.silenced_seconds()
    except MixNotFoundError:
        pass
    except CissError as error:
        problems.append(str(error))
    margin = 0 if file.header.mode == "lossless" else MARGIN
    spans = merged_spans(file.span_seconds(index, margin) for index in lost)
    if spans:
        problems.append(f"{file.label}: is damaged at {format_spans(spans)}")
    spans = merged_spans([*spans, *unmatched])
    return Verdict(file.path, not problems, tuple(problems), tuple(spans), used_mix)


def _passes_checksum(file: CissFile, index: int) -> bool:
    try:
        file.container.segment(index)
    except DamageError:
        return False
    return True
