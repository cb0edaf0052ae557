"""Writes the package's model of the gamma-ray sky at balloon altitude. docs/simulation.md describes it."""

import itertools
from pathlib import Path

import numpy as np

from comptonpol.physics.materials import RAYLEIGH, Material
from comptonpol.simulation.skies import albedo_intensity, cosmic_intensity

TABLE = Path(__file__).parents[1] / "src" / "comptonpol" / "simulation" / "data" / "balloon-sky.csv"
DEPTH = 7.0  # g/cm2 of air above, as at some 33 km
ZENITH_EDGES = (0, 30, 50, 65, 75, 83, 90, 180)

energy = np.geomspace(60, 10_000, 24)
cosmic, atmosphere = cosmic_intensity(energy), albedo_intensity(energy)
air = Material.mixed("air", 1.0, {"N": 0.755, "O": 0.232, "Ar": 0.013}).attenuation(energy)
per_gram = air.sum(axis=0) - air[RAYLEIGH]

lines = [
    "# Cosmic and atmospheric photons under 7 g/cm2 of air. Written by tools/write_balloon_sky.py.",
    "zenith from (deg),zenith to (deg),energy (keV),photons/(cm2 s sr keV)",
]
for low, high in itertools.pairwise(ZENITH_EDGES):
    cosines = np.linspace(*np.cos(np.radians([low, high])), 41)[1::2]
    clear = np.exp(-np.outer(per_gram, DEPTH / cosines)).mean(axis=1) if high <= 90 else 0
    intensity = clear * cosmic + (1 - clear) * atmosphere
    lines += [f"{low},{high},{e:.5g},{value:.4g}" for e, value in zip(energy, intensity, strict=True)]
TABLE.write_text("\n".join(lines) + "\n")
