"""Trellis-coded quantisation (Marcellin and Fischer 1990), with the subsets of JPEG 2000.

Two quantisers share a step: one holds its even multiples, the other zero and its odd multiples.
A state machine, driven by the parity of each index, says which of them comes next.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Ints
from ciss.jit import Scalar, exact

# Ungerboeck's (1987) parity checks for one-dimensional signals, by bits of state.
PARITY_CHECKS = {
    2: (0o5, 0o2),
    3: (0o13, 0o4),
    4: (0o23, 0o4),
    5: (0o45, 0o10),
    6: (0o103, 0o24),
}


class Trellis(NamedTuple):
    following: Ints  # (states, parity)


def make_trellis(state_bits: int) -> Trellis:
    """A state's lowest bit is its quantiser."""
    on_quantiser, on_parity = PARITY_CHECKS[state_bits]
    states = np.arange(1 << state_bits)[:, None]
    following = (states ^ (states & 1) * on_quantiser ^ np.array([0, on_parity])) >> 1
    return Trellis(following.astype(np.uint8))


@exact
def multiple(magnitude: Scalar, quantiser: Scalar) -> Scalar:
    """How many steps an index of this magnitude stands for."""
    return 2 * magnitude - (quantiser & (magnitude > 0))
