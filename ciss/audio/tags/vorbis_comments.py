"""Tags to and from Vorbis comments, which FLAC, Opus and Vorbis use."""

import base64
import re
from contextlib import suppress
from typing import Any

from mutagen import MutagenError, flac

from ciss.audio.tags.song_tags import Picture, Tags

_PICTURE = "METADATA_BLOCK_PICTURE"  # in Ogg, a FLAC picture block in Base64
_NOT_IN_A_NAME = re.compile("[^ -<>-}]")


def read_comments(sound: Any) -> Tags:
    comments = list(sound.tags or ())
    blocks = list(getattr(sound, "pictures", ()))
    for name, value in comments:
        if name.upper() == _PICTURE:
            with suppress(ValueError, MutagenError):
                blocks.append(flac.Picture(base64.b64decode(value)))
    pictures = [Picture(block.data, block.mime, block.type, block.desc) for block in blocks]
    return Tags.gather(comments, pictures)


def write_comments(tags: Tags, sound: Any) -> None:
    for name, values in tags.texts.items():
        sound.tags.extend((_NOT_IN_A_NAME.sub("_", name), value) for value in values)
    for picture in tags.pictures:
        block = flac.Picture()
        block.data, block.mime = picture.data, picture.mime_type
        block.type, block.desc = picture.kind, picture.description
        if isinstance(sound, flac.FLAC):
            sound.add_picture(block)
        else:
            sound.tags.append((_PICTURE, base64.b64encode(block.write()).decode()))
