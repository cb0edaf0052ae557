"""Spectra, light curves and sky models, from their short names or from files."""

from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

import numpy as np

from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io.number_table import read_numbers
from comptonpol.physics.spectra import SPECTRUM_FORMS, Spectrum, named_spectrum, tabulated
from comptonpol.simulation.beams import Band, Sky
from comptonpol.simulation.light_curves import (
    LIGHT_CURVE_FORMS,
    named_light_curve,
    tabulated_light_curve,
)

_SKIES = {"balloon": Path(str(files("comptonpol.simulation") / "data" / "balloon-sky.csv"))}
_SKY_COLUMNS = ("lowest zenith angle (deg)", "highest zenith angle (deg)", "keV", "photons/(cm2 s sr keV)")


def _file(text: str, kind: str, forms: Iterable[str]) -> Path:
    if not Path(text).is_file():
        raise InputError(f"The {kind} {text!r} is no file, and none of {', '.join(forms)}.")
    return Path(text)


def load_spectrum(text: str) -> Spectrum:
    return named_spectrum(text) or tabulated(
        text, *read_numbers(_file(text, "spectrum", SPECTRUM_FORMS.values()), ("keV", "dN/dE"))
    )


def load_light_curve(text: str) -> Steps:
    return named_light_curve(text) or tabulated_light_curve(
        text, *read_numbers(_file(text, "light curve", LIGHT_CURVE_FORMS.values()), ("seconds", "rate"))
    )


def load_sky(text: str) -> Sky:
    """Bands that overlap add up."""
    table = read_numbers(_SKIES.get(text) or _file(text, "sky", _SKIES), _SKY_COLUMNS)
    bands = []
    for low, high in np.unique(table[:2], axis=1).T.tolist():
        if not 0 <= low < high <= 180:
            raise InputError(
                f"{text}: {low:g} to {high:g} is no band of zenith angle. Keep within 0 to 180 deg."
            )
        own = (table[0] == low) & (table[1] == high)
        bands.append(Band((low, high), tabulated(f"{text} at {low:g}-{high:g} deg", *table[2:, own])))
    if not bands:
        raise InputError(f"{text} has no rows. Give {', '.join(_SKY_COLUMNS)}.")
    return Sky(tuple(bands))
