"""Somewhere for numba to keep compiled code."""

import os
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def ensure_compile_cache() -> None:
    """Do nothing if numba can write where it looks by itself: NUMBA_CACHE_DIR, beside the code, or in the home."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    beside_code = (each.parent / "__pycache__" for each in Path(__file__).parent.glob("**/__init__.py"))
    if (chosen and _writable(Path(chosen))) or all(map(_writable, beside_code)) or _writable(_in_home()):
        return
    if folder := _private_folder():
        os.environ["NUMBA_CACHE_DIR"] = str(folder)  # workers inherit it
        if "numba" in sys.modules:
            sys.modules["numba"].core.config.reload_config()


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # On Windows, tempfile takes a refusal for a name that is taken, and tries again almost without end.
        (probe := folder / f"probe-{uuid.uuid4().hex}").touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return True


def _in_home() -> Path:
    usual = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA", "~/AppData/Local")}
    return Path(os.path.expanduser(usual.get(sys.platform, os.environ.get("XDG_CACHE_HOME", "~/.cache"))), "numba")


def _private_folder() -> Path | None:
    """A lasting temporary folder that no other user can write to or replace, since numba runs what it finds there."""
    if sys.platform == "win32":
        return None  # modes say nothing there of who may write
    try:
        folder = Path(tempfile.gettempdir()).resolve() / f"npsaci_r-numba-{os.geteuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found, parents = folder.lstat(), [parent.stat() for parent in folder.parents]
    except OSError:
        return None
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077
    anchored = all(
        parent.st_uid in (0, os.geteuid()) and (parent.st_mode & stat.S_ISVTX or not parent.st_mode & 0o022)
        for parent in parents
    )
    return folder if private and anchored and _writable(folder) else None


def compiled(**options: Any) -> Callable[[Function], Function]:
    """numba's `njit`, with a cache wherever there is a place for one."""
    from numba import njit

    def decorate(function: Function) -> Function:
        try:
            return cast(Function, njit(cache=True, nogil=True, **options)(function))
        except RuntimeError:
            return cast(Function, njit(nogil=True, **options)(function))

    return decorate
