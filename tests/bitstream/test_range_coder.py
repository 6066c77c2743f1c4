"""Our range coder, for machines without constriction, cannot be told from it."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from packaging.requirements import Requirement

import ciss
from ciss_bitstream import range_coder as ours
from ciss_bitstream.tables import HIGHEST, LOWEST, TOTAL, Table, frequencies

theirs = pytest.importorskip("ciss_bitstream.constriction_coder")

ROOT = Path(__file__).parents[2]
# The last two keep the interval astride a word's edge, and so make long carries.
FREQUENCIES = [
    *map(frequencies, [LOWEST, HIGHEST, Table(0, 0, 0, 2)]),
    (TOTAL // 2 - 1, 2, TOTAL // 2 - 1),
    (1, 1, TOTAL - 2),
]


def random_runs(rng):
    """(symbols, frequencies or None, sizes or None)"""
    for _ in range(rng.integers(4)):
        count = rng.choice([0, 1, 2, 5, 200])
        if rng.random() < 0.3:
            sizes = (1 << rng.integers(1, 17, count)).astype(np.int32)
            yield rng.integers(sizes, dtype=np.int32), None, sizes
        else:
            chosen = FREQUENCIES[rng.integers(len(FREQUENCIES))]
            odds = [None, np.array(chosen) / TOTAL, np.eye(len(chosen))[1]][rng.integers(3)]
            yield rng.choice(len(chosen), count, p=odds).astype(np.int32), chosen, None


def encoded(coder, runs):
    encoder = coder.RangeEncoder()
    for symbols, chosen, sizes in runs:
        if chosen:
            encoder.encode(symbols, coder.distribution(chosen))
        else:
            encoder.encode_uniform(symbols, sizes)
        encoder.words()  # looking changes nothing
    return encoder.words()


def decoded(coder, words, runs):
    decoder, results = coder.RangeDecoder(np.pad(words, (0, 2))), []
    for symbols, chosen, sizes in runs:
        if chosen:
            result = decoder.decode(coder.distribution(chosen), len(symbols))
        else:
            result = decoder.decode_uniform(sizes)
        if result is None:
            return [*results, None]
        results.append(result.tolist())
    return results


def test_the_same_words_and_the_same_symbols():
    rng = np.random.default_rng(0)
    for _ in range(700):
        runs = list(random_runs(rng))
        words = encoded(ours, runs)
        assert_array_equal(words, encoded(theirs, runs))
        assert decoded(ours, words, runs) == [symbols.tolist() for symbols, *_ in runs]


def test_the_same_reading_of_junk():
    rng, refused = np.random.default_rng(1), 0
    for _ in range(300):
        runs = list(random_runs(rng))
        words = rng.integers(2**32, size=rng.integers(30), dtype=np.uint32)
        words[: rng.integers(4)] = 2**32 - 1
        result = decoded(ours, words, runs)
        assert result == decoded(theirs, words, runs)
        refused += None in result
    assert 0 < refused < 300


def test_without_constriction_a_released_file_decodes_alike():
    script = (
        "import sys; sys.modules['constriction'] = None; import ciss;"
        "sys.stdout.buffer.write(ciss.decode(sys.argv[1])['voice'].tobytes())"
    )
    path = ROOT / "tests/release/format-1/listen.ciss"
    output = subprocess.check_output([sys.executable, "-c", script, path])
    assert output == ciss.decode(path)["voice"].tobytes()


@pytest.mark.parametrize(
    ("system", "machine", "wanted"),
    [
        ("linux", "x86_64", True),
        ("darwin", "arm64", True),
        ("win32", "AMD64", True),
        ("linux", "aarch64", False),
        ("linux", "armv7l", False),
        ("freebsd14", "amd64", False),
    ],
)
def test_constriction_is_required_only_where_it_is_built(system, machine, wanted):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    [marker] = [Requirement(x).marker for x in project["dependencies"] if "constriction" in x]
    here = {"sys_platform": system, "platform_machine": machine, "python_version": "3.12"}
    assert marker.evaluate(here) == wanted
