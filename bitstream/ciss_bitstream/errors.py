"""What the format's code raises."""


class FormatError(Exception):
    """Bytes that are not what the format allows. The message says how, and names no file."""


class DamageError(FormatError):
    """Bytes that fail their checksum, or that are missing."""


class NewerFormatError(FormatError):
    """Intact bytes that only a later version of the format gives a meaning."""
