"""Checking arguments, and turning astropy's quantities and times into the plain numbers used inside."""

import math
from collections.abc import Callable, Iterable, Iterator, KeysView, Sequence, ValuesView
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

from comptonpol.errors import InputError

if TYPE_CHECKING:
    from astropy.time import Time
    from astropy.units import Quantity


class NamedColumns(Protocol):
    """A table in memory: an astropy table, a data frame or a mapping of columns."""

    def keys(self) -> Iterable[str]: ...

    def __getitem__(self, name: str, /) -> ArrayLike: ...


Interval = tuple[float, float]
FilePath = str | PathLike[str]
TableInput = FilePath | NamedColumns | NDArray[np.void]
"""A table's file, a table in memory, or a structured array."""
# astropy is slow to import, and only Union takes the name of a type in its place.
Number: TypeAlias = Union[float, "Quantity", "Time"]
"""A plain number in the unit that the docstring gives, an astropy Quantity, or for a moment a Time."""
Numbers: TypeAlias = Union[Sequence[Number], NDArray[np.floating], "Quantity", "Time"]
"""Several numbers, as a list, an array, or one Quantity or Time."""
NumberPair: TypeAlias = str | Numbers
"""Two numbers, or their text with a colon between them: a range, or a value and its error."""
Ranges: TypeAlias = NumberPair | Sequence[NumberPair]
"""One range or several."""
ToSeconds = Callable[["Time"], NDArray[np.float64]]
"""Turns an astropy Time into the seconds of the events' clock."""
_LARGEST = 1e13


def require_kind(name: str, value: object, *kinds: type, optional: bool = False, hint: str = "") -> None:
    if not isinstance(value, kinds) and not (optional and value is None):
        expected = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"Expected {expected}, not {type(value).__name__}, as `{name}`. {hint}".strip())


def listed(value: object) -> list[Any]:
    """One thing or several, as a list."""
    return (
        list(value) if isinstance(value, list | tuple | set | Iterator | KeysView | ValuesView) else [value]
    )


def numbers(name: str, value: object, unit: str) -> NDArray[np.float64]:
    """An array of plain numbers in `unit`, which those without a unit are taken to have already."""
    try:
        return np.asarray(_in_unit(value, unit), float)
    except (TypeError, ValueError):
        raise InputError(f"`{name}` is {_shown(value)}. Give numbers{unit and f' in {unit}'}.") from None


def number(name: str, value: object, unit: str) -> float:
    try:
        if (plain := numbers(name, value, unit)).ndim == 0:
            return float(plain)
    except InputError:
        pass
    raise InputError(f"`{name}` is {_shown(value)}. Give one number{unit and f' in {unit}'}.")


def positive(name: str, value: object, unit: str) -> float | None:
    """A positive number in `unit`, or None for None."""
    if value is None:
        return None
    if not 0 < (plain := number(name, value, unit)) < _LARGEST:
        raise InputError(f"`{name}` must be positive and below 1e13, not {plain:g}.")
    return plain


def as_times(name: str, value: object, to_seconds: ToSeconds) -> NDArray[np.float64]:
    """Times in seconds, from numbers, quantities or astropy Times."""
    return numbers(name, in_seconds(value, to_seconds), "s")


def in_seconds(value: object, to_seconds: ToSeconds) -> Any:
    """The same value, with seconds in place of every astropy Time in it."""
    if isinstance(value, list | tuple):
        parts = [in_seconds(one, to_seconds) for one in value]
        return tuple(parts) if isinstance(value, tuple) else parts
    return to_seconds(value) if is_time(value) else value


def is_time(value: object) -> bool:
    """Whether it is an astropy Time. astropy is slow to import, so that waits for a likely one."""
    if not hasattr(value, "jd1"):
        return False
    from astropy.time import Time

    return isinstance(value, Time)


def pair(name: str, value: object, unit: str) -> Interval:
    """Two numbers, or their text LOW:HIGH."""
    if isinstance(value, str):
        try:
            low, high = map(float, value.split(":"))
        except ValueError:
            raise InputError(
                f"Cannot read `{name}` {value!r}. Give two numbers with a colon between them."
            ) from None
        return low, high
    ends = numbers(name, value, unit)
    if ends.shape != (2,):
        raise InputError(f"`{name}` is {_shown(value)}. Give its two ends, as (low, high).")
    return float(ends[0]), float(ends[1])


def with_error(name: str, value: Number | NumberPair) -> tuple[float, float]:
    """A pure number and its error, from a pair or the text VALUE:ERROR. A number alone has an error of 0."""
    has_error = ":" in value if isinstance(value, str) else np.ndim(value) > 0
    return pair(name, value, "") if has_error else (number(name, value, ""), 0.0)


def interval(name: str, value: object) -> Interval:
    """The start and the stop of one interval of time, s."""
    start, stop = pair(name, value, "s")
    if not -math.inf < start < stop < math.inf:
        raise InputError(
            f"`{name}` {start:.15g}:{stop:.15g} is no range. Give two finite numbers, the lower one first."
        )
    return start, stop


def intervals(name: str, value: Ranges | None, to_seconds: ToSeconds) -> list[Interval]:
    """One interval of time or several, sorted."""
    if value is None:
        return []
    value = in_seconds(value, to_seconds)
    if isinstance(value, list | tuple) and all(isinstance(one, str | list | tuple) for one in value):
        return sorted(interval(name, one) for one in value)
    if isinstance(value, str) or (ends := numbers(name, value, "s")).ndim != 2:
        return [interval(name, value)]
    return sorted(interval(name, one) for one in ends)


def show(interval: Interval) -> str:
    return ":".join(f"{round(end, 3):.15g}" for end in interval)


def _in_unit(value: Any, unit: str) -> Any:
    if isinstance(value, list | tuple):
        return [_in_unit(part, unit) for part in value]
    if value is None or np.asarray(value).dtype.kind in "Mmc":
        raise TypeError
    # A table's column has a unit, and no method to convert it.
    value = value.quantity if getattr(value, "unit", None) and hasattr(value, "quantity") else value
    if not hasattr(value, "to_value"):
        return value
    if hasattr(value, "unit") and hasattr(value.unit, "bases"):
        from astropy import units

        # Photons and counts are plain numbers here.
        for base, power in zip(value.unit.bases, value.unit.powers, strict=True):
            value = value / base**power if base in (units.photon, units.count) else value
    return value.to_value(unit)


def _shown(value: object) -> str:
    text = " ".join((str(value) if hasattr(value, "unit") else repr(value)).split())
    return text if len(text) <= 60 else f"{text[:57]}..."
