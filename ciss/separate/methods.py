"""The methods, and which of them suits what the user knows."""

import warnings
from collections.abc import Collection

from ciss.errors import CissError, CissWarning

# From the most informative to the least. The first method of each is its default.
METHODS = {
    "--filter": ("ctf-lasso", "vem"),
    "--model": ("flexible",),
    "--example": ("generic", "generic-joint"),
    "--sources": ("nmf-em", "nmf-mu"),
}


def choose_method(known: Collection[str], method: str | None) -> tuple[str, str]:
    """The method, and the one among `known` that it uses."""
    if not known:
        raise CissError(
            "say what is known of the sources: --sources, --model, --example or --filter"
        )
    if method is None:
        method = next(names[0] for option, names in METHODS.items() if option in known)
    needs = {name: option for option, names in METHODS.items() for name in names}
    if method not in needs:
        raise CissError(f"method must be one of {', '.join(needs)}, not {method!r}")
    if needs[method] not in known:
        raise CissError(f"the method {method} needs {needs[method]}")
    for option in known:
        # A count of sources is always of use, as a check.
        if option not in (needs[method], "--sources"):
            warnings.warn(f"the method {method} does not use {option}", CissWarning, stacklevel=4)
    return method, needs[method]
