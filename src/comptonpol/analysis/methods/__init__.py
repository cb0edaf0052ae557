"""The methods. A new one is a subclass of `Method` in a file of its own, and a line in this list."""

from comptonpol.analysis.methods.method import Method
from comptonpol.analysis.methods.mlm import Mlm
from comptonpol.analysis.methods.standard import Standard
from comptonpol.analysis.methods.weighted.method import Weighted

METHODS: dict[str, type[Method]] = {
    "weighted": Weighted,
    "mlm": Mlm,
    "standard": Standard,
}
"""The methods by name, the most sensitive first."""
DEFAULT_METHOD = next(iter(METHODS))
