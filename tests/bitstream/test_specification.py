import re
from pathlib import Path

import numpy as np

import reference
from reference import default_tables
from reference.container import read_file
from reference.entropy import Stream, frequencies
from reference.exact import explained, frames, mixing
from reference.payload import Payload
from reference.residuals import Residuals
from reference.synthesis import dct4, synthesise_tile
from support.vectors import VALID

TEXT = (Path(__file__).parents[2] / "bitstream" / "FORMAT.md").read_text(encoding="utf-8")


def section(heading):
    """On one line, with the minus sign that Python prints."""
    return " ".join(TEXT.split(f"# {heading}\n")[1].split("\n#")[0].replace("−", "-").split())


def row(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


EXAMPLE = section("An example of the main mode")
[VECTOR] = [vector for vector in VALID if vector.name == "worked-example"]
HEADER, [DATA] = read_file(VECTOR.data)
PAYLOAD = Payload(HEADER, 0, DATA)


class WatchedResiduals(Residuals):
    def __init__(self, payload):
        super().__init__(payload)
        self.watched = []

    def read_value(self, guess):
        state, before = self.state, [list(queue) for queue in self.symbols.queues]
        value = super().read_value(guess)
        [context] = [c for c, queue in enumerate(self.symbols.queues) if list(queue) != before[c]]
        self.watched.append((state, f"{guess:.4f}", context, before[context][0], int(value)))
        return value


def test_the_examples_bytes_and_syntax():
    assert f"```text {DATA.hex(' ')} ```" in EXAMPLE
    stream = Stream(DATA)
    for bits in (3, 3, 5, 5):
        state = f"`{stream.range:016x}`", f"`{stream.offset:016x}`"
        assert row(*state, stream.offset // (stream.range // 2**24), stream.part(bits)) in EXAMPLE
    for number, (stem, scale) in enumerate(zip(PAYLOAD.sources[:-1], PAYLOAD.scales, strict=True)):
        [[[activation], spectrum]] = stem.patterns
        assert row(number, stem.base, activation, " ".join(map(str, spectrum)), scale) in EXAMPLE
    below, zero, above = frequencies(*default_tables.RESIDUAL_TABLES[30])[30:33]
    assert f"{below}, {zero} and {above}" in EXAMPLE


def test_the_examples_tile_and_output():
    [tiles] = frames(PAYLOAD, HEADER.rate)
    [tile] = [tile for tile in tiles if tile.uncertain]
    matrix = mixing(PAYLOAD, tile.region)
    quantities = {
        "v": tile.variances,
        "step": tile.steps,
        "E[0]": explained(matrix, tile.variances, 2)[0],
        "V[0]": tile.basis[0],
        "V[1]": tile.basis[1],
        "λ": tile.lambdas,
    }
    for name, values in quantities.items():
        assert row(f"`{name}`", f"{values[0]:.6f}", f"{values[1]:.6f}") in EXAMPLE

    residuals = WatchedResiduals(PAYLOAD)
    x, y = dct4(VECTOR.mix).T[:, tile.bins], residuals.read_frame(tiles)[:, tile.bins]
    z = synthesise_tile(tile, np.array(matrix), PAYLOAD.noise, 0, x, y)
    for i, read, values in zip(tile.bins, residuals.watched, np.vstack([x, z]).T, strict=True):
        assert row(i, *read, *(f"{value:.4f}" for value in values)) in EXAMPLE

    _, (a, b) = reference.decode(VECTOR.data, VECTOR.mix)
    assert f"is {VECTOR.mix[500, 0]:.5f}, and the stems get {a[500, 0]:.5f}" in EXAMPLE
    assert f"and {b[500, 0]:.5f} of it" in EXAMPLE


def test_the_printed_tables_are_the_reference_decoders():
    printed = map(default_tables.parse, re.findall("```text(.*?)```", section("Default tables")))
    assert list(printed) == [default_tables.LEVEL_TABLES, default_tables.RESIDUAL_TABLES]


def test_the_contents_list_every_heading_once():
    headings = re.findall(r"(?m)^##+ (.*)", TEXT)
    anchors = [re.sub(r"[^\w ]", "", heading.lower()).replace(" ", "-") for heading in headings]
    assert len(set(anchors)) == len(anchors)
    assert re.findall(r"\]\(#(.*?)\)", TEXT.split("\n## ")[0]) == anchors
