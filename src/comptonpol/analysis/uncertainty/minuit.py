"""MIGRAD and MINOS, through iminuit."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from iminuit import Minuit

from comptonpol.frames.conventions import polarization_angle, stokes
from comptonpol.runtime.arrays import Array

_LARGEST_FRACTION = 10.0

LogL = Callable[[float, float], float]


@dataclass(frozen=True)
class Minos:
    """MINOS intervals: where 2 delta ln L reaches 1, with the purity and the calibration held fixed."""

    fraction_interval: tuple[float, float]
    angle_interval_deg: tuple[float, float]


def migrad(log_likelihood: LogL, start: Array, step: float) -> Minuit:
    """MIGRAD's search for the maximum in (q, u)."""
    minuit = Minuit(lambda q, u: -2 * log_likelihood(q, u), *start)
    minuit.errors = step
    minuit.tol = 1e-3
    return minuit.migrad()


def minos(log_likelihood: LogL, best: Array, step: float) -> Minos | None:
    """The MINOS intervals, or None without a valid minimum or crossing. An end not reached is the limit."""
    fraction, angle = float(np.hypot(*best)), float(polarization_angle(*best))
    minuit = Minuit(lambda fraction, angle: -2 * log_likelihood(*stokes(fraction, angle)), fraction, angle)
    minuit.errors = step, min(step / (2 * fraction + 1e-9), 0.5)
    minuit.limits = (0, max(_LARGEST_FRACTION, 2 * fraction)), (angle - math.pi / 2, angle + math.pi / 2)
    if not minuit.migrad().valid:
        return None
    zero_is_inside = -2 * log_likelihood(0, 0) - minuit.fval <= 1
    intervals = []
    for name in ("fraction",) if zero_is_inside else ("fraction", "angle"):
        errors = minuit.minos(name).merrors[name]
        if not (errors.upper_valid and (errors.lower_valid or zero_is_inside)):
            return None
        intervals.append((errors.min + errors.lower, errors.min + errors.upper))
    if zero_is_inside:
        intervals = [(0.0, intervals[0][1]), (angle - math.pi / 2, angle + math.pi / 2)]
    return Minos(intervals[0], (math.degrees(intervals[1][0]), math.degrees(intervals[1][1])))
