"""What a model of the polarization is: a function with named parameters. It knows no data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from comptonpol.arguments import Interval
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array

UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Photons:
    """Typical photons of a dataset's source, over which a model is averaged. What is not known is NaN.

    Attributes:
        time: When they arrive, s.
        energy: Their true energies, keV.
        phase: A pulsar's phase at their arrival, in cycles.
    """

    time: Array
    energy: Array
    phase: Array

    @classmethod
    def unknown(cls) -> "Photons":
        return cls(*np.full((3, 1), np.nan))


class Model(ABC):
    """The Stokes parameters (q, u) as a function of a photon's time, true energy and phase.

    A subclass lists its `parameters` and gives `stokes`. In making one, a number fixes a parameter, and a
    pair (low, high) is the range in which it is fitted.

    Attributes:
        fixed: The values of the parameters that are not fitted, by name.
        ranges: The ranges of the others.
    """

    parameters: ClassVar[dict[str, Interval]]
    """The usual range of each parameter. The fit searches all of a finite range."""

    def __init__(self, **given: float | Interval) -> None:
        for name in given.keys() - self.parameters.keys():
            raise InputError(
                f"The model has no parameter {name!r}. Choose from {', '.join(self.parameters)}."
            )
        settings = self.parameters | given
        self.fixed = {name: one for name, one in settings.items() if not isinstance(one, Sequence)}
        self.ranges = {name: (one[0], one[1]) for name, one in settings.items() if isinstance(one, Sequence)}

    @abstractmethod
    def stokes(self, photons: Photons, **values: float) -> tuple[Array | float, Array | float]:
        """The q and the u of each photon, for those values of all the parameters."""

    def mean_stokes(self, photons: Photons, free: Array) -> Array:
        """The photons' mean (q, u), for those values of the parameters in `ranges`."""
        q, u = self.stokes(photons, **self.fixed, **dict(zip(self.ranges, free.tolist(), strict=True)))
        if np.isnan(mean := np.array([np.mean(q), np.mean(u)])).any():
            raise InputError(
                "The model depends on a time, a true energy or a phase that the data do not have."
            )
        return mean
