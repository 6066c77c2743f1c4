"""The box moov/udta/stem, by which Mixxx and Traktor know a stem file and its stems."""

import json
from collections.abc import Sequence
from pathlib import Path

from ciss_bitstream.carriage.byte_ranges import Bytes
from ciss_bitstream.carriage.mp4_box import Box, box_header, boxes

# Traktor plays the stems through these. They are switched off, as the stems are not to be changed.
_MASTERING_DSP = {
    "compressor": {
        "enabled": False,
        "ratio": 3,
        "output_gain": 0.5,
        "release": 0.3,
        "attack": 0.003,
        "input_gain": 0.5,
        "threshold": 0,
        "hp_cutoff": 300,
        "dry_wet": 50,
    },
    "limiter": {"enabled": False, "release": 0.05, "threshold": 0, "ceiling": -0.35},
}


def add_stem_box(path: Path, names: Sequence[str], colors: Sequence[str]) -> None:
    """To an MP4 file whose `moov` box is its last, so that no sound moves."""
    stems = [{"color": color, "name": name} for name, color in zip(names, colors, strict=True)]
    text = json.dumps({"mastering_dsp": _MASTERING_DSP, "version": 1, "stems": stems}).encode()
    with path.open("r+b") as stream:
        file = Bytes.in_stream(stream)
        *_, movie = boxes(file, range(file.size_bytes))
        children = list(boxes(file, movie.body))
        others = [_box(box.kind, _body(file, box)) for box in children if box.kind != b"udta"]
        user_data = [_body(file, box) for box in children if box.kind == b"udta"]
        stream.seek(movie.start)
        stream.write(_box(movie.kind, *others, _box(b"udta", *user_data, _box(b"stem", text))))


def _body(file: Bytes, box: Box) -> bytes:
    return file.read_at(box.body.start, len(box.body))


def _box(kind: bytes, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return box_header(kind, len(body)) + body
