"""Tags in no format's terms, and the name that each format has for the usual ones."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

FRONT_COVER = 3  # among ID3's kinds of picture, which FLAC shares

# A Vorbis comment's name, which is also ours; the ID3v2.4 frame; the MP4 item.
# Any other name goes into a TXXX frame, or a free-form item.
COMMON_NAMES = (
    ("TITLE", "TIT2", "©nam"),
    ("ARTIST", "TPE1", "©ART"),
    ("ALBUM", "TALB", "©alb"),
    ("ALBUMARTIST", "TPE2", "aART"),
    ("COMPOSER", "TCOM", "©wrt"),
    ("GENRE", "TCON", "©gen"),
    ("DATE", "TDRC", "©day"),
    ("COMMENT", "COMM", "©cmt"),
    ("LYRICS", "USLT", "©lyr"),
    ("GROUPING", "TIT1", "©grp"),
    ("COPYRIGHT", "TCOP", "cprt"),
    ("TRACKNUMBER", "TRCK", "trkn"),
    ("DISCNUMBER", "TPOS", "disk"),
    ("BPM", "TBPM", "tmpo"),
    ("COMPILATION", "TCMP", "cpil"),
    ("TITLESORT", "TSOT", "sonm"),
    ("ARTISTSORT", "TSOP", "soar"),
    ("ALBUMSORT", "TSOA", "soal"),
    ("ALBUMARTISTSORT", "TSO2", "soaa"),
    ("COMPOSERSORT", "TSOC", "soco"),
    ("SUBTITLE", "TIT3", None),
    ("DISCSUBTITLE", "TSST", None),
    ("CONDUCTOR", "TPE3", None),
    ("REMIXER", "TPE4", None),
    ("LYRICIST", "TEXT", None),
    ("LABEL", "TPUB", None),
    ("INITIALKEY", "TKEY", None),
    ("ISRC", "TSRC", None),
    ("MOOD", "TMOO", None),
    ("LANGUAGE", "TLAN", None),
    ("MEDIA", "TMED", None),
    ("ORIGINALDATE", "TDOR", None),
    ("ENCODEDBY", "TENC", None),
)
# ID3 and MP4 keep a number and its total in one tag.
TOTALS = {"TRACKNUMBER": "TRACKTOTAL", "DISCNUMBER": "DISCTOTAL"}

_SYNONYMS = {
    "TRACK": "TRACKNUMBER",
    "DISC": "DISCNUMBER",
    "TOTALTRACKS": "TRACKTOTAL",
    "TOTALDISCS": "DISCTOTAL",
    "YEAR": "DATE",
    "ALBUM ARTIST": "ALBUMARTIST",
}
# These describe a file's coding, not its song. Some would make a player misread another file.
_ABOUT_THE_FILE = re.compile(
    "ENCODER.*|SOFTWARE|ITUN(SMPB|NORM|PGAP)|WAVEFORMATEXTENSIBLE_.*|R128_.*"
    "|METADATA_BLOCK_PICTURE|(MAJOR_|COMPATIBLE_)BRANDS?|MINOR_VERSION"
)


@dataclass(frozen=True)
class Picture:
    data: bytes = field(repr=False)
    mime_type: str
    kind: int = FRONT_COVER
    description: str = ""


@dataclass(frozen=True)
class Tags:
    """All of it is users' text. Names are in upper case, and each has one value or more."""

    texts: dict[str, list[str]] = field(default_factory=dict)
    pictures: tuple[Picture, ...] = ()
    is_stem_file: bool = False  # a mark that Native Instruments' programs write in MP4

    @classmethod
    def gather(cls, texts: Iterable[tuple[str, str]], pictures: Iterable[Picture] = ()) -> "Tags":
        """From (name, value) pairs as a file has them."""
        gathered: dict[str, list[str]] = {}

        def add(name: str, value: str) -> None:
            if name and value and value not in gathered.setdefault(name, []):
                gathered[name].append(value)

        for name, value in texts:
            name = _SYNONYMS.get(name.upper(), name.upper())
            if name in TOTALS and (pair := re.fullmatch(r"(\d+)/(\d+)", value)):
                add(name, pair[1])
                add(TOTALS[name], pair[2])
            elif not _ABOUT_THE_FILE.fullmatch(name):
                add(name, value)
        # Formats that have no kinds of picture take the first for the cover.
        return cls(gathered, tuple(sorted(pictures, key=lambda each: each.kind != FRONT_COVER)))

    def __bool__(self) -> bool:
        return bool(self.texts or self.pictures or self.is_stem_file)

    def first(self, name: str) -> str:
        """The first value of a tag, such as "title"; empty if there is none."""
        return self.texts.get(name.upper(), [""])[0]

    def without_replay_gain(self) -> "Tags":
        """For sound whose level has changed."""
        kept = {name: text for name, text in self.texts.items() if "REPLAYGAIN_" not in name}
        return replace(self, texts=kept)

    def with_joined_totals(self) -> dict[str, list[str]]:
        """The texts, with track 3 of 12 as the one value "3/12"."""
        texts = dict(self.texts)
        for name, total in TOTALS.items():
            if self.first(name).isdecimal() and self.first(total).isdecimal():
                texts[name] = [f"{self.first(name)}/{texts.pop(total)[0]}"]
        return texts


def mime_type_of(image: bytes) -> str:
    return "image/png" if image.startswith(b"\x89PNG") else "image/jpeg"
