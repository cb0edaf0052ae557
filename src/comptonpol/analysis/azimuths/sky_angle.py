"""Whether a response's angles can be turned into angles on the sky.

As specified, they run from the instrument's +z, as the source sees it, towards the east. Then a beam at 0 deg
scatters least towards the source's own azimuth, which the response itself shows.
"""

import math

import numpy as np

from comptonpol.analysis.azimuths.response import AzimuthResponse
from comptonpol.data.azimuths import Polarimeter
from comptonpol.frames.conventions import convention_basis, stokes_turn
from comptonpol.frames.source import Source, source_along
from comptonpol.runtime.arrays import Array

_TOLERANCE_DEG, _SAME_DEG, _RIGHT_ANGLE_SLACK_DEG = 10, 3, 1
# The cosine of the zenith angle. Below it the pattern hardly shows which way the angle turns.
_GRAZING = 0.2


def why_no_sky_angle(
    response: AzimuthResponse, polarimeter: Polarimeter, source: Source | None
) -> str | None:
    if source is None or not source.is_on_sky:
        return "the source's place on the sky is not known; give `source`"
    axes = polarimeter.axes
    if axes is None or abs(axes[0].separation_deg(axes[1]) - 90) > _RIGHT_ANGLE_SLACK_DEG:
        return "the events' header has no attitude, or one whose axes are not at right angles"
    x, z = (axis.vector for axis in axes)
    local = source_along(np.array([x, np.cross(z, x), z]) @ source.vector)
    at_0, at_45 = -response.relative @ np.exp(2j * response.azimuth)
    least_deg, is_anticlockwise = math.degrees(np.angle(at_0)) / 2, (at_45 / at_0).imag > 0
    # Bins that are named by their lower edge move the least by half a bin.
    half_bin = response.span_deg / len(response.azimuth) / 2
    follows_detector = is_anticlockwise and _apart(least_deg, half_bin / 2) < half_bin / 2 + _SAME_DEG
    height = local.vector[2]
    if follows_detector and (_apart(local.azimuth_deg, 0) > _SAME_DEG or height > 0):
        return (
            "the response's PA_IN follows the detector's own axes, and not the +z axis as the source sees "
            f"it, which polpy's format asks for (the source is at {local})"
        )
    if _apart(least_deg, local.azimuth_deg) > _TOLERANCE_DEG or is_anticlockwise == (height > 0):
        return (
            f"the response's pattern is not that of a source at {local}, with PA_IN as polpy's format "
            "defines it; check that the response was made for this source"
        )
    if abs(height) < _GRAZING or math.sin(math.radians(local.zenith_deg)) < 0.01:
        return f"for a source at {local} the response does not show how its PA_IN is counted"
    return None


def rotation_to_sky(polarimeter: Polarimeter, source: Source) -> Array:
    """Of (q, u), by the position angle of +z."""
    assert polarimeter.axes is not None
    return stokes_turn(float(convention_basis(source, "iau").azimuth(polarimeter.axes[1].vector)))


def _apart(first_deg: float, second_deg: float) -> float:
    return abs((first_deg - second_deg + 90) % 180 - 90)
