"""A spectrum from its short name or from a file of two columns."""

import re
from pathlib import Path

import numpy as np

from comptonpol.errors import InputError
from comptonpol.io.streams import read_text
from comptonpol.physics.spectra import SPECTRUM_FORMS, Spectrum, named_spectrum, tabulated


def load_spectrum(text: str) -> Spectrum:
    if spectrum := named_spectrum(text):
        return spectrum
    if not Path(text).is_file():
        raise InputError(
            f"The spectrum {text!r} is neither a file of two columns (keV, dN/dE) nor one of "
            f"{', '.join(SPECTRUM_FORMS.values())}."
        )
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(Path(text)).split("\n"), 1):
        # MEGAlib's spectrum files put DP before each point, and EN after the last.
        content = re.sub(r"^\s*(DP\s|EN\s*$)", "", line.partition("#")[0]).replace('"', "").strip(" \t,;")
        has_decimal_commas = bool(re.search(r"[;\t]|\d,\d+ +\d", content))
        fields = (
            re.split(r"[;\s]+", content.replace(",", "."))
            if has_decimal_commas
            else re.split(r"[,\s]+", content)
        )
        is_heading = not rows and not re.match(r"[-+]?\.?\d", content)
        if is_heading and re.search(r"\b(MeV|GeV|eV)\b", content.replace("_", " "), re.IGNORECASE):
            raise InputError(f"{text}, line {number}: the energies must be in keV. Convert them.")
        if is_heading or not content:
            continue
        try:
            energy, density = map(float, fields)
        except ValueError:
            raise InputError(
                f"{text}, line {number}: {line.strip()[:60]!r} is not two numbers. Give keV and dN/dE."
            ) from None
        rows.append([energy, density])
    return tabulated(text, *np.array(sorted(rows)).reshape(-1, 2).T)
