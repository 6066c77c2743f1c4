"""The digests of exact values that bitstream/vectors/README.md defines."""

import zlib

import numpy as np


class Digests:
    def __init__(self):
        self.crcs = {}

    def add(self, kind, values, dtype):
        plain = np.asarray(values, dtype) + 0  # turns -0 into +0
        self.crcs[kind] = zlib.crc32(plain.astype(dtype).tobytes(), self.crcs.get(kind, 0))

    def add_samples(self, reals, places, indices):
        self.add("reals", reals, "<f4")
        self.add("places", places, "<i8")
        self.add("symbols", indices, "<i8")

    def result(self):
        return {kind: f"{crc:08x}" for kind, crc in self.crcs.items()}
