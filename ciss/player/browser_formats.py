"""Which sound files browsers decode to the samples that ciss reads from them."""

from pathlib import Path

import soundfile

from ciss.audio.files.probing import container_of
from ciss.audio.track import Track

_OPUS_RATE_HZ = 48_000
# The suffix to publish under, by libsndfile's format and subtype.
_SUFFIXES = {
    **{("FLAC", subtype): ".flac" for subtype in ("PCM_16", "PCM_24")},
    **{
        (form, subtype): ".wav"
        for form in ("WAV", "WAVEX")
        for subtype in ("PCM_16", "PCM_24", "FLOAT")
    },
    ("MP3", "MPEG_LAYER_III"): ".mp3",
    ("OGG", "OPUS"): ".opus",
    ("OGG", "VORBIS"): ".ogg",
}
_LOSSLESS_SUFFIXES = (".flac", ".wav")


def browser_suffix(mix: Track) -> str | None:
    """The suffix under which the mix's file can be published as it is; None if it cannot."""
    if mix.path is None:
        return None
    if container_of(mix.path) == "mp4":
        suffix = ".m4a" if _is_plain_aac(mix.path) else None
    else:
        suffix = _libsndfile_suffix(mix.path, mix.length)
    if suffix == ".opus" and mix.rate_hz != _OPUS_RATE_HZ:
        return None
    # Browsers do not agree on the order of a lossy file's surround channels.
    return suffix if mix.channels <= 2 or suffix in _LOSSLESS_SUFFIXES else None


def _libsndfile_suffix(path: Path, length: int) -> str | None:
    try:
        with path.open("rb") as stream:
            info = soundfile.info(stream)
    except soundfile.LibsndfileError:
        return None
    suffix = _SUFFIXES.get((info.format, info.subtype))
    # A header that misstates the length is one that ciss had to mend.
    is_odd = info.endian == "BIG" or (suffix in _LOSSLESS_SUFFIXES and info.frames != length)
    return None if is_odd else suffix


def _is_plain_aac(path: Path) -> bool:
    import av  # the mix was read, so it is installed

    with path.open("rb") as stream, av.open(stream, "r") as container:
        return [sound.codec_context.name for sound in container.streams.audio] == ["aac"]
