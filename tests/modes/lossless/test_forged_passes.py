"""A short run of the fuzzer on lossless files."""

from random import Random

import pytest

pytest.importorskip("resource", reason="the fuzzer's caps need a Unix")

from eval.fuzzing.forgeries import lossless_case
from eval.fuzzing.fuzz import read_every_way


def test_forged_passes_give_finite_stems_or_our_own_error():
    randoms = map(Random, range(20))
    assert {read_every_way(lossless_case(random), random) for random in randoms} == {True, False}
