import threading

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from npsaci_r.threads import one_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_threads_keep_the_limit_until_the_last_ends_and_then_lift_it():
    np.ones(2) @ np.ones(2)  # so that BLAS is loaded
    has_begun, may_end = threading.Event(), threading.Event()

    def outlast_the_first():
        with one_thread():
            has_begun.set()
            may_end.wait(30)

    original = threadpool_limits(2, user_api="blas")
    try:
        second = threading.Thread(target=outlast_the_first)
        with one_thread():
            second.start()
            has_begun.wait(30)
        while_the_second_runs = blas_threads()
        may_end.set()
        second.join()
        assert (while_the_second_runs, blas_threads()) == ({1}, {2})
    finally:
        with original:
            pass
