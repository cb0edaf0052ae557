"""Cleaning up when the process is told to end, as by `kill`, a batch system or a closed terminal."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SIGNALS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]
_cleanups: list[Callable[[], object]] = []


@contextmanager
def on_termination(cleanup: Callable[[], object]) -> Iterator[None]:
    """If SIGTERM or SIGHUP arrives within this context, call `cleanup` before the signal ends the process.

    By default Python ends at once and runs no `finally`. A program that handles or ignores a signal keeps
    its own handler. Only the main thread can set one.
    """
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in _SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    _cleanups.append(cleanup)
    for number in taken:
        signal.signal(number, _clean_up_and_end)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        _cleanups.remove(cleanup)


def _clean_up_and_end(number: int, _: object) -> None:
    # An exception would wait for the threads' chunks, and a batch system may kill outright before they end.
    try:
        for cleanup in _cleanups[::-1]:
            cleanup()
    finally:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
        # A container's first process survives its own signal.
        raise SystemExit(128 + number)
