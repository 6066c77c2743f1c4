"""What the file will say of its song, before any segment is coded."""

from collections.abc import Sequence
from dataclasses import replace

from ciss.audio.folders.gathering import Song
from ciss.audio.matching.signature import make_signature, make_timing
from ciss.audio.names import as_text
from ciss.audio.track import Track
from ciss.encoder import lossless_song
from ciss.encoder.aligned_song import AlignedSong, track_record
from ciss.encoder.mix_fit import exceeds_full_scale
from ciss.encoder.options import (
    DEFAULT_BITRATE,
    Options,
)
from ciss.modes.registry import load_mode
from ciss_bitstream.container import Head
from ciss_bitstream.header import Header


def make_head(song: Song, aligned: AlignedSong, options: Options, threads: int) -> Head:
    starts = aligned.fit.starts or [0] * len(song.stems)
    header = Header(
        mode=options.mode,
        segment_length=_segment_length(aligned.stems, options),
        mix=track_record(aligned.mix, as_text(aligned.mix_path.name) if aligned.mix_path else ""),
        mix_delay=aligned.fit.delay_samples,
        stems=tuple(
            replace(
                track_record(stem, stem.name),
                above_full_scale=exceeds_full_scale(stem, threads),
                channel_files=song.channel_files[stem.name],
                start=start,
            )
            for stem, start in zip(song.stems, starts, strict=True)
        ),
    )
    settings = options.settings
    file_bytes = (options.bitrate or DEFAULT_BITRATE) * 1000 / 8 * header.seconds * len(song.stems)
    signature = make_signature(aligned.mix, file_bytes)
    formats = lossless_song.sample_formats(song.stems) if options.mode == "lossless" else ()
    timing = make_timing(aligned.mix, signature, file_bytes)
    return Head(header, signature, settings.get("tune"), settings.get("effort"), formats, timing)


def _segment_length(stems: Sequence[Track], options: Options) -> int:
    if options.mode == "lossless":
        return lossless_song.segment_length(stems, options.settings["effort"])
    channels = tuple(stem.channels for stem in stems)
    mode, length = load_mode(options.mode), max(stem.length for stem in stems)
    settings = mode.Settings(**options.settings)
    return mode.segment_length(length, stems[0].rate_hz, channels, settings)
