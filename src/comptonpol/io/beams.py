"""Spectra and light curves, from their short names or from files."""

import os
from collections.abc import Iterable

from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io.light_curves import read_light_curve
from comptonpol.io.spectra import read_spectrum
from comptonpol.io.tables.reading import file_and_table
from comptonpol.physics.spectra import SPECTRUM_FORMS, Spectrum, named_spectrum
from comptonpol.simulation.light_curves import (
    LIGHT_CURVE_FORMS,
    named_light_curve,
)


def named_file(text: str, kind: str, forms: Iterable[str]) -> str:
    if not os.path.isfile(file_and_table(text)[0]):  # noqa: PTH113 (unlike Path's, it never raises on an absurd name)
        raise InputError(f"The {kind} {text!r} is no file, and none of {', '.join(forms)}.")
    return text


def load_spectrum(text: str) -> Spectrum:
    return named_spectrum(text) or read_spectrum(named_file(text, "spectrum", SPECTRUM_FORMS.values()))


def load_light_curve(text: str) -> Steps:
    return named_light_curve(text) or read_light_curve(
        named_file(text, "light curve", LIGHT_CURVE_FORMS.values())
    )
