"""Events from measured sites and energies, less those that no Compton scatter explains."""

from typing import Any

import numpy as np

from comptonpol.data.events import Events
from comptonpol.physics.compton import scatter_cosine
from comptonpol.runtime.arrays import Array

NOT_FINITE = "not a finite number"
IMPOSSIBLE = "impossible kinematics"
COINCIDENT = "coincident hits"


def events_from_sites(
    first: Array, second: Array, first_energy: Array, later_energy: Array, **columns: Any
) -> Events:
    """Events from their first two positions (n, 3), their first deposit and the sum of the later ones."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        energy = first_energy + later_energy
        step = second - first
        distance = np.sqrt(np.einsum("ij,ij->i", step, step))
        cosine = scatter_cosine(energy, later_energy)
        events = Events(
            energy=energy,
            theta=np.arccos(cosine),
            direction=step / distance[:, None],
            distance=distance,
            **columns,
        )
    return events.without(
        {
            NOT_FINITE: ~np.isfinite(energy) | ~np.isfinite(distance),
            IMPOSSIBLE: ~((first_energy > 0) & (later_energy > 0) & (np.abs(cosine) < 1)),
            COINCIDENT: distance == 0,
        }
    )


def usable(events: Events) -> Events:
    """The events with ready-made angles that a Compton scatter can explain. The others are counted."""
    direction_length = np.linalg.norm(events.direction, axis=1)
    finite = np.isfinite(events.energy) & np.isfinite(direction_length)
    for column in (events.time, events.distance):
        if column is not None:
            finite &= np.isfinite(column)
    lever = direction_length if events.distance is None else events.distance * direction_length
    return events.without(
        {
            IMPOSSIBLE: (events.energy <= 0) | ~((events.theta > 0) & (events.theta < np.pi)),
            NOT_FINITE: ~finite,
            COINCIDENT: lever <= 0,
        }
    )
