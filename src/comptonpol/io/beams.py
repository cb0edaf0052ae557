"""Spectra and light curves, from their short names or from files."""

from collections.abc import Iterable
from pathlib import Path

from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io.number_table import read_numbers
from comptonpol.physics.spectra import SPECTRUM_FORMS, Spectrum, named_spectrum, tabulated
from comptonpol.simulation.light_curves import (
    LIGHT_CURVE_FORMS,
    named_light_curve,
    tabulated_light_curve,
)


def named_file(text: str, kind: str, forms: Iterable[str]) -> Path:
    if not Path(text).is_file():
        raise InputError(f"The {kind} {text!r} is no file, and none of {', '.join(forms)}.")
    return Path(text)


def load_spectrum(text: str) -> Spectrum:
    return named_spectrum(text) or tabulated(
        text, *read_numbers(named_file(text, "spectrum", SPECTRUM_FORMS.values()), ("keV", "dN/dE"))
    )


def load_light_curve(text: str) -> Steps:
    return named_light_curve(text) or tabulated_light_curve(
        text, *read_numbers(named_file(text, "light curve", LIGHT_CURVE_FORMS.values()), ("seconds", "rate"))
    )
