import os
import subprocess
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import reference
from ciss.parallel import ordered_map
from reference.container import read_file
from reference.entropy import frequencies
from reference.payload import Payload
from support import vectors
from support.vectors import FAULTY, HALF_A_STEP, ROOT, VALID

valid = pytest.mark.parametrize("vector", VALID, ids=str)
faulty = pytest.mark.parametrize("vector", FAULTY, ids=str)


@valid
def test_ciss_decodes(vector):
    vectors.check_valid(vector)


@faulty
def test_ciss_refuses(vector):
    vectors.check_faulty(vector)


@valid
def test_the_reference_decodes(vector):
    digests, stems = reference.decode(vector.data, vector.mix)
    assert digests == vector.expected
    if vector.has_sound:
        assert vector.error_of(stems) <= HALF_A_STEP


@faulty
def test_the_reference_refuses_for_the_listed_fault(vector):
    with pytest.raises(reference.InvalidFileError, match=f"^{vector.expected}$"):
        reference.decode(vector.data, vector.mix)


@pytest.mark.parametrize("vector", [each for each in VALID if not each.has_sound], ids=str)
def test_ciss_estimates_every_stem_of_the_compressive_mode(vector):
    header, _ = read_file(vector.data)
    stems = vectors.decoded_by_ciss(vector, iterations=1)
    assert [stem.shape for stem in stems] == [(s.length, s.channels) for s in header.stems]
    assert all(np.isfinite(stem).all() for stem in stems)


def test_both_give_the_pinned_frequencies():
    vectors.check_tables()
    assert vectors.tables_digest(frequencies) == vectors.TABLES_DIGEST


def test_contexts_are_rounded_as_specified():
    vectors.check_contexts()


def test_threads_change_no_bit():
    with threadpool_limits(4):
        assert list(ordered_map(vectors.digests_by_ciss, VALID, 4)) == [v.expected for v in VALID]
    [vector] = [each for each in VALID if each.name == "several-segments"]
    alone, together = (vectors.decoded_by_ciss(vector, threads=count) for count in (1, 4))
    np.testing.assert_array_equal(alone, together)


def test_the_vectors_hold_without_vector_units_or_threads(tmp_path):
    extensions = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    plain = {
        "NPY_DISABLE_CPU_FEATURES": " ".join(extensions),
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    result = subprocess.run(
        [sys.executable, "-m", vectors.__name__],
        cwd=ROOT.parents[1] / "tests",
        env=os.environ | plain,
        capture_output=True,
        text=True,
    )
    assert result.stdout == f"{len(VALID) + len(FAULTY)} vectors hold\n", result.stderr


def test_the_reference_imports_nothing_of_the_product():
    code = "import reference, sys; print(*{name.split('.')[0] for name in sys.modules})"
    folder = ROOT.parents[1] / "tests"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True).split()
    assert "reference" in modules
    assert not {"ciss", "ciss_bitstream", "constriction", "numba"}.intersection(modules)


def test_every_file_is_listed_and_all_are_small():
    assert set(ROOT.glob("*/*.ciss")) == {vector.path(".ciss") for vector in VALID + FAULTY}
    folders = [ROOT / tier for tier in ("common", "uncommon", "faulty")]
    assert sum(path.stat().st_size for folder in folders for path in folder.iterdir()) < 2e6


def test_the_vectors_reach_every_block_trellis_and_context():
    files = [read_file(vector.data) for vector in VALID if vector.has_sound]
    payloads = [Payload(head, *numbered) for head, own in files for numbered in enumerate(own)]
    assert {block for p in payloads for block in p.blocks} == {2**n for n in range(7, 14)}
    assert {p.state_bits for p in payloads} == set(range(2, 7))
    assert {c for p in payloads for c, queue in enumerate(p.symbols) if queue} == set(range(48))
    symbols = [symbol for p in payloads for queue in p.symbols for symbol in queue]
    assert min(symbols) < -31
    assert max(symbols) > 31
