"""Writes the package's table of NIST XCOM attenuation coefficients. Needs `pip install fisx`."""

from pathlib import Path

import numpy as np
import xraylib
from fisx import Elements

TABLE = Path(__file__).parents[1] / "src" / "comptonpol" / "physics" / "data" / "xcom.csv"
PROCESSES = ("photoelectric", "compton", "coherent", "pair")

elements = Elements()
# Without this call fisx gives other tables, which are wrong above 800 keV and lack pair production.
elements.initializeAsPyMca()
lines = [
    "# Mass attenuation coefficients in cm2/g, from NIST XCOM (Berger et al., Standard Reference Database 8)",
    "# by way of the package fisx. Written by tools/write_cross_sections.py.",
    "# Z,keV,photoelectric,compton,rayleigh,pair",
]
for z in range(1, 99):
    table = elements.getMassAttenuationCoefficients(xraylib.AtomicNumberToSymbol(z))
    rows = np.column_stack([table[key] for key in ("energy", *PROCESSES)])
    for energy, *values in rows[(rows[:, 0] >= 1) & (rows[:, 0] <= 20_000)]:
        lines.append(f"{z},{energy:.7g}," + ",".join(f"{value:.5g}" for value in values))
TABLE.write_text("\n".join(lines) + "\n")
