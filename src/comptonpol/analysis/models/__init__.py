"""How the polarization depends on time, energy and phase.

A new model is a file here, and a line in `MODELS`.
"""

from comptonpol.analysis.models.constant import Constant
from comptonpol.analysis.models.model import Model

MODELS: dict[str, type[Model]] = {
    "constant": Constant,
}
