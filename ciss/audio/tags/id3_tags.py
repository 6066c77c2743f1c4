"""Tags to and from ID3v2, which MP3, WAV and AIFF use."""

from collections.abc import Iterator
from typing import Any

from mutagen import id3

from ciss.audio.tags.song_tags import COMMON_NAMES, Picture, Tags

_FRAMES = {name: frame for name, frame, _ in COMMON_NAMES}
_NAMES = {frame: name for name, frame in _FRAMES.items()}
_UTF_8 = 3
_LINK = "-->"  # in place of a picture's type, if it is only an address


def read_id3(frames: Any) -> Tags:
    pictures = [
        Picture(frame.data, frame.mime, int(frame.type), frame.desc)
        for frame in frames.getall("APIC")
        if frame.mime != _LINK
    ]
    return Tags.gather(_texts(frames), pictures)


def write_id3(tags: Tags, frames: Any) -> None:
    for name, values in tags.with_joined_totals().items():
        frames.add(_text_frame(name, values))
    for picture in tags.pictures:
        # Frames of one description would replace each other.
        description = picture.description.replace("\0", " ")
        while f"APIC:{description}" in frames:
            description += " "
        mime_type = picture.mime_type.encode("ascii", "replace").decode().replace("\0", "")
        frames.add(id3.APIC(_UTF_8, mime_type, picture.kind % 256, description, picture.data))


def _texts(frames: Any) -> Iterator[tuple[str, str]]:
    for frame in frames.values():
        is_named = frame.FrameID == "TXXX" or (frame.FrameID == "COMM" and frame.desc)
        name = frame.desc if is_named else _NAMES.get(frame.FrameID)
        if name:
            values = [frame.text] if isinstance(frame.text, str) else frame.text
            yield from ((name, str(value)) for value in values)


def _text_frame(name: str, values: list[str]) -> Any:
    values = [value.replace("\0", " ") for value in values]  # a zero would end the text
    kind = _FRAMES.get(name)
    if kind == "USLT":
        return id3.USLT(encoding=_UTF_8, text="\n".join(values))
    if kind:
        frame = id3.Frames[kind](encoding=_UTF_8, text=values)
        if list(map(str, frame.text)) == values:  # a frame for dates drops what is no date
            return frame
    return id3.TXXX(encoding=_UTF_8, desc=name.replace("\0", " "), text=values)
