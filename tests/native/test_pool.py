import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from spanseek.native.cores import cores
from spanseek.native.pool import spread

PATIENCE = 30
with_helpers = pytest.mark.skipif(cores() < 2, reason="one core has no helper threads")


def covers_in_order(seed):
    count, grain = np.random.default_rng(seed).integers([0, 1], [60, 9]).tolist()
    parts = spread(lambda part: list(range(count))[part], count, grain)
    return parts == [list(range(count))[at : at + grain] for at in range(0, count, grain)]


def test_slices_come_in_order_for_many_callers_at_once():
    with ThreadPoolExecutor(4) as callers:
        assert all(callers.map(covers_in_order, range(1000)))


def test_a_slice_may_spread_again():
    assert all(spread(lambda part: covers_in_order(part.start), 50, 1))


def test_a_caller_finishes_while_another_holds_every_helper():
    everyone, release = threading.Barrier(cores() + 1), threading.Event()

    def hold(part):
        if part.start < cores():
            everyone.wait(PATIENCE)
            assert release.wait(PATIENCE)

    with ThreadPoolExecutor(1) as other:
        batch = other.submit(spread, hold, 10_000, 1)
        everyone.wait(PATIENCE)
        assert spread(lambda part: part.start, 3, 1) == [0, 1, 2]
        release.set()
        batch.result()


@with_helpers
def test_the_first_slices_error_is_raised_though_it_comes_last():
    second_failed = threading.Event()

    def fail(part):
        if part.start:
            second_failed.set()
        assert second_failed.wait(PATIENCE)
        raise ValueError(f"slice {part.start}")

    with pytest.raises(ValueError, match="slice 0"):
        spread(fail, 100, 1)


def test_blas_has_one_thread_within_and_its_own_setting_afterwards():
    blas = ThreadpoolController().select(user_api="blas")
    numpys = blas.select(
        filepath=[each["filepath"] for each in blas.info() if "numpy" in each["filepath"]]
    )
    if not numpys.lib_controllers:
        pytest.skip("NumPy brings no BLAS of its own here")
    with numpys.limit(limits=2):
        library = numpys.lib_controllers[0]
        assert spread(lambda _: library.get_num_threads(), 4, 1) == [1] * 4
        assert library.get_num_threads() == 2


def meet_a_helper():
    both = threading.Barrier(2)
    spread(lambda _: both.wait(PATIENCE), 2, 1)


@with_helpers
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_has_helpers_of_its_own():
    meet_a_helper()
    child = multiprocessing.get_context("fork").Process(target=meet_a_helper)
    child.start()
    child.join()
    assert child.exitcode == 0
