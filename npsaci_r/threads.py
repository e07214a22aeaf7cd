"""Keeping linear algebra to one thread.

Workers then do not oversubscribe the cores, and sums do not depend on their number. It also saves CPU time: after
each small product, idle BLAS threads spin for longer than a small trial's whole analysis takes.
"""

import functools
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread() -> Iterator[None]:
    with _thread_pools(len(sys.modules)).limit(limits=1):
        yield


@functools.lru_cache(maxsize=1)
def _thread_pools(_modules: int) -> ThreadpoolController:
    """Finding them is slow, and only a new import can bring another."""
    return ThreadpoolController()
