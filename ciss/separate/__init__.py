"""Sources from a mix that has no .ciss file. The codec imports none of this."""

from ciss.separate.job import separate

__all__ = ["separate"]
