"""What a model of the polarization is: a function with named parameters. It knows no data."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from comptonpol.arguments import Interval, Number, Numbers, numbers
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array

AXES = "time", "energy", "phase"
FRACTION, ANGLE = (0.0, 1.0), (0.0, 180.0)
"""The usual ranges of a fraction, and of an angle in deg."""
Setting = float | Interval
"""A number, which fixes a parameter; or a pair, which is its range and its flat prior."""
Stokes = tuple[Array | float, Array | float]
"""q and u, each a number or an array."""
_UNITS = {"_deg_per_s": "deg/s", "_deg_per_decade": "deg", "_deg": "deg", "time": "s", "energy": "keV"}


@dataclass(frozen=True, eq=False)
class Photons:
    """Photons of a source, at which a model is evaluated. What is not known of them is NaN.

    Attributes:
        time: When they arrive, s.
        energy: Their true energies, keV.
        phase: A pulsar's phase at their arrival, in cycles.
        weight: The share of the source's counts for which each stands. They add up to 1.
        time_step: The usual time from one measurement to the next, s. Faster changes are aliased.
    """

    time: Array
    energy: Array
    phase: Array
    weight: Array
    time_step: float = 0.0

    @classmethod
    def of(cls, time: Any = math.nan, energy: Any = math.nan, phase: Any = math.nan) -> "Photons":
        """Photons of equal weight, from numbers or arrays that broadcast."""
        columns = [np.ravel(one).astype(float) for one in np.broadcast_arrays(time, energy, phase)]
        return cls(columns[0], columns[1], columns[2], np.full(len(columns[0]), 1 / max(len(columns[0]), 1)))

    def __len__(self) -> int:
        return len(self.weight)

    def quantiles(self, axis: str, shares: Array | Sequence[float]) -> Array:
        """The times, energies or phases below which those shares of the counts lie."""
        values, rows = np.unique(getattr(self, axis), return_inverse=True)
        weights = np.bincount(rows, self.weight)
        return np.interp(shares, np.cumsum(weights) - weights / 2, values)


class Model(ABC):
    """The Stokes parameters (q, u) as a function of a photon's time, true energy and phase.

    In making one, a number fixes a parameter, and a pair (low, high) is its range and its flat prior. A model
    whose parameters are all numbers can be simulated, and called: `model(time=[0, 1])` gives q and u.

    Attributes:
        name: The model's name, as in `Analysis.models`.
        given: The numbers and ranges with which it was made, by name.
    """

    name: str
    parameters: Mapping[str, Setting | None]
    """The usual range of each parameter, or None where `defaults` takes it from the data."""
    axes: tuple[str, ...] = ()
    """Those of time, energy and phase on which the polarization depends."""
    amplitudes: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Pairs of a fraction and its angle, if (q, u) is a sum of terms that are each linear in one pair."""
    limits: ClassVar[Mapping[str, Interval]] = {}
    """The values that a parameter can take at all. A best fit there is not at the edge of a search."""

    def __init__(self, **given: Number | Numbers) -> None:
        for name in given.keys() - self.parameters.keys():
            raise InputError(
                f"The model {self.name} has no parameter {name!r}. Choose from {', '.join(self.parameters)}."
            )
        self.given = {name: self._checked(name, given[name]) for name in self.parameters if name in given}
        # Light that is not polarized has no angle to fit.
        idle = {angle: 0.0 for fraction, angle in self.amplitudes if self.given.get(fraction) == 0}
        self._settings = {**self.parameters, **idle, **self.given}

    @abstractmethod
    def stokes(self, photons: Photons, **values: Any) -> Stokes:
        """The q and the u of each photon. A value is a number, or a column that gives a row for each."""

    def axes_for(self, photons: Photons) -> tuple[str, ...]:
        """The `axes` along which the polarization can differ among those photons."""
        return self.axes

    def defaults(self, photons: Photons) -> dict[str, Setting]:
        """The settings that depend on the data, such as the range of a step's time."""
        return {}

    def require_within(self, photons: Photons) -> None:
        """Refuse a time or an energy of the model that lies too far from those of the data."""
        return

    def grid(self, name: str, photons: Photons) -> Array:
        """The values at which to search a parameter, if it is the only one besides the `amplitudes`."""
        return np.linspace(*self.ranges[name], 129)

    def wider(self, photons: Photons) -> Self | None:
        """The model with a wider search than its default, to be taken if the data clearly call for it."""
        return None

    def fastest_turn(self) -> float:
        """The fastest rate of the angle within the ranges that were given, deg/s, or 0 if there is none."""
        return 0.0

    @property
    def fixed(self) -> dict[str, float]:
        """The value of each parameter that is not fitted."""
        return {name: one for name, one in self._settings.items() if isinstance(one, float)}

    @property
    def ranges(self) -> dict[str, Interval]:
        """The range of each parameter that is fitted, as far as it does not depend on the data."""
        return {name: one for name, one in self._settings.items() if isinstance(one, tuple)}

    def with_settings(self, settings: Mapping[str, Setting | None]) -> Self:
        """A copy with other numbers or ranges, which do not count as `given`."""
        other = copy.copy(self)
        other._settings = {**self._settings, **settings}
        return other

    def for_photons(self, photons: Photons) -> Self:
        """The model with the `defaults` for those photons in place of all that was left open."""
        missing = [name for name, one in self._settings.items() if one is None]
        defaults = self.defaults(photons) if missing else {}
        return self.with_settings({name: defaults[name] for name in missing})

    def as_truth(self, photons: Photons) -> Self:
        """The model as a source of those photons, for which each parameter needs a number."""
        model = self.for_photons(photons) if self._needs_only_a_mean_time else self
        if missing := [name for name in self.parameters if name not in model.fixed]:
            raise InputError(
                f"A source's polarization needs a number for each parameter of {self.name}. Give "
                f"{', '.join(missing)}."
            )
        return model

    def evaluate(self, photons: Photons, free: Array) -> Array:
        """q + iu of each photon, for values of the `ranges`. Rows of values give rows of photons."""
        columns = free.T[..., None] if free.ndim == 2 else free
        q, u = self.stokes(photons, **self.fixed, **dict(zip(self.ranges, columns, strict=True)))
        result = np.empty((*free.shape[:-1], len(photons)), complex)
        result.real, result.imag = q, u
        return result

    def __call__(
        self, time: Numbers | None = None, energy: Numbers | None = None, phase: Numbers | None = None
    ) -> tuple[Array, Array]:
        """q and u at those times (s), true energies (keV) and phases (cycles), which broadcast."""
        given = dict(zip(AXES, (time, energy, phase), strict=True))
        columns = [
            np.array(math.nan) if one is None else numbers(axis, one, _UNITS.get(axis, ""))
            for axis, one in given.items()
        ]
        if missing := [name for name in self.parameters if name not in self.fixed]:
            raise InputError(f"Give the model {self.name} a number for {', '.join(missing)}.")
        photons = Photons.of(*columns)
        if missing := [axis for axis in self.axes_for(photons) if given[axis] is None]:
            raise InputError(f"The model {self.name} depends on `{missing[0]}`. Give it.")
        found = self.evaluate(photons, np.empty(0)).reshape(np.broadcast(*columns).shape)
        return found.real, found.imag

    def __str__(self) -> str:
        """The model as the command line spells it."""
        return self.spelt(self.given)

    def spelt(self, settings: Mapping[str, Setting]) -> str:
        """The model's name with those settings. Numbers keep all their digits, as a mission's times need."""
        words = [
            f"{name}=" + "..".join(repr(float(end)).removesuffix(".0") for end in np.atleast_1d(one))
            for name, one in settings.items()
        ]
        return self.name + ":" * bool(words) + ",".join(words)

    def __repr__(self) -> str:
        return f"<Model {self}>"

    @property
    def _needs_only_a_mean_time(self) -> bool:
        return False

    def _checked(self, name: str, value: object) -> Setting:
        unit = next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), "")
        ends, what = numbers(name, value, unit), f"{name} of the model {self.name}"
        if ends.shape not in ((), (2,)) or not np.isfinite(ends).all():
            raise InputError(f"Give the {what} as a finite number, or as a range of two.")
        if ends.ndim and ends[0] >= ends[1]:
            raise InputError(f"The {what} runs from {ends[0]:g} to {ends[1]:g}. Give the lower end first.")
        low, high = self.limits.get(name, (-math.inf, math.inf))
        if ends.min() < low or ends.max() > high:
            bounds = f"lie from {low:g} to {high:g}" if high < math.inf else "be positive"
            hint = ": give 0.3 for 30 %" * ((low, high) == FRACTION)
            raise InputError(f"The {what} must {bounds}{hint}.")
        return (float(ends[0]), float(ends[1])) if ends.ndim else float(ends)


def span_of(photons: Photons, axis: str) -> str:
    """The words for the photons' times or true energies."""
    values = getattr(photons, axis)
    low, high = (rounded(end, np.ptp(values)) for end in (values.min(), values.max()))
    return f"{low:.15g} to {high:.15g} {_UNITS[axis]}"


def polarized(fraction: Any, angle_deg: Any) -> Stokes:
    """The q and u of a fraction and an angle."""
    double = np.radians(2 * angle_deg)
    return fraction * np.cos(double), fraction * np.sin(double)


def rounded(value: float, scale: float) -> float:
    """The value to three digits of that scale, so that a default can be quoted and typed again."""
    return round(float(value), 2 - math.floor(math.log10(scale))) if scale > 0 else float(value)
