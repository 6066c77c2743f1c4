from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ciss_bitstream.entropy import MAX_NUMBER, SymbolReader, SymbolWriter
from ciss_bitstream.errors import FormatError
from ciss_bitstream.tables import HIGHEST, LOWEST, TOTAL, Table, frequencies

DEFAULTS = [Table(0, 0, 0, 2)] * 3
numbers = st.integers(-MAX_NUMBER, MAX_NUMBER) | st.integers(-3, 3)


@given(st.builds(Table, *map(st.integers, LOWEST, HIGHEST)))
def test_every_table_is_a_distribution(table):
    assert sum(frequencies(table)) == TOTAL
    assert min(frequencies(table)) >= 1


@given(st.lists(st.tuples(numbers, st.integers(0, 2))), st.lists(st.integers(0, 1)))
def test_everything_written_is_read_back(pairs, bits):
    symbols, contexts = np.array(pairs, int).reshape(-1, 2).T
    writer = SymbolWriter()
    writer.numbers(symbols)
    writer.groups(symbols, contexts, DEFAULTS)
    writer.bits(np.array(bits, np.uint8))
    writer.fields([0xFEDCBA98, 0, 5], [32, 0, 3])

    reader = SymbolReader(writer.finish())
    assert reader.numbers(len(pairs)).tolist() == symbols.tolist()
    groups = reader.groups(DEFAULTS, most=len(pairs))
    for context, run in enumerate(np.split(groups.symbols, groups.edges[1:-1])):
        assert run.tolist() == symbols[contexts == context].tolist()
    assert reader.bits()[: len(bits)].tolist() == bits
    assert reader.fields([32, 0, 3]).tolist() == [0xFEDCBA98, 0, 5]


@pytest.mark.parametrize("deviation", [0.2, 1, 6])
def test_a_group_costs_its_entropy_whatever_the_default(deviation):
    symbols = np.rint(np.random.default_rng(0).normal(0, deviation, 100_000)).astype(int)
    shares = np.unique(symbols, return_counts=True)[1] / len(symbols)
    writer = SymbolWriter()
    writer.groups(symbols, np.zeros(len(symbols), int), DEFAULTS)
    assert 8 * len(writer.finish()) / len(symbols) < 1.02 * -(shares @ np.log2(shares))


@given(st.binary(max_size=64))
def test_any_bytes_stay_within_the_bound(data):
    with suppress(FormatError):
        assert len(SymbolReader(data).groups(DEFAULTS, most=100).symbols) <= 100
