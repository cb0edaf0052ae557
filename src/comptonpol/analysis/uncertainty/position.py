"""Where a source of uncertain position may be, and how far that turns the direction called 0 deg."""

import math
from contextlib import suppress

import numpy as np

from comptonpol.analysis.uncertainty.intervals import ONE_SIGMA, normal_lattice
from comptonpol.errors import InputError
from comptonpol.frames.conventions import convention_basis, working_basis
from comptonpol.frames.source import Source

_PLACES = 377  # a Fibonacci number, for an even lattice


def displaced(source: Source, distance: float, bearing: float) -> Source:
    """The source moved along a great circle. Both angles are in rad."""
    across = working_basis(source).vector(bearing)
    return source.moved_to(math.cos(distance) * source.vector + math.sin(distance) * across)


def turn_of_zero(source: Source, convention: str, position_error: float) -> float:
    """The 68 % error of a polarization angle that comes from the convention alone, rad.

    North is another direction at the source's true position than at the stated one. For a small error the
    turn is the error times the tangent of the declination. `position_error` is the standard deviation along
    each axis, rad.
    """
    stated, turns = convention_basis(source, convention), []
    for x, y in position_error * normal_lattice(_PLACES).T:
        other = displaced(source, math.hypot(x, y), math.atan2(y, x))
        # A place on the convention's own pole has no angle.
        with suppress(InputError):
            turns.append(stated.carried_to(other).azimuth(convention_basis(other, convention).zero))
    return float(np.quantile(np.abs((np.array(turns) + np.pi / 2) % np.pi - np.pi / 2), ONE_SIGMA))
