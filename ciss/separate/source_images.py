"""Between dry sources (sources, samples) and their images (sources, channels, samples)."""

import numpy as np
import scipy.signal

from ciss.arrays import Floats
from ciss.model.wiener import infer
from ciss.separate.grid import FLOOR, Grid, mean_power, unit_power

_WINDOW_MS = 64.0


def convolved(dry: Floats, filters: Floats) -> Floats:
    """The images through (sources, channels, taps), cut to the sources' length."""
    return np.asarray(scipy.signal.oaconvolve(dry[:, None], filters, axes=-1)[..., : dry.shape[1]])


def unpanned(images: Floats) -> Floats:
    """The sources of panned images, taking each one's gains to have a power of one."""
    gains = np.linalg.eigh(np.einsum("jat,jbt->jab", images, images, dtype=np.float64))[1][..., -1]
    gains *= np.where(gains.sum(axis=1, keepdims=True) < 0, -1, 1)
    return np.asarray(np.einsum("ja,jat->jt", gains.astype(np.float32), images))


def summing_to(mix: Floats, images: Floats, rate_hz: int) -> Floats:
    """Share what `images` leave of `mix` among them, by their local power."""
    grid, (channels, length) = Grid.with_window(rate_hz, _WINDOW_MS), mix.shape
    level = unit_power(mix)[1]
    powers = np.stack([mean_power(grid.analyse(image / level)) + FLOOR for image in images])
    identity = np.eye(channels, dtype=np.complex128)[..., None]
    anywhere = np.tile(identity, (len(images), 1, 1, grid.hop + 1))
    remainder = grid.analyse((mix - images.sum(axis=0)) / level)
    posterior = infer(remainder, powers, anywhere, FLOOR**2)
    shares = [grid.synthesise(posterior.image(source), length) for source in range(len(images))]
    return images + np.stack(shares) * level
