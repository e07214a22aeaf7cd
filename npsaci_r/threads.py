"""Keeping linear algebra to one thread.

Workers then do not oversubscribe the cores, and sums do not depend on their number. It also saves CPU time: after
each small product, idle BLAS threads spin for longer than a small trial's whole analysis takes.

The limit is one for the whole process, whereas analyses on several threads begin and end in any order. So the first to
begin records what it was, and only the last to end restores that.
"""

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


class _SharedLimit:
    """The limit on BLAS, with the number of open blocks that need it."""

    def __init__(self) -> None:
        self._holders = 0
        self._limiters: list[Any] = []
        self._limited_paths: set[str] = set()

    def acquire(self, pools: ThreadpoolController) -> None:
        self._holders += 1
        limiter = pools.limit(limits=1)
        # A library may have been loaded since the first block began.
        paths = {pool["filepath"] for pool in pools.info()}
        if not paths <= self._limited_paths:
            self._limiters.append(limiter)
            self._limited_paths |= paths

    def release(self) -> None:
        self._holders -= 1
        if self._holders == 0:
            while self._limiters:
                self._limiters.pop().restore_original_limits()
            self._limited_paths.clear()


_LOCK = threading.Lock()
_BLAS_LIMIT = _SharedLimit()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS and OpenMP to one thread until the block ends. Blocks may nest, and may overlap across threads."""
    pools = _thread_pools(len(sys.modules))
    of_this_thread = ExitStack()
    with _LOCK:
        # OpenMP has a limit for each thread. Its block encloses that of BLAS, since in recent threadpoolctl no other
        # thread can change BLAS until this one has left a `with` block of that library.
        of_this_thread.enter_context(pools.select(user_api="openmp").limit(limits=1))
        _BLAS_LIMIT.acquire(pools.select(user_api="blas"))
    try:
        yield
    finally:
        with _LOCK, of_this_thread:
            _BLAS_LIMIT.release()


@functools.lru_cache(maxsize=1)
def _thread_pools(_modules: int) -> ThreadpoolController:
    """Return the libraries' thread pools. Finding them is slow, and only a new import can bring another."""
    return ThreadpoolController()
