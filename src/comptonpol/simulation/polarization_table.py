"""A polarization that is tabulated against time, true energy or phase."""

import hashlib
from dataclasses import dataclass

import numpy as np

from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.arrays import Array

UNIT_OF = {"time": "s", "energy": "keV", "phase": "cycles"}
_CURES = {
    "time": "Add rows, or keep the source within them with `light_curve` or `good_times`",
    "energy": "Add rows, or keep `spectrum` within them",
    "phase": "Add rows, so that they cover one cycle",
}
# Converting a unit can move an end by its last digits.
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class PolarizationTable:
    """Points that are joined by straight lines, or bins that each have one polarization.

    Attributes:
        name: What messages call it.
        axis: "time", "energy" or "phase".
        starts: The points, or the bins' lower edges. They rise, and phases span one cycle at most.
        stops: The bins' upper edges, or None for points.
        values: Two rows: q and u, or the fraction and the angle in rad.
        has_angles: Whether the values are fractions and angles. These run on without jumps of 180 deg.
    """

    name: str
    axis: str
    starts: Array
    stops: Array | None
    values: Array
    has_angles: bool

    def __call__(self, time: Array, energy: Array, phase: Array) -> Array:
        """q + iu of photons that the table covers."""
        where = {"time": time, "energy": energy, "phase": phase}[self.axis]
        if self.axis == "phase":
            where = self.starts[0] + (where - self.starts[0]) % 1
        if self.stops is not None:
            rows = np.searchsorted(self.starts, where, side="right") - 1
            return self._stokes(*self.values).take(rows, mode="clip")
        return self._stokes(*(np.interp(where, self.starts, row) for row in self.values))

    @property
    def fingerprint(self) -> str:
        arrays = [one for one in (self.starts, self.stops, self.values) if one is not None]
        digests = [hashlib.sha256(one.tobytes()).hexdigest() for one in arrays]
        return repr((self.axis, self.has_angles, digests))

    def require_covers(self, light_curve: Steps, spectrum: Spectrum) -> None:
        """Refuse a source that has photons beyond the table's ends, or between its bins."""
        if self.axis == "time":
            needed = light_curve.intervals
        elif self.axis == "energy":
            part = spectrum.simulated
            # The upper ends count too, so that a line has a width.
            needed = np.column_stack([part.energy[:-1], np.nextafter(part.energy[1:], np.inf)])
            needed = needed[np.diff(part.cumulative) > 0]
        else:
            needed = self.starts[0] + np.array([[0.0, 1.0]])
        rows = self.starts[None, [0, -1]] if self.stops is None else np.c_[self.starts, self.stops]
        slack = _ROUNDING * max(np.abs(rows).max(), 1) * np.array([-1, 1])
        if missing := Steps.over(needed).without(Steps.over(rows + slack)):
            (low, high), others = missing.intervals[0].round(6) + 0, len(missing.intervals) - 1
            raise InputError(
                f"The source has photons from {low:.15g} to {high:.15g} {UNIT_OF[self.axis]}"
                f"{f' and in {others} more such ranges' * (others > 0)}, for which {self.name} gives no "
                f"polarization. {_CURES[self.axis]}."
            )

    def _stokes(self, first: Array, second: Array) -> Array:
        return first * np.exp(2j * second) if self.has_angles else first + 1j * second
