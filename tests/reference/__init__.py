"""A plain reader of the compressive mode that follows bitstream/FORMAT.md section by section.

It proves that the text is enough, as libciss does for all other modes. So it shares no code with
the product, and does without constriction.
"""

from reference.compressive import read_digests
from reference.container import InvalidFileError

__all__ = ["InvalidFileError", "read_digests"]
