"""The MDP of every burst of a catalogue, from directions that fill the field of view.

Each direction is simulated once. A burst's counts come from its own spectrum. Its MDP for those counts lies
between the MDPs of four spectra, by the mean ln E of its events.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from comptonpol.analysis.mdp_curve import MdpCurve
from comptonpol.analysis.samples.other_spectrum import thinned_to
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.bursts import EDGES, Bursts
from comptonpol.errors import InputError
from comptonpol.frames.source import Source
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime import progress
from comptonpol.runtime.arrays import Array, quasi_random
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.run import Illumination, pilot_run
from comptonpol.workflow.design.design import Design

LEVELS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
"""The MDPs below which the bursts are counted."""
SHARE_IN_T90 = 0.9
"""The share of a catalogue's fluence that arrives within T90, which runs from 5 % of it to 95 %."""
_DIRECTIONS = 12
# Band's alpha, beta and peak, from a soft burst to a hard one.
_TEMPLATES = ((-1, -4, 70), (-1, -2.8, 170), (-0.9, -2.3, 400), (-0.6, -2.1, 1500))
_LOG_ENERGY = np.log(EDGES[1:] * EDGES[:-1]) / 2
# The share of the softest template's events that may lie below the simulated energies.
_NEGLECTED = 0.002
# No instrument reaches an MDP of 1 with fewer.
_FEWEST_COUNTS = 20
# The share of the bursts that the MDP curves cover. They are continued for those with more background.
_COVERED_SHARE = 0.9


def field_of_view(most_deg: float) -> list[Source]:
    """A spiral of directions, each of which stands for the same solid angle."""
    cosines = 1 - (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS * (1 - math.cos(math.radians(most_deg)))
    zeniths, azimuths = np.degrees(np.arccos(cosines)), 360 * quasi_random(_DIRECTIONS)
    return list(map(Source.local, zeniths.round(2), azimuths.round(2)))


@dataclass(frozen=True, eq=False)
class Population:
    """The counts and MDPs of a catalogue's bursts, from each direction."""

    bursts: Bursts
    counts: Array
    """The source's counts within T90 that pass the fixed cuts; shape (directions, bursts)."""
    mdp: dict[str, Array]
    """Each method's MDPs, in the same shape. One is infinite where there is none."""

    @classmethod
    def of(cls, design: Design, bursts: Bursts, directions: Sequence[Source]) -> "Population":
        templates, wide = _spectra(design, directions[0])
        counts = np.zeros((len(directions), len(bursts)))
        mdp = {method: np.full(counts.shape, np.inf) for method in design.settings.methods}
        with progress.step("directions", len(directions)) as advance:
            for number, direction in enumerate(directions):
                *_, response = design.simulated(PointSource(direction, wide))
                if response is not None:
                    events = SHARE_IN_T90 * bursts.photons * _areas(response, design.settings.selection)
                    counts[number] = events.sum(axis=1)
                    for method, values in _mdps(design, response, templates, events, bursts.seconds).items():
                        mdp[method][number] = values
                advance(1)
        return cls(bursts, counts, mdp)

    def rates(self, per_burst: float) -> list[dict[str, Any]]:
        """The bursts a year below each MDP, if each burst of the catalogue stands for `per_burst` of them."""
        rows = []
        for level in LEVELS:
            shares = {method: np.mean(values < level, axis=0) for method, values in self.mdp.items()}
            rates = {method: per_burst * float(own.sum()) for method, own in shares.items()}
            errors = {method: per_burst * float(np.linalg.norm(own)) for method, own in shares.items()}
            rows.append({"mdp": level, "bursts_per_year": rates, "bursts_per_year_error": errors})
        return rows

    def each(self) -> list[dict[str, Any]]:
        """A row for each burst, with its median counts and MDPs over the directions."""
        bursts, counts = self.bursts, np.median(self.counts, axis=0).tolist()
        medians = {method: np.median(values, axis=0).tolist() for method, values in self.mdp.items()}
        return [
            {
                "name": name,
                "energy_fluence": float(bursts.erg[number]),
                "duration": float(bursts.seconds[number]),
                "source_counts": counts[number],
                "mdp99": {
                    method: own[number] if own[number] < math.inf else None for method, own in medians.items()
                },
            }
            for number, name in enumerate(bursts.names)
        ]


def _spectra(design: Design, direction: Source) -> tuple[list[Spectrum], Spectrum]:
    """The template spectra, and one that can be thinned to each with little loss."""
    flat = Spectrum.power_law(1, EDGES[0], EDGES[-1])
    pilot = pilot_run(design.instrument, Illumination(PointSource(direction, flat)), design.settings.seed)
    if not len(pilot) or not len(passed := _selected(Response(direction, pilot), design.settings.selection)):
        raise InputError(
            f"No photon from {direction} gives an event in {design.instrument.name}. Check its thresholds, "
            "and any cuts."
        )
    area = np.histogram(passed, EDGES)[0]
    shares = np.array([one.shares(EDGES) for one in _templates(EDGES[0])])
    shares /= (shares @ area)[:, None]
    first = min(int(np.searchsorted(np.cumsum(shares[0] * area), _NEGLECTED)), len(area) - 1)
    cumulative = np.r_[0, np.cumsum(shares.max(axis=0)[first:])]
    wide = Spectrum("the bursts' spectra", EDGES[first:], cumulative / cumulative[-1])
    return _templates(EDGES[first]), wide


def _templates(lowest: float) -> list[Spectrum]:
    return [Spectrum.band(alpha, beta, peak, lowest, EDGES[-1]) for alpha, beta, peak in _TEMPLATES]


def _selected(response: Response, selection: Selection) -> Array:
    """The energies of the photons whose events pass the cuts that the user has fixed."""
    return response.runs[0]["true_energy"][selection.passes(response.scatters[0])]


def _areas(response: Response, selection: Selection) -> Array:
    """The effective area in each band of EDGES, cm2."""
    assert response.spectrum is not None and response.fluence is not None
    thrown = response.fluence * response.spectrum.shares(EDGES)
    events = np.histogram(_selected(response, selection), EDGES)[0]
    return np.divide(events, thrown, out=np.zeros(len(thrown)), where=thrown > 0)


def _mdps(
    design: Design, response: Response, templates: Sequence[Spectrum], events: Array, seconds: Array
) -> dict[str, Array]:
    """Each method's MDP of every burst. `events` are those that pass the fixed cuts, by burst and band."""
    counts = events.sum(axis=1)
    some = counts > _FEWEST_COUNTS
    counts, seconds, mdps = counts[some], seconds[some], {}
    hardness = events[some] @ _LOG_ENERGY / counts
    known: dict[str, list[tuple[float, Array]]] = {method: [] for method in design.settings.methods}
    for template in templates if some.any() else ():
        # The instrument may see too little of one of them. The others then stand in.
        with suppress(InputError):
            own = thinned_to(response, template, design.settings.seed)
            passed = _selected(own, design.settings.selection)
            for method, found in known.items():
                forecaster = design.forecaster(own, method)
                source = forecaster.kept * counts * len(own.runs[0]) / max(len(passed), 1)
                background = forecaster.background_counts * seconds
                curve = MdpCurve.of(forecaster, float(np.quantile(background / source, _COVERED_SHARE)))
                found.append((float(np.log(passed).mean()), np.log(curve.at(source, background))))
    for method, found in known.items():
        if some.any() and not found:
            raise InputError(
                f"From {response.source}, {design.instrument.name} shows no clear modulation in the "
                "selection. Widen the cuts, or lower `max_off_axis_deg`."
            )
        mdps[method] = np.full(len(some), np.inf)
        mdps[method][some] = np.exp(_between(found, hardness)) if found else []
    return mdps


def _between(known: Sequence[tuple[float, Array]], hardness: Array) -> Array:
    """Each burst's value, interpolated in hardness. It is extrapolated for one step past the ends."""
    places, values = np.array([place for place, _ in known]), np.array([each for _, each in known])
    if len(places) == 1:
        return values[0]
    below = np.clip(np.searchsorted(places, hardness) - 1, 0, len(places) - 2)
    burst = np.arange(len(hardness))
    share = np.clip((hardness - places[below]) / np.diff(places)[below], -1, 2)
    return (1 - share) * values[below, burst] + share * values[below + 1, burst]
