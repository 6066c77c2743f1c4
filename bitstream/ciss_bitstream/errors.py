"""What the format's code raises."""


class FormatError(Exception):
    """Bytes that are not what the format allows. The message says how, and names no file."""
