import itertools
import os
import subprocess
import sys
import threading

import numpy  # noqa: F401 (loads BLAS)
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ciss.parallel import ordered_map


def blas_threads(_=None):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_results_keep_their_order_when_a_later_one_finishes_first():
    second_done = threading.Event()

    def work(item):
        if item == 0:
            assert second_done.wait(30)
        second_done.set()
        return item

    assert list(ordered_map(work, range(5), 2)) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("threads", [1, 3])
def test_look_ahead_is_bounded(threads):
    items = itertools.count()
    results = ordered_map(str, items, threads)
    assert [next(results), next(results)] == ["0", "1"]
    results.close()
    assert next(items) <= threads + 2


def test_an_error_reaches_the_caller_and_leaves_no_thread():
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        list(ordered_map(lambda item: 1 / item, [1, 0, 2, 3], 2))
    assert threading.active_count() == before


def test_blas_has_one_thread_until_the_last_of_overlapping_maps_ends():
    if not blas_threads():
        pytest.skip("this BLAS cannot be controlled")
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        first, second = (ordered_map(blas_threads, range(2), 1) for _ in range(2))
        assert [next(first), next(second), *first, *second] == [{1}] * 4
        assert blas_threads() == before


def test_a_blas_that_is_imported_in_mid_job_is_limited_too():
    script = """
from threadpoolctl import threadpool_info
from ciss.parallel import single_threaded_blas
with single_threaded_blas():
    import scipy.linalg
    with single_threaded_blas():
        print(*{each["num_threads"] for each in threadpool_info()})
"""
    threads = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=threads).split() == [b"1"]
