"""The compressive-sampling mode (Bilen, Ozerov and Pérez 2018, section IV-D).

The encoder keeps a few quantised samples of each stem. The decoder learns a model of the stems from
those and the mix. bitstream/FORMAT.md specifies the payload.
"""

from ciss.modes.compressive.reconstruction import decode_segment
from ciss.modes.compressive.sampling import encode_segments
from ciss.modes.compressive.settings import Settings, segment_length

__all__ = ["Settings", "decode_segment", "encode_segments", "segment_length"]
