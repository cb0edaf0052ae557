"""A user's own function as a model."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from comptonpol.analysis.models.model import AXES, Model, Photons, Stokes
from comptonpol.arguments import Number, Numbers
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array

# Values that show whether a function uses an argument of which nothing else is known.
_FAR_TIMES = np.logspace(-3, 12, 256)
_PROBES = np.r_[-_FAR_TIMES, _FAR_TIMES], np.logspace(0, 5, 512), np.linspace(0, 1, 512, endpoint=False)
_TRIES = 16


class Function(Model):
    """Any function of a photon's time, true energy and phase.

    Args:
        function: `function(time, energy, phase, **parameters)` returns (q, u). The first three are arrays in
            s, keV and cycles, and the parameters are numbers. An array that it does not use may hold NaN.
        given: For each of its parameters, a number or a range (low, high).
    """

    def __init__(self, function: Callable[..., Stokes], /, **given: Number | Numbers) -> None:
        if not callable(function):
            raise InputError("A `Function` takes the function first, and then its parameters.")
        name = getattr(function, "__name__", "")
        self.name = name if name.isidentifier() else "function"
        self.function, self.parameters = function, dict.fromkeys(given)
        try:
            inspect.signature(function).bind(*AXES, **given)
        except TypeError as error:
            raise InputError(
                f"The function {self.name} does not take time, energy, phase and these parameters ({error}). "
                "Give each of its parameters a number or a range."
            ) from None
        super().__init__(**given)

    def stokes(self, photons: Photons, **values: Any) -> Stokes:
        returned = self.function(photons.time, photons.energy, photons.phase, **values)
        try:
            q, u = (np.broadcast_to(np.asarray(one, float), len(photons)) for one in returned)
        except (TypeError, ValueError):
            raise InputError(
                f"The function {self.name} must return (q, u), each a number or an array like `time`."
            ) from None
        return q, u

    def evaluate(self, photons: Photons, free: Array) -> Array:
        if free.ndim == 2:
            return np.array([self.evaluate(photons, row) for row in free])
        if not np.isfinite(found := super().evaluate(photons, free)).all():
            values = ", ".join(f"{name} = {one:g}" for name, one in zip(self.ranges, free, strict=True))
            raise InputError(
                f"The function {self.name} gives no finite (q, u){values and ' at '}{values}. "
                "Mend it, or narrow its ranges."
            )
        return found

    def axes_for(self, photons: Photons) -> tuple[str, ...]:
        rng, size = np.random.default_rng(0), len(_PROBES[0])
        pools = [getattr(photons, axis) for axis in AXES]
        pools = [probe if np.isnan(own).all() else own for own, probe in zip(pools, _PROBES, strict=True)]
        used = set()
        for _ in range(_TRIES):
            values = self.fixed | {name: rng.uniform(*ends) for name, ends in self.ranges.items()}
            columns = dict(zip(AXES, (rng.choice(pool, size) for pool in pools), strict=True))
            with np.errstate(all="ignore"):
                first = np.array(self.stokes(Photons.of(**columns), **values))
                for axis in AXES:
                    other = self.stokes(Photons.of(**columns | {axis: columns[axis][::-1]}), **values)
                    used |= set() if np.array_equal(first, np.array(other), equal_nan=True) else {axis}
        return tuple(axis for axis in AXES if axis in used)
