"""Progress bars for long steps. The command line and a notebook show them; elsewhere they are silent."""

import html
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

Advance = Callable[[float], None]
Display = Callable[[str, float | None], AbstractContextManager[Advance]]

_REDRAW_SECONDS = 0.5
_display: ContextVar[Display | None] = ContextVar("display", default=None)
_log = logging.getLogger(__name__)


def step(label: str, total: float | None) -> AbstractContextManager[Advance]:
    """A context that gives a function to call with each amount of work done."""
    is_callers_thread = threading.current_thread() is threading.main_thread()
    display = _display.get() or (_notebook_bar if is_callers_thread and _notebook_output() else None)
    return display(label, total) if display else nullcontext(lambda amount: None)


def notice(text: str) -> None:
    """Tell the user why nothing seems to happen."""
    _log.info(text)
    if output := _notebook_output():
        output.display({"text/plain": text}, raw=True)


@contextmanager
def shown_by(display: Display) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def _notebook_output() -> Any:
    """IPython's display module, in a notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return sys.modules.get("IPython.display") if hasattr(shell, "kernel") else None


@contextmanager
def _notebook_bar(label: str, total: float | None) -> Iterator[Advance]:
    """A progress bar for a notebook. It needs no widgets, shows only in a long step, and then goes."""
    handle, done, drawn = None, 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal handle, done, drawn
        done += amount
        if time.monotonic() - drawn < _REDRAW_SECONDS:
            return
        share = f' value="{done / total:.3f}"' if total else ""
        bar = {"text/html": f"<progress{share}></progress> {html.escape(label)}", "text/plain": label}
        if handle is None:
            handle = _notebook_output().display(bar, raw=True, display_id=True)
        else:
            handle.update(bar, raw=True)
        drawn = time.monotonic()

    try:
        yield advance
    finally:
        if handle is not None:
            handle.update({"text/html": "", "text/plain": ""}, raw=True)
