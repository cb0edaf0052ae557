"""Every order of an event's hits, weighed by the known direction of the source.

Reconstruction does not know the source, and takes the wrong first two hits for a third of the events.
Here each ordered pair of sites is a hypothesis for the first scatter, and each comes in two kinds: the
photon was absorbed, so that the ARM is near zero; or part of it escaped, so that the geometric angle and
the first deposit give its energy. The weights need only be roughly right, since what is built on
them is calibrated. Equations are in docs/method.md.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.data.events import Events
from comptonpol.data.hits import Hits
from comptonpol.data.near_source import turned_to_central
from comptonpol.frames.conventions import Basis
from comptonpol.frames.triples import Vector, combine, dot, vector_at
from comptonpol.physics.compton import ELECTRON_MASS, modulation_at, scattered_energy
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.compiling import compiled, subroutine

# The rows that `weigh_orders` returns. KEPT and OTHER are vectors that add up to a of equation 4.8: from the
# hypotheses that keep the reconstructed pair, in either direction, and from the others. PEAK and ESCAPE are
# the odds of each kind against a photon from anywhere. The rest are means over the hypotheses: of the scatter
# angle's cosine, the first site's height towards the source, and a measure from 0 to 1 of the lever arm.
_KEPT_Q, _KEPT_U, _OTHER_Q, _OTHER_U, PEAK, ESCAPE, COSINE, HEIGHT, LEVER, ROWS = range(10)
KEPT, OTHER = slice(_KEPT_Q, _KEPT_U + 1), slice(_OTHER_Q, _OTHER_U + 1)

_MOST_SITES = 6
# Reconstruction knew the instrument, which counts for its choice.
_RECONSTRUCTED_ODDS = 2.0
_ESCAPE_ODDS = 0.3
_UNEXPLAINED_ODDS = 0.02
_WIDTH_EVENTS = 4000
Axes = tuple[Vector, Vector, Vector]


class Resolution(NamedTuple):
    """The half width of the ARM peak by equation 4.3: its `floor`, rad, and the `blur` of a position, cm."""

    floor: float
    blur: float

    @classmethod
    def of(cls, scatters: Scatters) -> "Resolution":
        """A Lorentzian over an even continuum."""
        sample = thinned(scatters, _WIDTH_EVENTS)
        lever = np.ones(len(sample)) if sample.distance is None else sample.distance
        typical, squared_arm = float(np.median(lever)), sample.arm.astype(float) ** 2
        shortness = (typical / lever) ** 2

        def cost(logs: Array) -> tuple[float, Array]:
            floor, position, odds = np.exp(logs)
            variance = floor**2 + position**2 * shortness
            peak = odds * np.sqrt(variance) / (variance + squared_arm)
            share = peak / (1 + peak)
            slope = share * (1 / variance - 2 / (variance + squared_arm))
            gradient = [
                floor**2 * slope.mean(),
                position**2 * (slope * shortness).mean(),
                share.mean() - odds / (1 + odds),
            ]
            return math.log1p(odds) - np.log1p(peak).mean(), -np.array(gradient)

        bounds = [(-6, -1), (-6, -1), (-3, 3)]
        floor, position, _ = np.exp(minimize(cost, [-3, -3, 0], jac=True, bounds=bounds, tol=1e-5).x)
        return cls(float(floor), float(position * typical))


def weigh_orders(events: Events, basis: Basis, resolution: Resolution) -> Array:
    """Shape (ROWS, events). Without sites, an event is its first hit and the rest as one."""
    sites = _two_sites(events) if events.sites is None else events.sites
    axes = tuple(-basis.towards_source), tuple(basis.zero), tuple(basis.ninety)
    position, energy = np.asarray(sites.position, np.float32), np.asarray(sites.energy, np.float32)
    rows = np.zeros((ROWS, len(events)))
    distance = 0.0 if events.sites is None else basis.distance or 0.0
    _weigh_all(sites.count.astype(np.int32), position, energy, axes, distance, resolution, rows)
    return rows


def _two_sites(events: Events) -> Hits:
    step = events.direction if events.distance is None else events.direction * events.distance[:, None]
    later = scattered_energy(events.energy, events.theta)
    return Hits(
        np.full(len(events), 2),
        np.stack([np.zeros_like(step), step], axis=1).reshape(-1, 3),
        np.column_stack([events.energy - later, later]).ravel(),
    )


@subroutine(inline=True)
def _kinematic_cosine(before: float, after: float) -> float:
    return 1 - ELECTRON_MASS * (1 / after - 1 / before)


@subroutine(inline=True)
def _incident_energy(deposit: float, cosine: float) -> float:
    """Equation 4.1."""
    return (deposit + math.sqrt(deposit**2 + 4 * ELECTRON_MASS * deposit / (1 - cosine))) / 2


@subroutine(inline=True)
def _scatter_odds(before: float, after: float, cosine: float) -> float:
    """Klein-Nishina per energy deposited, up to a constant: equation 4.2."""
    return (after / before + before / after - max(1 - cosine * cosine, 0.0)) / before**2


@subroutine(inline=True)
def _lorentzian(geometric: float, kinematic: float, angle_variance: float) -> float:
    """The density of a difference of cosines, over that for a photon from anywhere: equation 4.4."""
    variance = angle_variance * (max(1 - geometric * geometric, 0.0) + angle_variance)
    return 2 / math.pi * math.sqrt(variance) / (variance + (geometric - kinematic) ** 2)


@subroutine(inline=True)
def _step(position: Array, start: int, end: int) -> Vector:
    return combine(1.0, vector_at(position, end, 0), -1.0, vector_at(position, start, 0))


@subroutine()
def _continuation(
    position: Array, energy: Array, first: int, second: int, arriving: float, resolution: Resolution
) -> float:
    """How well a photon of the energy `arriving` at the second site goes on to any third: equation 4.5."""
    sites, (floor, blur) = min(len(energy), _MOST_SITES), resolution
    if sites == 2:
        return 1.0
    incoming = _step(position, first, second)
    in_squared, leaving = dot(incoming, incoming), max(arriving - energy[second], 1e-3)
    kinematic = _kinematic_cosine(arriving, leaving)
    total = 0.0
    for third in range(sites):
        if third != first and third != second:
            outgoing = _step(position, second, third)
            out_squared = dot(outgoing, outgoing) + 1e-12
            geometric = dot(incoming, outgoing) / math.sqrt(in_squared * out_squared)
            variance = floor**2 + blur**2 * (1 / in_squared + 1 / out_squared)
            total += (_lorentzian(geometric, kinematic, variance) + _UNEXPLAINED_ODDS) / out_squared
    return total * _scatter_odds(arriving, leaving, kinematic)


@subroutine(inline=True)
def _weigh_event(
    position: Array, energy: Array, axes: Axes, distance: float, resolution: Resolution, sums: Array
) -> None:
    """Fill `sums`, the event's column of the rows, which starts at zero. `distance` is 0 if far."""
    (beam, zero, ninety), (floor, blur) = axes, resolution
    sites, total = min(len(energy), _MOST_SITES), 0.0
    for deposit in energy:
        total += deposit
    anywhere = from_source = 1e-300
    for first in range(sites):
        for second in range(sites):
            step = _step(position, first, second)
            squared, deposit = dot(step, step), float(energy[first])
            if squared == 0 or not 0 < deposit < total:
                continue
            if distance > 0:
                step = turned_to_central(step, vector_at(position, first, 0), beam, distance)
            geometric = min(dot(step, beam) / math.sqrt(squared), 1 - 1e-9)
            kinematic = _kinematic_cosine(total, total - deposit)
            prior = (_RECONSTRUCTED_ODDS if first == 0 and second == 1 else 1.0) / squared

            # Equation 4.6.
            absorbed = prior * _scatter_odds(total, total - deposit, kinematic)
            absorbed *= _continuation(position, energy, first, second, total - deposit, resolution)
            anywhere += absorbed * (1.0 if kinematic > -1 else _ESCAPE_ODDS)
            peak = absorbed * _lorentzian(geometric, kinematic, floor**2 + blur**2 / squared)

            # Equation 4.7, with both energies of KN scaled by total / incident.
            incident, escape = _incident_energy(deposit, geometric), 0.0
            if incident > total:
                odds = _scatter_odds(total, total * (1 - deposit / incident), geometric)
                escape = _ESCAPE_ODDS * prior * odds * total / incident
                escape *= _continuation(position, energy, first, second, incident - deposit, resolution)

            # Equation 4.8.
            weight = peak + escape
            from_source += weight + _UNEXPLAINED_ODDS * absorbed
            x, y = dot(step, zero), dot(step, ninety)
            modulation = peak * modulation_at(total, geometric) + escape * modulation_at(incident, geometric)
            amplitude = modulation / (x * x + y * y + 1e-12)
            q, u = (_KEPT_Q, _KEPT_U) if first + second == 1 else (_OTHER_Q, _OTHER_U)
            sums[q] += amplitude * (x * x - y * y)
            sums[u] += amplitude * 2 * x * y
            sums[PEAK] += peak
            sums[ESCAPE] += escape
            sums[COSINE] += weight * geometric
            sums[HEIGHT] -= weight * dot(vector_at(position, first, 0), beam)
            sums[LEVER] += weight * squared / (squared + 4 * blur**2)
    explained = sums[PEAK] + sums[ESCAPE] + 1e-300
    for row in range(ROWS):
        sums[row] /= from_source if row <= _OTHER_U else anywhere if row <= ESCAPE else explained


@compiled(allocates=False)
def _weigh_all(
    count: Array,
    position: Array,
    energy: Array,
    axes: Axes,
    distance: float,
    resolution: Resolution,
    rows: Array,
) -> None:
    start = 0
    for event in range(len(count)):
        end = start + count[event]
        _weigh_event(position[start:end], energy[start:end], axes, distance, resolution, rows[:, event])
        start = end
