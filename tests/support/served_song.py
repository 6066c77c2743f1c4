"""A small song with known stems, and a player that serves it."""

from contextlib import contextmanager
from threading import Thread

import numpy as np

from ciss.audio.track import ArrayTrack
from ciss.errors import CissError
from ciss.mixing.parts import Parts
from ciss.player.server import PlayerServer

RATE_HZ = 16_000
BLOCK_LENGTH = 65_536
TAG = "<img src=x onerror=alert(1)>"
NAMES = ("drums", "bass", TAG)
DAMAGE = "<b>song.ciss</b>: is damaged between 11 s and 20 s"


def noise_stems(seconds=20):
    """(stems, samples, 2). Any stretch of noise shows where it came from."""
    shape = (len(NAMES), seconds * RATE_HZ, 2)
    return np.random.default_rng(7).uniform(-0.2, 0.2, shape).astype(np.float32)


class _DamagedTrack(ArrayTrack):
    def _fill(self, out, start):
        if start + len(out) > 11 * RATE_HZ:
            raise CissError(DAMAGE)
        super()._fill(out, start)


def parts_of(stems, mix=None, *, damaged=False):
    mix = ArrayTrack(sum(stems) if mix is None else mix, RATE_HZ)
    track = (_DamagedTrack if damaged else ArrayTrack)(np.hstack(stems), RATE_HZ)
    return Parts(mix, track, NAMES[: len(stems)], [stem.shape[1] for stem in stems])


@contextmanager
def serving(parts, title="song", notices=()):
    with PlayerServer(parts, title, notices=notices) as server:
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
