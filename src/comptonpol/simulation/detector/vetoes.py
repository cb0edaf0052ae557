"""The deposits that veto an event whatever else happens, so that its history can end there."""

import math
from functools import lru_cache

import numpy as np

from comptonpol.physics.tables import PHOTON_ENERGIES
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.detector.kinds import Curve, Detector
from comptonpol.simulation.instrument import Instrument

_SIGMAS = 5


@lru_cache(maxsize=8)
def sure_vetoes(instrument: Instrument) -> Array:
    """The deposit in each volume that is sure to veto an event, keV. It is infinite where none is."""
    triggers = instrument.triggers
    names = {
        name
        for trigger in triggers
        if trigger.action == "veto" and len(trigger.conditions) == 1
        for one in trigger.conditions
        if one.least <= 1 and one.most == math.inf and not one.is_guard_ring
        for name in one.names
    }
    if any(trigger.action == "accept despite vetoes" for trigger in triggers):
        names = set()
    detectors = {id(volume.detector): volume.detector for volume in instrument.volumes}
    levels = {
        key: _sure_level(one) if one and names & {*one.names} else math.inf for key, one in detectors.items()
    }
    return np.array([math.inf if one.thresholds else levels[id(one.detector)] for one in instrument.volumes])


def _sure_level(detector: Detector) -> float:
    def largest_up_to(curve: Curve) -> Array:
        energy, value = np.transpose(curve)
        # Past its last point a curve goes straight on.
        slope = abs(value[-1] - value[-2]) / (energy[-1] - energy[-2]) if len(curve) > 1 else 0
        beyond = slope * np.maximum(PHOTON_ENERGIES - energy[-1], 0)
        return np.maximum.accumulate(np.interp(PHOTON_ENERGIES, energy, np.abs(value)) + beyond)

    level = max(
        detector.threshold + _SIGMAS * detector.threshold_sigma,
        detector.trigger + _SIGMAS * detector.trigger_sigma,
    )
    is_one_channel = (*detector.channels, detector.layers) == (1, 1, 1) and not any(detector.guard_ring)
    saturates = detector.overflow - _SIGMAS * detector.overflow_sigma <= level
    if not is_one_channel or detector.failure_rate > 0 or saturates:
        return math.inf
    least = (
        PHOTON_ENERGIES - largest_up_to(detector.energy_bias) - _SIGMAS * largest_up_to(detector.energy_sigma)
    )
    return float(np.r_[PHOTON_ENERGIES, math.inf][np.max(np.flatnonzero(least <= level), initial=-1) + 1])
