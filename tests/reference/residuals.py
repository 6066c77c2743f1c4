"""The residuals' contexts and trellis. Every float here is in single precision."""

import numpy as np

from reference.entropy import Queues

PARITY_CHECKS = {2: (5, 2), 3: (11, 4), 4: (19, 4), 5: (37, 8), 6: (67, 20)}
SEEN, EXPECTED = range(2)


def resized(memory, block):
    while memory.shape[-1] > block:
        memory = (memory[..., 0::2] + memory[..., 1::2]) * 0.5
    while memory.shape[-1] < block:
        memory = memory.repeat(2, axis=-1)
    return memory


def surroundings(own, shared):
    """`around` for all bins. The memories do not change during a row."""
    m = np.pad(own, [(0, 0), (2, 2)])
    neighbours = 5 / 16 * (m[:, 1:-3] + m[:, 3:-1]) + 1 / 8 * (m[:, :-4] + m[:, 4:])
    return 3 / 4 * own + neighbours + 3 / 8 * shared + 2


def level_of(guess):
    return min(max(int(guess.view(np.uint32)) // 2**22 - 245, 0), 95)


class Residuals:
    def __init__(self, payload):
        axes = sum(stem.channels for stem in payload.sources[:-1])
        self.symbols = Queues(payload.symbols)
        self.low_bits = Queues([payload.low_bits])
        self.checks = PARITY_CHECKS[payload.state_bits]
        self.state = 0
        self.own = np.zeros((axes, 2, 8192), np.float32)
        self.shared = np.zeros((2, 8192), np.float32)

    def read_frame(self, tiles):
        """y, by component and bin."""
        block = tiles[-1].bins.stop
        self.own = resized(self.own, block) * (1 / 2)
        self.shared = resized(self.shared, block) * (3 / 8)
        return np.array([self.read_row(tiles, row, block) for row in range(len(self.own))])

    def read_row(self, tiles, component, block):
        around = surroundings(self.own[component], self.shared)
        running = np.zeros(2, np.float32)
        found = np.zeros((2, block), np.float32)
        y = np.zeros(block)
        for tile in tiles:
            if not tile.lambdas[component] > 1 / 8:
                continue
            variance = np.float32(min(tile.lambdas[component], 2.0**60))
            for i in tile.bins:
                seen, expected = around[:, i] + running
                ratio = seen / expected
                y[i] = value = self.read_value(variance * ratio * ratio)
                found[SEEN, i] = abs(value) * (1 / np.sqrt(variance + 0.5))
                found[EXPECTED, i] = 0.75 * variance / (variance + 1)
                running = running * (3 / 4) + found[:, i]
        self.own[component] += found
        self.shared += found
        return y

    def read_value(self, guess):
        level = level_of(guess)
        shift = max(level - 20, 0) // 4
        odd = self.state % 2
        index = self.symbols.next(2 * (level - 4 * shift) + odd)
        for _ in range(shift):
            index = 2 * index + self.low_bits.next(0)
        index -= 2**shift // 2
        self.state = (self.state ^ odd * self.checks[0] ^ index % 2 * self.checks[1]) // 2
        size = np.float32(max(2 * abs(index) - odd, 0))
        return -size if index < 0 else size

    def finish(self):
        self.symbols.finish()
