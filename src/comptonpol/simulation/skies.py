"""Models of the gamma-ray sky: in the air, and in orbit.

`ling` integrates the air's emission along each line of sight, with attenuation, through air with a scale
height of 7 km, and adds cosmic photons and the 511 keV line. Its coefficients for ten energies from 0.3 to 10
MeV are those that the COSI team lists in cosi-sim, after Ling 1975 and 1977; they have not been checked
against Ling's papers. Power laws join the energies. At the points of the team's own tables for 33.5 km, the
result agrees with those within 5 %. Below 300 keV the coefficients are extrapolated, as the team does, which
gives far fewer photons at 100 keV than `balloon` has.

`orbit` and `balloon` take the cosmic spectrum from Gruber et al. 1999 and the albedo from Ajello et al. 2008,
both as MEGAlib's background generator quotes them. The albedo is extended past 1 MeV, and is the same all
over the Earth. Along a line of sight with the optical depth t, `balloon` is exp(-t) times the cosmic spectrum
plus 1 - exp(-t) times the albedo. Neither has lines, and no model changes with latitude or solar activity.
"""

import itertools
import math

import numpy as np
from scipy.integrate import cumulative_trapezoid

from comptonpol.data.orientation import EARTH_RADIUS_KM
from comptonpol.errors import InputError
from comptonpol.physics.spectra import Spectrum, tabulated
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.beams import Band, Sky

USUAL_DEPTH, USUAL_ALTITUDE_KM = 7.5, 550.0
_DEPTHS, _ALTITUDES_KM = (1.0, 100.0), (200.0, 2000.0)

# Ling's model, as the COSI team lists it. The columns are keV; the air's source function S0 (1 + b x + c x^2)
# exp(-x / p) at the depth x, in photons per g, s and MeV; the attenuation length in g/cm2; and the cosmic
# intensity in photons per cm2, s, sr and MeV.
_LING = np.array(
    [
        [300, 6.15e-1, 3.347e-2, -5.548e-5, 174.1, 9.5, 0.2],
        [500, 2.186e-1, 4.768e-2, -8.387e-6, 121.8, 12.5, 0.066],
        [800, 9.3e-2, 4.8e-2, -4.0e-6, 113.0, 16.0, 0.034],
        [1000, 6.093e-2, 5.4e-2, -4.8e-6, 110.0, 17.5, 0.025],
        [2000, 1.5e-2, 8.0e-2, -7.0e-6, 110.0, 22.8, 8.5e-3],
        [4000, 2.6e-3, 1.5e-1, -2.5e-5, 107.0, 32.6, 2.0e-3],
        [5000, 1.415e-3, 1.882e-1, -2.93e-5, 112.0, 36.9, 1.3e-3],
        [6000, 6.62e-4, 2.928e-1, -4.797e-5, 114.0, 40.1, 1.0e-3],
        [8000, 2.03e-4, 6.519e-1, -1.217e-4, 108.5, 45.6, 6.5e-4],
        [10000, 9.045e-5, 9.77e-1, -1.479e-3, 134.9, 49.9, 4.3e-4],
    ]
)
# The team continues each column in a straight line to 100 keV.
_LING = np.vstack([2 * _LING[0] - _LING[1], _LING])
# The same for the line, in photons per g and s.
_LING_LINE = np.array([511, 2.1955e-3, 0.91669, 2.4522e-3, 92.1, 12.5, 0])
LING_ENERGIES = _LING[:, 0]
_SCALE_HEIGHT_KM, _GROUND_DEPTH = 7.0, 1030.0
# Narrow near the horizon, where the sky changes fastest.
_LING_ZENITHS = (
    0,
    20,
    35,
    45,
    55,
    62,
    68,
    73,
    77,
    80,
    83,
    86,
    89,
    92,
    95,
    99,
    104,
    110,
    118,
    128,
    140,
    155,
    180,
)
_ORBIT_ENERGIES = np.geomspace(60, 10_000, 60)


def ling_intensities(depth: float, zenith_deg: float) -> tuple[Array, Array, float]:
    """Ling's intensities per cm2, s and sr: air and cosmic ones per keV at `LING_ENERGIES`, and the line."""
    way = np.r_[0, np.geomspace(0.01, 1500, 1200)]
    cosine = math.cos(math.radians(zenith_deg))
    height = np.sqrt(EARTH_RADIUS_KM**2 + way**2 + 2 * EARTH_RADIUS_KM * way * cosine) - EARTH_RADIUS_KM
    above = depth * np.exp(np.minimum(-height / _SCALE_HEIGHT_KM, math.log(_GROUND_DEPTH / depth)))
    passed = cumulative_trapezoid(above / _SCALE_HEIGHT_KM, way, initial=0)
    _, s0, b, c, p, length, cosmic = np.vstack([_LING, _LING_LINE]).T[..., None]
    source = np.maximum(s0 * (1 + b * above + c * above**2), 0) * np.exp(-above / p)
    clear = np.exp(-passed / length)
    air = np.sum((source[:, 1:] + source[:, :-1]) / 2 * -np.diff(clear) * length, axis=1) / (4 * np.pi)
    return air[:-1] / 1000, (cosmic[:, 0] * clear[:, -1])[:-1] / 1000, float(air[-1])


def ling_sky(depth: float = USUAL_DEPTH) -> Sky:
    """Ling's model of the sky under so many g/cm2 of air."""
    if not _DEPTHS[0] <= depth <= _DEPTHS[1]:
        raise InputError("Give the depth of ling:DEPTH from {:g} to {:g} g/cm2.".format(*_DEPTHS))
    bands = []
    for ends in itertools.pairwise(_LING_ZENITHS):
        zeniths = np.degrees(
            np.arccos(np.interp(np.linspace(0, 1, 7), (0, 1), np.cos(np.radians(ends)))[1::2])
        )
        air, cosmic, line = (
            np.mean(part, axis=0)
            for part in zip(*(ling_intensities(depth, one) for one in zeniths), strict=True)
        )
        bands.append(Band(ends, tabulated("Ling's continuum", LING_ENERGIES, air + cosmic)))
        bands.append(
            Band(ends, Spectrum("Ling's line", np.repeat(511.0, 2), np.array([0.0, 1.0]), float(line)))
        )
    return Sky(tuple(bands), follows_the_earth=True)


def cosmic_intensity(energy: Array) -> Array:
    """The cosmic diffuse intensity of Gruber et al. 1999 above 60 keV, per cm2, s, sr and keV."""
    ratio = energy / 60
    return (0.0259 * ratio**-5.5 + 0.504 * ratio**-1.58 + 0.0288 * ratio**-1.05) / energy


def albedo_intensity(energy: Array) -> Array:
    """The Earth's albedo intensity of Ajello et al. 2008, per cm2, s, sr and keV."""
    return 0.0148 / ((energy / 33.7) ** -5 + (energy / 33.7) ** 1.72)


def orbit_sky(altitude_km: float = USUAL_ALTITUDE_KM) -> Sky:
    if not _ALTITUDES_KM[0] <= altitude_km <= _ALTITUDES_KM[1]:
        raise InputError(
            "The sky 'orbit' is for {:g} to {:g} km, and orbit:KM or else the orientation gives {:g} km. "
            "For a balloon, take 'ling'.".format(*_ALTITUDES_KM, altitude_km)
        )
    limb = 180 - math.degrees(math.asin(EARTH_RADIUS_KM / (EARTH_RADIUS_KM + altitude_km)))
    parts = ((0.0, limb), "the cosmic sky", cosmic_intensity), ((limb, 180.0), "the albedo", albedo_intensity)
    bands = (
        Band(ends, tabulated(name, _ORBIT_ENERGIES, intensity(_ORBIT_ENERGIES)))
        for ends, name, intensity in parts
    )
    return Sky(tuple(bands), follows_the_earth=True)
