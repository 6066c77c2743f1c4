"""Coding with this ciss, or with the command of an earlier release to compare it with."""

import json
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
import soundfile

from ciss.arrays import Floats
from ciss.errors import CissError

earlier_option = click.option(
    "--earlier", metavar="COMMAND", required=True, help="The ciss command of the first release."
)


@dataclass(frozen=True)
class Release:
    command: str = f"{shlex.quote(sys.executable)} -m ciss"

    def encode(self, stems: Path, mix: Path, output: Path, *options: object) -> Any:
        """The report."""
        return self._run("encode", stems, "--mix", mix, "-o", output, *options)

    def decode(self, source: Path, mix: Path) -> Floats:
        """(stems, samples, channels), by way of files beside `source`."""
        folder = source.with_suffix("")
        report = self._run("decode", source, "--mix", mix, "-o", folder, "--subtype", "FLOAT")
        paths = (stem["path"] for stem in report["stems"])
        return np.stack(
            [soundfile.read(path, dtype="float32", always_2d=True)[0] for path in paths]
        )

    def _run(self, *words: object) -> Any:
        command = [*shlex.split(self.command), *map(str, words), "--threads=1", "--force", "--json"]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            raise CissError(f"{self.command} failed: {result.stderr.strip()}")
        return json.loads(result.stdout)
