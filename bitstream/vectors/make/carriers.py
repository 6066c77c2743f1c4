"""Add the missing vectors of carriers. Those that test a layout are spelled out byte by byte, and
hold no real sound, so that neither they nor their expected side data come from ciss's parsers."""

import json
import struct
import zlib
from pathlib import Path

import numpy as np
import soundfile

import ciss
from support.small_songs import RATE_HZ, trio

FOLDER = Path(__file__).parents[1] / "carriers"
SIDE = (FOLDER.parent / "uncommon" / "worked-example.ciss").read_bytes()
HEAD, TAIL = SIDE[:21], SIDE[21:]
UUID = bytes.fromhex("434953537c1e4b6a9d52e0a8f3b6c417")
TOO_MANY = (1 << 16) + 1


def page(lacing, body, flags=0, serial=7):
    """Its CRC and number are zero: a reader of side data checks neither."""
    return (
        struct.pack("<4sBBqIIIB", b"OggS", 0, flags, 0, serial, 0, 0, len(lacing)) + lacing + body
    )


def pages(*packets, flags=0, serial=7):
    lacing = b"".join(b"\xff" * (len(each) // 255) + bytes([len(each) % 255]) for each in packets)
    return page(lacing, b"".join(packets), flags, serial)


def padded(piece, extension=b"\xf0", size=None):
    size = len(piece) if size is None else size
    return b"\xfb\x41frame" + extension + piece + struct.pack("<H", size) + b"CISS"


def opus(*rest, tags=b"OpusTags"):
    return pages(b"OpusHead" + bytes(11), flags=2) + pages(tags) + b"".join(rest)


def split_packet(after_the_split):
    """Two pages, the second of which has only the packet's last few bytes."""
    packet = padded(SIDE).rjust(510 + after_the_split, b"\xfb")
    return page(b"\xff\xff", packet[:510]) + page(bytes([after_the_split]), packet[510:], flags=1)


def block(kind, body):
    return bytes([kind]) + len(body).to_bytes(3) + body


def flac(*blocks):
    return b"fLaC" + block(0, bytes(34)) + b"".join(blocks)


def synchsafe(value):
    return bytes(value >> shift & 127 for shift in (21, 14, 7, 0))


def frame(version, name, body, flags=0):
    size = synchsafe(len(body)) if version == 4 else len(body).to_bytes(4)
    return name + size + bytes([0, flags]) + body


def id3(version, *parts, flags=0):
    body = b"".join(parts)
    return b"ID3" + bytes([version, 0, flags]) + synchsafe(len(body)) + body


def private(version, side=SIDE, flags=0):
    return frame(version, b"PRIV", b"CISS\0" + side, flags)


def box(kind, body):
    return (8 + len(body)).to_bytes(4) + kind + body


def mp4(*boxes):
    return box(b"ftyp", b"M4A \0\0\0\0") + b"".join(boxes)


def chunk(name, body, size=None):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def wav(*chunks, form=b"RIFF"):
    return form + bytes(4) + b"WAVE" + b"".join(chunks)


TITLE = {version: frame(version, b"TIT2", bytes(200)) for version in (3, 4)}
MP3_FRAME = b"\xff\xfb\x90\x00"
DS64 = chunk(b"ds64", struct.pack("<QQQI", 0, 6, 3, 0))

# By file name: the file, and its side data (empty if it has none) or else why it is refused.
LAYOUTS = {
    "two-pieces.opus": (opus(pages(padded(HEAD), b"\xf8", padded(b""), padded(TAIL))), SIDE),
    "piece-across-pages.opus": (opus(split_packet(20)), SIDE),
    "mark-across-pages.opus": (opus(split_packet(2)), SIDE),
    "packet-ends-with-lacing-0.opus": (opus(split_packet(0)), SIDE),
    "other-stream-between.opus": (
        opus(pages(padded(HEAD)), pages(padded(b"no"), flags=4, serial=8), pages(padded(TAIL))),
        SIDE,
    ),
    "page-after-the-last.opus": (opus(pages(padded(SIDE), flags=4), pages(padded(b"no"))), SIDE),
    "false-marks.opus": (
        opus(
            pages(b"CISS", padded(b"no", b"\xf1"), padded(b"no", size=999), padded(SIDE)),
            tags=padded(b"no"),
        ),
        SIDE,
    ),
    "last-page-cut-short.opus": (opus(pages(padded(HEAD)), pages(padded(TAIL), b"end"))[:-1], HEAD),
    "stripped.opus": (opus(pages(b"\xf8frame", flags=4)), b""),
    "two-blocks.flac": (
        flac(block(2, b"CISS" + HEAD), block(2, b"riffno"), block(0x82, b"CISS" + TAIL)),
        SIDE,
    ),
    "behind-id3-with-footer.flac": (
        id3(4, private(4, b"no"), flags=0x10) + b"3DI" + bytes(7) + flac(block(2, b"CISS" + SIDE)),
        SIDE,
    ),
    "block-cut-short.flac": (flac(block(0x82, b"CISS" + SIDE))[: -len(TAIL)], HEAD),
    "block-after-the-last.flac": (flac(block(0x81, b""), block(2, b"CISS" + SIDE)), b""),
    "too-many-blocks.flac": (flac(block(1, b"") * TOO_MANY), "too many blocks"),
    "version-3-extended.mp3": (
        id3(3, (6).to_bytes(4), bytes(6), TITLE[3], private(3), flags=0x40) + MP3_FRAME,
        SIDE,
    ),
    "version-4-extended.mp3": (
        id3(4, synchsafe(6), b"\1\0", TITLE[4], private(4), flags=0x40) + MP3_FRAME,
        SIDE,
    ),
    "other-private-frames.mp3": (
        id3(4, frame(4, b"PRIV", b"CISSY\0"), private(4, b"no", 8), private(4), private(4, b"no")),
        SIDE,
    ),
    "frame-after-padding.mp3": (id3(3, TITLE[3], bytes(10), private(3)), b""),
    "no-tag.mp3": (MP3_FRAME + bytes(20), b""),
    "unsynchronised.mp3": (id3(3, private(3), flags=0x80), "unsynchronisation"),
    "two-boxes.m4a": (
        mp4(box(b"uuid", UUID + HEAD), box(b"uuid", bytes(20)), box(b"uuid", UUID + TAIL)),
        SIDE,
    ),
    "long-size.m4a": (mp4(b"\0\0\0\1uuid" + (32 + len(SIDE)).to_bytes(8) + UUID + SIDE), SIDE),
    "size-to-the-end.m4a": (mp4(b"\0\0\0\0uuid" + UUID + SIDE), SIDE),
    "size-beyond-the-file.m4a": (mp4(b"\0\0\0\1uuid" + b"\xff" * 8 + UUID + HEAD), HEAD),
    "box-inside-another.m4a": (mp4(box(b"moov", box(b"uuid", UUID + SIDE))), b""),
    "size-too-small.m4a": (mp4(b"\0\0\0\7free", box(b"uuid", UUID + SIDE)), b""),
    "two-odd-chunks.wav": (
        wav(chunk(b"ciss", HEAD), chunk(b"data", b"1"), chunk(b"ciss", TAIL)),
        SIDE,
    ),
    "rf64.wav": (
        wav(DS64, chunk(b"data", bytes(6), 0xFFFFFFFF), chunk(b"ciss", SIDE), form=b"RF64"),
        SIDE,
    ),
    "chunk-after-zeros.wav": (wav(bytes(8), chunk(b"ciss", SIDE)), b""),
}


def listed(side_data):
    return {"bytes": len(side_data), "crc": f"{zlib.crc32(side_data):08x}"}


def add_song(path, stems):
    report = ciss.encode(stems, path, rate_hz=RATE_HZ, tune="sdr", bitrate=16, threads=1)
    return listed(ciss.extract(path)) | {"sdr_db": [round(s.sdr_db, 2) for s in report.stems]}


def main():
    FOLDER.mkdir(exist_ok=True)
    listing, stems = FOLDER / "expected.json", trio(3000)
    expected = json.loads(listing.read_text()) if listing.exists() else {}
    if not expected:
        soundfile.write(FOLDER / "song.stems.wav", np.hstack(list(stems.values())), RATE_HZ)
    for name in (f"song.{suffix}" for suffix in ("opus", "flac", "m4a", "mp3", "wav")):
        if name not in expected:
            expected[name] = add_song(FOLDER / name, stems)
    for name, (data, outcome) in LAYOUTS.items():
        if name not in expected:
            (FOLDER / name).write_bytes(data)
            expected[name] = outcome if isinstance(outcome, str) else listed(outcome)
    listing.write_text(json.dumps(expected, indent=2, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
