"""Whether an AAC file leaves bands for each decoder to fill with noise of its own."""

from itertools import islice
from pathlib import Path

import numpy as np

from ciss.audio.files.pyav_containers import opened

_PACKETS_BETWEEN_PROBES = 16


def substitutes_noise(path: Path) -> bool:
    """Of an intact MP4 file. Such a packet sounds different each time that it is decoded."""
    with path.open("rb") as stream, opened(stream) as source:
        sound = source.streams.audio[0]
        for packet in islice(source.demux(sound), 2, None, _PACKETS_BETWEEN_PROBES):
            if packet.size:
                # The first time, it overlaps with another packet.
                frames = [frame.to_ndarray() for _ in range(3) for frame in packet.decode()]
                if len(frames) == 3 and not np.array_equal(frames[1], frames[2]):
                    return True
    return False
