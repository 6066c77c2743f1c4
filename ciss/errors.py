"""What ciss raises and warns of."""


class CissError(Exception):
    """Bad input, or an output that cannot be written. The message names the file and the cause."""


class CissWarning(UserWarning):
    """The job went through, with a limit that the user should know of."""
