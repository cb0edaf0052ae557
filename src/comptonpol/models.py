"""Models of how the polarization depends on time, true energy and phase.

Give them to `analyse`, `combine` and `sensitivity` as `models`, or to `simulate` as `polarization`.
"""

from comptonpol.analysis.models.constant import Constant
from comptonpol.analysis.models.energy_slope import EnergySlope
from comptonpol.analysis.models.function import Function
from comptonpol.analysis.models.model import Model
from comptonpol.analysis.models.rotating_vector import RotatingVector
from comptonpol.analysis.models.rotation import Rotation
from comptonpol.analysis.models.steps import EnergyStep, Step

__all__ = [
    "Constant",
    "EnergySlope",
    "EnergyStep",
    "Function",
    "Model",
    "RotatingVector",
    "Rotation",
    "Step",
]
