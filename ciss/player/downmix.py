"""Surround sound folded to two loudspeakers. Browsers do that for 4 and 6 channels only."""

import math

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track

_HALF_POWER = math.sqrt(0.5)
# Left and right. The centre and the surrounds follow ITU-R BS.775. That drops the low-frequency
# channel, which would make a stem that sounds only there seem silent.
_SHARES = {
    "FL": (1, 0),
    "FR": (0, 1),
    "FC": (_HALF_POWER, _HALF_POWER),
    **dict.fromkeys(("BL", "SL"), (_HALF_POWER, 0)),
    **dict.fromkeys(("BR", "SR"), (0, _HALF_POWER)),
    **dict.fromkeys(("BC", "LFE"), (0.5, 0.5)),
}
_USUAL_SPEAKERS = {
    3: "FL FR FC",
    4: "FL FR BL BR",
    5: "FL FR FC BL BR",
    6: "FL FR FC LFE BL BR",
    7: "FL FR FC LFE BC SL SR",
    8: "FL FR FC LFE BL BR SL SR",
}


def listening_downmix(track: Track) -> Floats:
    """The matrix, (loudspeakers, channels), by which the page plays `track`."""
    if track.channels <= 2:
        return np.eye(track.channels)
    return np.array([_SHARES[speaker] for speaker in _USUAL_SPEAKERS[track.channels].split()]).T
