"""A slow, plain decoder that follows bitstream/FORMAT.md section by section.

It proves that the text is enough, so it shares no code with the product and does without
constriction. It takes the mix as given: matching another copy is not normative.
"""

from reference.container import InvalidFileError
from reference.decoder import decode

__all__ = ["InvalidFileError", "decode"]
