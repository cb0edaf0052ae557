"""The methods' names and the geometry that several studies need."""

import math

import numpy as np

METHODS = ("weighted", "mlm", "standard")


def stokes(fraction, angle_deg):
    """(q, u) of a beam with that polarization."""
    twice = math.radians(2 * angle_deg)
    return fraction * np.array([math.cos(twice), math.sin(twice)])


def arm(events, source):
    """The geometric scatter angle less the kinematic one, rad, for a far source in the instrument frame."""
    return np.arccos(np.clip(-events.direction @ source.vector, -1, 1)) - events.theta
