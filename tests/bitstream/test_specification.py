import re
from pathlib import Path

import numpy as np
from scipy.fft import dct

from ciss.modes.ntf.default_tables import LEVEL_TABLES, RESIDUAL_TABLES
from reference.container import read_file
from reference.entropy import Stream, frequencies
from support.libciss_build import SOURCE, cissdec, internals
from support.vectors import VALID, level_of

TEXT = (Path(__file__).parents[2] / "bitstream" / "FORMAT.md").read_text(encoding="utf-8")


def section(heading):
    """On one line, with the minus sign that Python prints."""
    return " ".join(TEXT.split(f"# {heading}\n")[1].split("\n#")[0].replace("−", "-").split())


def row(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


EXAMPLE = section("An example of the main mode")
[VECTOR] = [vector for vector in VALID if vector.name == "worked-example"]
_, [DATA] = read_file(VECTOR.data)
LEVEL_STEP = 8


def tables_in(text):
    return np.array(re.findall(r"-?\d+", text), int).reshape(-1, 4).tolist()


PRINTED_TABLES = tables_in("".join(re.findall("```text(.*?)```", section("Default tables"))))


def test_the_examples_bytes_and_syntax():
    assert f"```text {DATA.hex(' ')} ```" in EXAMPLE
    stream = Stream(DATA)
    for bits in (3, 3, 5, 5):
        state = f"`{stream.range:016x}`", f"`{stream.offset:016x}`"
        assert row(*state, stream.offset // (stream.range // 2**24), stream.part(bits)) in EXAMPLE
    [segment], _ = internals(VECTOR.path(".ciss"))
    for number, (floor, scale, *levels) in enumerate(segment["stems"]):
        activation, *spectrum = (level // LEVEL_STEP for level in levels)
        assert row(number, floor, activation, " ".join(map(str, spectrum)), scale) in EXAMPLE
    below, zero, above = frequencies(*PRINTED_TABLES[len(LEVEL_TABLES) + 30])[30:33]
    assert f"{below}, {zero} and {above}" in EXAMPLE


def first_row_read(variance, queues):
    """The state, guess, context, symbol and value of each bin, while the memories are empty."""
    state, seen, expected = 0, 0.0, 0.0
    while any(queues):
        guess = np.float32(variance * ((2 + seen) / (2 + expected)) ** 2)
        odd = state % 2
        context = 2 * level_of(guess) + odd
        index = queues[context].pop(0)
        size = max(2 * abs(index) - odd, 0)
        yield state, f"{guess:.4f}", context, index, size * np.sign(index)
        seen = seen * 3 / 4 + size / np.sqrt(variance + 0.5)
        expected = expected * 3 / 4 + 0.75 * variance / (variance + 1)
        state = (state ^ odd * 5 ^ index % 2 * 2) // 2


def test_the_examples_tile_and_output(tmp_path):
    [tile], _ = internals(VECTOR.path(".ciss"))
    tile["λ"] = tile["lambda"]
    for name in ("v", "step", "E[0]", "V[0]", "V[1]", "λ"):
        assert row(f"`{name}`", *(f"{value:.6f}" for value in tile[name])) in EXAMPLE

    stems, _ = cissdec(VECTOR.path(".ciss"), VECTOR.path(".mix.wav"), tmp_path)
    sound = np.hstack([VECTOR.mix, *stems.values()])
    coefficients = dct(sound, 4, axis=0, norm="ortho")
    reads = first_row_read(tile["λ"][0], tile["queues"])
    for i, read in zip(range(*tile["bins"]), reads, strict=True):
        assert row(i, *read, *(f"{value:.4f}" for value in coefficients[i])) in EXAMPLE
    assert "is {:.5f}, and the stems get {:.5f} and {:.5f} of it".format(*sound[500]) in EXAMPLE


def test_the_printed_tables_are_both_decoders():
    in_c = (SOURCE / "src" / "ntf" / "default_tables.c").read_text()
    assert tables_in(in_c) == PRINTED_TABLES
    assert [list(table) for table in LEVEL_TABLES + RESIDUAL_TABLES] == PRINTED_TABLES


def test_the_contents_list_every_heading_once():
    headings = re.findall(r"(?m)^##+ (.*)", TEXT)
    anchors = [re.sub(r"[^\w ]", "", heading.lower()).replace(" ", "-") for heading in headings]
    assert len(set(anchors)) == len(anchors)
    assert re.findall(r"\]\(#(.*?)\)", TEXT.split("\n## ")[0]) == anchors
