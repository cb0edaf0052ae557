"""The decorators for compiled loops."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

from comptonpol.runtime.code_hash import module_hash
from comptonpol.runtime.progress import notice

Function = TypeVar("Function", bound=Callable[..., Any])
# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "arcp", "nsz"}
# numba finds no folder for these if neither the install nor the home can be written to.
_uncached: set[Callable[..., Any]] = set()


def compiled(*, vectorised: bool = False, allocates: bool = True) -> Callable[[Function], Function]:
    """Compile with numba: cached on disk, and free of the interpreter lock so that threads scale.

    A function that makes no array can do without reference counts, which dominate a short call.
    """
    import numba

    _prepare_numba()
    decorator = partial(numba.njit, nogil=True, _nrt=allocates, **_options(vectorised))

    def compile_lazily(function: Function) -> Function:
        try:
            dispatcher = decorator(cache=True)(function)
        except RuntimeError:
            _uncached.add(function)
            dispatcher = decorator(cache=False)(function)
        # numba would notice a change only in the function's own file, not in what it calls or imports.
        if index := getattr(getattr(dispatcher, "_cache", None), "_cache_file", None):
            index._source_stamp = module_hash(Path(function.__code__.co_filename))
        return cast(Function, dispatcher)

    return compile_lazily


def subroutine(*, vectorised: bool = False, inline: bool = False) -> Callable[[Function], Function]:
    """Compile a function that makes no array, for compiled code to call. From Python it stays plain.

    It compiles faster than `compiled`: once for all constant arguments, and with no way in from Python.
    """
    from numba.extending import register_jitable

    return register_jitable(_nrt=False, forceinline=inline, **_options(vectorised))


@cache
def _prepare_numba() -> None:
    from numba.core import entrypoints, event

    # Left to the first call, other packages' extensions would load in one thread while another compiles,
    # which can crash it.
    entrypoints.init_all()

    class Notice(event.Listener):  # type: ignore[misc]
        is_shown = False

        def on_start(self, compiling: Any) -> None:
            is_ours = compiling.data["dispatcher"].py_func.__module__.startswith("comptonpol.")
            if is_ours and not self.is_shown:
                self.is_shown = True
                how_often = (
                    "No folder can keep them, so every run does that. Set NUMBA_CACHE_DIR to a writable one."
                    if _uncached
                    else "That is done once, and takes some seconds."
                )
                notice(f"Compiling the fast loops for this machine. {how_often}")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Notice())


def _options(vectorised: bool) -> dict[str, Any]:
    return {"error_model": "numpy", "fastmath": _REORDER if vectorised else False, "no_cfunc_wrapper": True}
