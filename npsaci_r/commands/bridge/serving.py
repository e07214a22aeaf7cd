"""Requests from R, from reading each to its reply, with all that is said meanwhile sent as events."""

import _thread
import io
import json
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

from npsaci_r import __version__
from npsaci_r.commands.bridge import FORMAT_VERSION
from npsaci_r.commands.bridge.wording import RWording
from npsaci_r.messages import FitError, InputError, NpsaciError, RUnavailableError, notify
from npsaci_r.text import text_of, using_wording

_GRACE_SECONDS = 5
Send = Callable[[dict[str, Any]], None]
_ERROR_KINDS = {InputError: "input", FitError: "fit", RUnavailableError: "setup", NpsaciError: "input"}


def main(folder: Path | None, r_process: int | None = None) -> int:
    """Without a `folder`, serve those that standard input names until it closes."""
    # Events get standard output to themselves: whatever R, a worker or a user's code prints goes to standard error.
    events = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)
    # An R that a script started in the background ignores interrupts, and this process would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=_stop_when_orphaned, args=[r_process or os.getppid()], daemon=True).start()

    def send(event: dict[str, Any]) -> None:
        print(json.dumps(event), file=events, flush=True)

    try:
        if folder is not None:
            return serve(folder, send)
        _announce_compiling()
        while line := sys.stdin.readline():
            serve(Path(json.loads(line)), send)
            sys.stdout.flush()
            send({"event": "done"})
        return 0
    except (KeyboardInterrupt, BrokenPipeError):
        return 130


def _announce_compiling() -> None:
    from numba.core import event

    class Announcer(event.Listener):
        has_spoken = False

        def on_start(self, _: Any) -> None:
            if not self.has_spoken:
                self.has_spoken = True
                notify("Compiling numerical code. This takes some seconds, and each part is compiled only once.")

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


def serve(folder: Path, send: Send) -> int:
    request = json.loads((folder / "request.json").read_text(encoding="utf-8"))
    versions = (
        f"The R package npsaci is version {request.get('version')}, but the Python package npsaci_r in "
        f"{sys.executable} is version {__version__}"
    )
    advice = "Install both from one source: npsaci_setup() does so for Python."
    if request.get("format_version") != FORMAT_VERSION:
        formats = f"they speak formats {request.get('format_version')} and {FORMAT_VERSION}"
        send({"event": "error", "kind": "version", "text": f"{versions}, and {formats}. {advice}"})
        return 1
    if request["version"] != __version__:
        send({"event": "warning", "kind": "version", "text": f"{versions}. {advice}"})

    wording = RWording()

    def say(event: str, text: str, **details: Any) -> None:
        send({"event": event, "text": wording.show(text), **details})

    try:
        commentary = _Commentary(say, request["interactive"])
        with using_wording(wording), redirect_stderr(commentary), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say("warning", text_of(message))
            _answer(folder, request)
    except NpsaciError as error:
        kind = next(kind for base, kind in _ERROR_KINDS.items() if isinstance(error, base))
        say("error", text_of(error), kind=kind)
    except MemoryError:
        say("error", "Out of memory. Use fewer workers or a coarser grid.", kind="fit")
    except OSError as error:
        text = f"{error.strerror}: {os.fspath(error.filename)}" if error.filename else str(error)
        send({"event": "error", "kind": "input", "text": text})
    except Exception as error:  # a fault of ours, which R shows with Python's traceback
        text = f"Python failed with {type(error).__name__}: {error}"
        send({"event": "error", "kind": "internal", "text": text, "traceback": traceback.format_exc()})
    else:
        return 0
    return 1


def _answer(folder: Path, request: dict[str, Any]) -> None:
    from npsaci_r.commands.bridge import tasks, values

    os.chdir(request.get("directory", "."))
    answer = tasks.TASKS[request["task"]](folder, **values.from_r(request["arguments"]))
    (folder / "reply.json").write_text(json.dumps(values.to_r(answer)), encoding="ascii")


class _Commentary(io.TextIOBase):
    """Stands in for standard error. A line is a notice; a progress bar starts each of its frames with a return."""

    def __init__(self, say: Callable[[str, str], None], interactive: bool) -> None:
        self._say, self._interactive, self._unfinished = say, interactive, ""

    def isatty(self) -> bool:
        return self._interactive

    def write(self, text: str) -> int:
        if text.startswith("\r"):
            self._say("progress", text.strip())
        else:
            *lines, self._unfinished = (self._unfinished + text).split("\n")
            for line in filter(str.strip, lines):
                self._say("notice", line.removeprefix("npsaci: "))
        return len(text)


def _stop_when_orphaned(parent: int) -> None:
    """An R that is killed cannot stop this process, which would go on fitting for no one."""
    if sys.platform == "win32":  # where a process keeps its parent's id after the parent has ended
        import _winapi

        _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        first = os.getppid()
        while os.getppid() == first != 1 or os.getppid() == parent:
            time.sleep(1)
    _thread.interrupt_main()
    time.sleep(_GRACE_SECONDS)  # that does not end a wait for standard input, which a forked R may hold open
    os._exit(130)
