"""Collecting the warnings of one thread, as on a Dask worker. `warnings.catch_warnings` is for the whole process."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_LOCK = threading.Lock()
_LISTENERS: dict[int, list[str]] = {}
_WHILE_ANY_LISTEN = ExitStack()


@contextmanager
def captured_warnings() -> Iterator[list[str]]:
    """The text of each UserWarning that this thread raises in the block. None of its warnings is shown."""
    thread = threading.get_ident()
    with _LOCK:
        if not _LISTENERS:
            _divert_warnings()
        said = _LISTENERS[thread] = []
    try:
        yield said
    finally:
        with _LOCK:
            del _LISTENERS[thread]
            if not _LISTENERS:
                _WHILE_ANY_LISTEN.close()


def _divert_warnings() -> None:
    _WHILE_ANY_LISTEN.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", UserWarning)
    show = warnings.showwarning

    def divert(message: Warning | str, category: type[Warning], *where: Any, **named: Any) -> None:
        said = _LISTENERS.get(threading.get_ident())
        if said is None:
            show(message, category, *where, **named)
        elif issubclass(category, UserWarning):
            said.append(str(message))

    warnings.showwarning = divert
