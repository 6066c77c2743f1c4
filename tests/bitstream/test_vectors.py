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
from support import vectors
from support.vectors import FAULTY, ROOT, VALID

valid = pytest.mark.parametrize("vector", VALID, ids=str)
faulty = pytest.mark.parametrize("vector", FAULTY, ids=str)


def compressive(listed):
    chosen = [each for each in listed if not each.has_sound]
    return pytest.mark.parametrize("vector", chosen, ids=str)


@valid
def test_ciss_decodes(vector):
    vectors.check_valid(vector)


@faulty
def test_ciss_refuses(vector):
    vectors.check_faulty(vector)


@compressive(VALID)
def test_the_reference_reads_the_compressive_mode(vector):
    assert reference.read_digests(vector.data) == vector.expected


@compressive(FAULTY)
def test_the_reference_refuses_for_the_listed_fault(vector):
    with pytest.raises(reference.InvalidFileError, match=f"^{vector.expected}$"):
        reference.read_digests(vector.data)


@compressive(VALID)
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


@pytest.mark.long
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
    assert sum(path.stat().st_size for folder in folders for path in folder.iterdir()) < 4e6
