"""Checks of the arguments that callers pass."""

import math
from numbers import Real

from ciss.errors import CissError


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise CissError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def is_finite_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
