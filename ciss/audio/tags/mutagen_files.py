"""Opening a file with mutagen, and choosing the kind of tag that its format has."""

from typing import Any, BinaryIO

import mutagen
from mutagen import apev2, flac, id3, mp3, mp4, ogg, oggopus, oggvorbis, wave

from ciss.audio.tags.id3_tags import read_id3, write_id3
from ciss.audio.tags.mp4_items import read_items, write_items
from ciss.audio.tags.song_tags import Picture, Tags, mime_type_of
from ciss.audio.tags.vorbis_comments import read_comments, write_comments

_BY_SUFFIX = {
    ".opus": oggopus.OggOpus,
    ".ogg": oggvorbis.OggVorbis,
    ".flac": flac.FLAC,
    ".mp3": mp3.MP3,
    ".wav": wave.WAVE,
    ".m4a": mp4.MP4,
    ".mp4": mp4.MP4,
}
_APE_COVER = "Cover Art (Front)"


def read_file(file: BinaryIO, suffix: str | None) -> Tags:
    """`suffix` is the one that the file's content calls for; with None, mutagen guesses."""
    sound = _BY_SUFFIX[suffix](file) if suffix else mutagen.File(file)
    tags = None if sound is None else sound.tags
    if isinstance(sound, flac.FLAC | ogg.OggFileType):
        return read_comments(sound)
    if isinstance(tags, id3.ID3):
        return read_id3(tags)
    if isinstance(tags, mp4.MP4Tags):
        return read_items(tags)
    return _read_ape(tags) if isinstance(tags, apev2.APEv2) else Tags()


def write_file(tags: Tags, file: BinaryIO, suffix: str) -> None:
    sound = _BY_SUFFIX[suffix](file)
    if sound.tags is None:
        sound.add_tags()
    if isinstance(sound.tags, id3.ID3):
        write_id3(tags, sound.tags)
    elif isinstance(sound.tags, mp4.MP4Tags):
        write_items(tags, sound.tags)
    else:
        write_comments(tags, sound)
    file.seek(0)
    sound.save(file, padding=lambda _: 0)


def _read_ape(items: Any) -> Tags:
    """WavPack's and Monkey's Audio's tags."""
    texts = [
        (name, text) for name, item in items.items() if item.kind == apev2.TEXT for text in item
    ]
    if _APE_COVER not in items or items[_APE_COVER].kind != apev2.BINARY:
        return Tags.gather(texts)
    image = items[_APE_COVER].value.partition(b"\0")[2]  # after its file name
    return Tags.gather(texts, [Picture(image, mime_type_of(image))])
