"""A design: an instrument under a sky, whose sensitivity is asked for many sources."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from comptonpol.analysis.forecast import Forecaster
from comptonpol.analysis.mending.horizon import Zenith
from comptonpol.analysis.reduction.mending import within_horizon
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.selection import Selection
from comptonpol.arguments import FilePath
from comptonpol.data.background import Background
from comptonpol.findings import Finding
from comptonpol.simulation.beams import PointSource, Sky
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.run import PILOT_PHOTONS, Illumination, pilot_run
from comptonpol.workflow.references import BACKGROUND_EVENTS, simulate_background, simulate_references

# They give an area to 0.5 %, and a modulation factor and an MDP to 2 %.
_EVENTS = 50_000
# A beam that the instrument hardly sees gets no more. With too few events, it has an area alone.
_MOST_PHOTONS, _FEWEST_EVENTS = 30_000_000, 1000


@dataclass(frozen=True, eq=False)
class SimulatedBeam:
    """The events, the fluence and the response that the simulation of one beam gives."""

    events: int
    fluence: float
    response: Response | None
    """The response, or None if the events are too few for one."""

    @property
    def area(self) -> float:
        return self.events / self.fluence

    @property
    def area_error(self) -> float:
        return math.sqrt(max(self.events, 1)) / self.fluence


@dataclass(frozen=True, eq=False)
class Design:
    instrument: Instrument
    settings: Settings
    photons: int | None
    background: Background | None = None
    """A sample of the background, scaled to one second."""
    warnings: dict[str, None] = field(default_factory=dict)
    """The warnings of all that has been simulated so far, in order."""

    def under(
        self, sky: Sky | None, scale: float, longest: float, most: int = BACKGROUND_EVENTS[1]
    ) -> "Design":
        """The design with about `most` events or fewer of that sky, for up to `longest` seconds."""
        if sky is None:
            return self
        sample = simulate_background(self.instrument, sky, scale * longest, self.settings.seed, most=most)
        self.warnings.update(dict.fromkeys(sky.warnings))
        return replace(self, background=replace(sample, scale=sample.scale / longest))

    @property
    def background_rate(self) -> float:
        """The background's events a second, before any cut."""
        return self.background.counts if self.background else 0.0

    @property
    def horizon_fact(self) -> dict[str, str]:
        return (
            {"horizon": f"cones within {self.settings.horizon_deg:g} deg of +z"}
            if self.settings.horizon_deg
            else {}
        )

    def simulated(self, beam: PointSource) -> SimulatedBeam:
        light, area = Illumination(beam), beam.area(*self.instrument.bounding_sphere)
        self.warnings.update(dict.fromkeys((*beam.warnings, *self.instrument.warnings)))
        events = len(pilot_run(self.instrument, light, self.settings.seed))
        photons = self.photons or min(math.ceil(_EVENTS * PILOT_PHOTONS / max(events, 1)), _MOST_PHOTONS)
        if events * photons < _FEWEST_EVENTS * PILOT_PHOTONS:
            return SimulatedBeam(events, PILOT_PHOTONS / area, None)
        response = simulate_references(self.instrument, replace(light, photons=photons), self.settings.seed)
        self.warnings.update(dict.fromkeys(response.warnings))
        assert response.fluence is not None
        return SimulatedBeam(len(response.runs[0]), response.fluence, response)

    def forecaster_for(
        self, response: Response, method: str, selection: Selection | None = None
    ) -> "BeamForecaster":
        cut, background, kept = within_horizon(
            response, self.background, Zenith.of(), self.settings.horizon_deg
        )
        made = Forecaster.of(
            cut,
            background,
            method,
            replace(self.settings, selection=selection or self.settings.selection),
            is_background_exact=True,
            least_response_ratio=math.inf,
        )
        return BeamForecaster(made, kept, background.counts if background else 0.0)


@dataclass(frozen=True, eq=False)
class BeamForecaster:
    """One method's forecasts for one beam, at any duration."""

    forecaster: Forecaster
    kept: float
    """The share of the source's events that pass the cut at the horizon."""
    background_rate: float

    def during(self, seconds: float) -> Forecaster:
        return self.forecaster.under(self.background_rate * seconds)


class SkyBackground(NamedTuple):
    """The background that was asked for: its model, its scale and its name."""

    sky: Sky | None
    scale: float
    name: FilePath | None

    def words(self, design: Design) -> str:
        scaled = f" times {self.scale:g}" * (self.scale != 1)
        rate = f"sky {self.name}{scaled}, {design.background_rate:.3g} counts a second before cuts"
        return rate if self.sky else "none assumed"


ScanParts = tuple[dict[str, Any], dict[str, str], list[Finding]]
"""The document, the facts and the findings of a Scan."""
