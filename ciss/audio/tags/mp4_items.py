"""Tags to and from the items of an MP4 file, as iTunes writes them."""

import re
from collections.abc import Iterator
from typing import Any

from mutagen import mp4

from ciss.audio.tags.song_tags import COMMON_NAMES, Picture, Tags, mime_type_of

_ITEMS = {name: item for name, _, item in COMMON_NAMES if item}
_NAMES = {item: name for name, item in _ITEMS.items()}
_FREE_FORM = "----:com.apple.iTunes:"
# These items hold numbers, which have 16 bits. Other text under their names goes into free form.
_NUMBERS = {
    "trkn": r"[0-9]{1,4}(/[0-9]{1,4})?",
    "disk": r"[0-9]{1,4}(/[0-9]{1,4})?",
    "tmpo": r"[0-9]{1,4}",
    "cpil": r"[01]",
}


def read_items(items: Any) -> Tags:
    pictures = [Picture(bytes(cover), mime_type_of(cover)) for cover in items.get("covr", ())]
    return Tags.gather(_texts(items), pictures)


def write_items(tags: Tags, items: Any) -> None:
    for name, values in tags.with_joined_totals().items():
        item = _ITEMS.get(name)
        if item in _NUMBERS and len(values) == 1 and re.fullmatch(_NUMBERS[item], values[0]):
            number, total, *_ = *map(int, values[0].split("/")), 0
            items[item] = {"tmpo": [number], "cpil": bool(number)}.get(item, [(number, total)])
        elif item and item not in _NUMBERS:
            items[item] = values
        else:
            # mutagen takes a name's bytes as Latin-1.
            key = _FREE_FORM + name.encode().decode("latin-1")
            items[key] = [mp4.MP4FreeForm(value.encode()) for value in values]
    if tags.is_stem_file:
        items["TAUT"] = ["STEM"]
    if tags.pictures:
        items["covr"] = [_cover(picture.data) for picture in tags.pictures]


def _texts(items: Any) -> Iterator[tuple[str, str]]:
    for item, values in items.items():
        listed: list[Any] = values if isinstance(values, list) else [int(values)]  # a flag
        for value in listed:
            if item.startswith("----:") and value.dataformat == mp4.AtomDataType.UTF8:
                name = item.split(":", 2)[2].encode("latin-1").decode(errors="replace")
                yield name, value.decode(errors="replace")
            elif item in _NAMES and isinstance(value, tuple):
                yield _NAMES[item], "/".join(str(number) for number in value if number)
            elif item in _NAMES and value:
                yield _NAMES[item], str(value)


def _cover(image: bytes) -> Any:
    is_png = mime_type_of(image) == "image/png"
    return mp4.MP4Cover(image, mp4.MP4Cover.FORMAT_PNG if is_png else mp4.MP4Cover.FORMAT_JPEG)
