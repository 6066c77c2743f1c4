"""A version of ciss to be timed: this one, or an earlier one in a folder of its own."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

from eval.benchmarks.stopwatch import Cost, timed

_COMPILING = "Compiling for this machine"


@dataclass(frozen=True)
class Install:
    folder: Path  # a checkout, or what `pip install --target` made
    cache: Path  # of compiled code

    def python(self, *arguments: object) -> Cost:
        environment = {
            "PYTHONPATH": os.pathsep.join(map(str, [self.folder, self.folder / "bitstream"])),
            "NUMBA_CACHE_DIR": str(self.cache),
            "PYTHONDONTWRITEBYTECODE": "",  # pip leaves bytecode, so users have it
        }
        return timed(sys.executable, "-P", *arguments, environment=environment)

    def once(self, *arguments: object) -> Cost:
        """A `ciss` command, whether or not it has to compile."""
        return self.python("-m", "ciss", *arguments, "--force")

    def warm(self, *arguments: object) -> Cost:
        """The same, run again if it had to."""
        cost = self.once(*arguments)
        return self.once(*arguments) if _COMPILING in cost.messages else cost
