"""Where the built-in engine has not been shown to agree with Geant4."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from comptonpol.data.events import Events
from comptonpol.simulation.detector.readout import compile_readout, detector_volumes
from comptonpol.simulation.instrument import Instrument

_LOWEST, _HIGHEST = 50, 3000  # keV
_TOLERATED_SHARE = 0.1
_FINEST_PITCH = 0.02  # cm
_LEAST_DENSITY = 0.3  # g/cm3
_CURE = "Check the result with `engine='geant4'`."


@dataclass(frozen=True)
class Tally:
    """Counts of the events, and of those whose photons were too soft or too hard for the engine."""

    events: int = 0
    soft: int = 0
    hard: int = 0

    @classmethod
    def of(cls, events: Events) -> "Tally":
        energy = np.empty(0) if events.true_energy is None else events.true_energy
        return cls(len(energy), int(np.sum(energy < _LOWEST)), int(np.sum(energy > _HIGHEST)))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.events + other.events, self.soft + other.soft, self.hard + other.hard)


def energy_limits(tally: Tally) -> Iterator[str]:
    for count, where, lack in (
        (tally.soft, f"below {_LOWEST} keV", "no L-shell fluorescence and a coarse model of slow electrons"),
        (tally.hard, f"above {_HIGHEST} keV", "no annihilation in flight and a coarse model of pairs"),
    ):
        if count > _TOLERATED_SHARE * tally.events:
            yield (
                f"{100 * count / tally.events:.0f} % of the simulated events come from photons {where}, "
                f"where the built-in engine has {lack}. {_CURE}"
            )


def limits(instrument: Instrument, tally: Tally) -> Iterator[str]:
    if instrument.engine != "builtin":
        return
    yield from energy_limits(tally)
    records = compile_readout(instrument).volumes[detector_volumes(instrument)]
    density = np.array([material.density for material in instrument.materials])[records["material"]]
    is_fine = (records["channels"] > 1) & (2 * records["half_size"] < _FINEST_PITCH * records["channels"])
    if is_fine.any() or np.any(density < _LEAST_DENSITY):
        yield (
            f"{instrument.name} has a gas, or channels under {10 * _FINEST_PITCH:g} mm, which show the "
            f"shape of an electron's track. The built-in engine does not draw that finely. {_CURE}"
        )
