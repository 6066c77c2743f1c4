"""FLAC and WavPack, through their own commands, with no padding or seek table to count."""

import shutil
from pathlib import Path
from typing import NamedTuple

from eval.benchmarks.stopwatch import Cost, timed


class Peer(NamedTuple):
    name: str
    suffix: str
    encoder: str
    decoder: str

    def encode(self, wav: Path) -> tuple[int, Cost]:
        """The size of the file, which is written beside `wav`."""
        if not shutil.which(program := self.encoder.split()[0]):
            raise SystemExit(f"{program} is not installed")
        coded = wav.with_suffix(self.suffix)
        cost = timed(*self.encoder.split(), wav, "-o", coded)
        return coded.stat().st_size, cost

    def decode(self, wav: Path) -> Cost:
        """Writes `wav` anew, from what `encode` made of it."""
        return timed(*self.decoder.split(), wav.with_suffix(self.suffix), "-o", wav)


FLAC = Peer("flac -8", ".flac", "flac -8 -s -f --no-padding --no-seektable", "flac -d -s -f")
WAVPACK = Peer("wavpack -hhx", ".wv", "wavpack -hh -x -q -y", "wvunpack -q -y")
