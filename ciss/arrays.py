"""Array types.

Sound at the library's edge is (samples, channels), as in soundfile. Inside, the source or channel
comes first and the axis of the hot loops last: (channels, samples), (sources, frames, bins).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
