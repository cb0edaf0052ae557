"""The array type and the decorator for compiled loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "arcp", "nsz"}


def compiled(
    *, vectorised: bool = False, inline: bool = False, allocates: bool = True
) -> Callable[[Function], Function]:
    """Compile with numba: cached on disk, and free of the interpreter lock so that threads scale.

    A function that makes no array can do without reference counts, which dominate a short call.
    """
    import numba

    decorator = numba.njit(
        cache=True,
        nogil=True,
        error_model="numpy",
        fastmath=_REORDER if vectorised else False,
        forceinline=inline,
        _nrt=allocates,
    )
    return cast(Callable[[Function], Function], decorator)
