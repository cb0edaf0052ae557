"""One method's MDP for any counts of source and background, from a few forecasts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from comptonpol.analysis.forecast import Forecaster
from comptonpol.analysis.uncertainty.tail import gaussian_mdp
from comptonpol.runtime.arrays import Array

_RATIO_STEP = 3.0
# With so many events the estimate is Gaussian; at this MDP it is measured how far that is from so.
_MANY_COUNTS, _HIGH_MDP = 1e7, 0.5
_FLOOR_TO_MDP = gaussian_mdp(np.eye(2))


@dataclass(frozen=True, eq=False)
class MdpCurve:
    """The MDP as a function of the counts of source and background within the horizon, for exact references.

    The Gaussian MDP is a function of their ratio, over sqrt(source). The tail of few events raises it by a
    share that goes as its square.
    """

    log_ratios: Array
    """ln(1 + background over source)."""
    log_scales: Array
    """ln of the Gaussian MDP for one event."""
    tails: Array
    floor: float

    @classmethod
    def of(cls, given: Forecaster, largest_ratio: float) -> "MdpCurve":
        settings = replace(given.inputs.settings, floor=0.0)
        plain = replace(given, kept=1.0, inputs=replace(given.inputs, settings=settings))
        steps = math.ceil(math.log(1 + largest_ratio, _RATIO_STEP))
        log_ratios = math.log(_RATIO_STEP) * np.arange(steps + 1)
        scales, tails = [], []
        for ratio in np.expm1(log_ratios):
            scales.append(plain.under(ratio * _MANY_COUNTS).mdp(_MANY_COUNTS) * math.sqrt(_MANY_COUNTS))
            counts = (scales[-1] / _HIGH_MDP) ** 2
            tails.append((plain.under(ratio * counts).mdp(counts) / _HIGH_MDP - 1) / _HIGH_MDP**2)
        return cls(log_ratios, np.log(scales), np.array(tails), given.floor)

    def at(self, source: Array, background: Array) -> Array:
        place = np.log1p(background / source)
        # Past the last ratio, the MDP goes as the square root of the background.
        beyond = np.maximum(place - self.log_ratios[-1], 0) / 2
        gaussian = np.exp(np.interp(place, self.log_ratios, self.log_scales) + beyond) / np.sqrt(source)
        tail = np.interp(place, self.log_ratios, self.tails) * np.minimum(gaussian, 1) ** 2
        return np.hypot(gaussian * (1 + tail), _FLOOR_TO_MDP * self.floor)
