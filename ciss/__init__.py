"""An informed source separation codec: a mix and a small file give back the stems."""

from importlib import import_module
from typing import TYPE_CHECKING

from ciss.errors import CissError as CissError
from ciss.errors import CissWarning as CissWarning
from ciss.version import __version__ as __version__

if TYPE_CHECKING:
    from ciss.decoder.decoding import decode as decode
    from ciss.decoder.reader import Reader as Reader
    from ciss.decoder.reader import open as open
    from ciss.encoder.embedding import embed as embed
    from ciss.encoder.embedding import extract as extract
    from ciss.encoder.encoding import encode as encode
    from ciss.encoder.report import EncodeReport as EncodeReport
    from ciss.mixing.remixer import remix as remix
    from ciss.mixing.stem_export import export as export
    from ciss.player.publishing import publish as publish

# Imported at first use, so that `import ciss` does not wait for numpy and numba.
_HOMES = {
    "EncodeReport": "ciss.encoder.report",
    "Reader": "ciss.decoder.reader",
    "decode": "ciss.decoder.decoding",
    "embed": "ciss.encoder.embedding",
    "encode": "ciss.encoder.encoding",
    "export": "ciss.mixing.stem_export",
    "extract": "ciss.encoder.embedding",
    "open": "ciss.decoder.reader",
    "publish": "ciss.player.publishing",
    "remix": "ciss.mixing.remixer",
}

__all__ = [
    "CissError",
    "CissWarning",
    "EncodeReport",
    "Reader",
    "decode",
    "embed",
    "encode",
    "export",
    "extract",
    "open",
    "publish",
    "remix",
]

if not TYPE_CHECKING:  # or type checkers would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'ciss' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
