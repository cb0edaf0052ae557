"""How the polarization depends on time, true energy and phase.

A new model is a file here, and a line in `MODELS`.
"""

from comptonpol.analysis.models.constant import Constant
from comptonpol.analysis.models.energy_slope import EnergySlope
from comptonpol.analysis.models.model import Model
from comptonpol.analysis.models.rotating_vector import RotatingVector
from comptonpol.analysis.models.rotation import Rotation
from comptonpol.analysis.models.steps import EnergyStep, Step
from comptonpol.errors import InputError

MODELS: dict[str, type[Model]] = {
    model.name: model for model in (Constant, Rotation, Step, EnergyStep, EnergySlope, RotatingVector)
}


def parse_model(text: str) -> Model:
    """The model that NAME or NAME:KEY=VALUE,KEY=LOW..HIGH stands for."""
    name, _, settings = (part.strip() for part in text.partition(":"))
    if (kind := MODELS.get(name.lower().replace("_", "-"))) is None:
        raise InputError(f"There is no model {name!r}. Choose from {', '.join(MODELS)}.")
    given: dict[str, float | list[float]] = {}
    for setting in filter(str.strip, settings.split(",")):
        key, _, value = (part.strip().lower() for part in setting.partition("="))
        try:
            ends = [float(end) for end in value.split("..")]
        except ValueError:
            ends = []
        # Three dots could be read as 0. to 5, or as 0 to .5.
        if not ends or "..." in value:
            raise InputError(
                f"Cannot read {setting.strip()!r} in the model {text!r}. Give KEY=VALUE to fix a parameter, "
                "or KEY=LOW..HIGH for its range, with commas between them and a point in a decimal."
            )
        if key in given:
            raise InputError(f"The model {text!r} sets `{key}` twice. Give it once.")
        given[key] = ends[0] if len(ends) == 1 else ends
    return kind(**given)
