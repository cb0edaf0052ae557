"""A design: an instrument under a sky, whose sensitivity is asked for many sources."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from comptonpol.analysis.forecast import Forecaster
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.samples.response import Response
from comptonpol.arguments import FilePath
from comptonpol.data.background import Background
from comptonpol.findings import Finding
from comptonpol.simulation.beams import PointSource, Sky
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.run import PILOT_PHOTONS, Illumination, pilot_run
from comptonpol.workflow.references import BACKGROUND_EVENTS, simulate_background, simulate_references

# So many events give an area to 0.5 %, and a modulation factor and an MDP to 2 %.
_EVENTS = 50_000
# A beam that the instrument hardly sees gets no more. With too few events, it has an area alone.
_MOST_PHOTONS, _FEWEST_EVENTS = 30_000_000, 1000
ScanParts = tuple[dict[str, Any], dict[str, str], list[Finding]]
"""The document, the facts and the findings of a Scan."""


@dataclass(frozen=True, eq=False)
class Design:
    """An instrument, the choices of its forecasts, and any sky with its name and a factor on its rate."""

    instrument: Instrument
    settings: Settings
    photons: int | None
    sky: Sky | None
    sky_name: FilePath | None
    sky_scale: float
    background: Background | None = None
    """A sample of the sky's events, scaled to one second."""
    warnings: dict[str, None] = field(default_factory=dict)
    """The warnings of all that has been simulated so far, in order."""

    def with_background(self, longest: float, most: int = BACKGROUND_EVENTS[1]) -> "Design":
        """The design with about `most` events or fewer of its sky, for up to `longest` seconds."""
        if self.sky is None:
            return self
        seconds = self.sky_scale * longest
        sample = simulate_background(self.instrument, self.sky, seconds, self.settings.seed, most=most)
        self.warnings.update(dict.fromkeys(self.sky.warnings))
        return replace(self, background=replace(sample, scale=sample.scale / longest))

    @property
    def background_rate(self) -> float:
        """The background's events a second, before any cut."""
        return self.background.counts if self.background else 0.0

    def describe_sky(self) -> str:
        scaled = f" times {self.sky_scale:g}" * (self.sky_scale != 1)
        rate = f"sky {self.sky_name}{scaled}, {self.background_rate:.3g} counts a second before cuts"
        return rate if self.sky else "none assumed"

    def simulated(self, beam: PointSource) -> tuple[int, float, Response | None]:
        """A beam's number of events, its fluence, and its response unless the events are too few for one."""
        light = Illumination(beam)
        self.warnings.update(dict.fromkeys((*beam.warnings, *self.instrument.warnings)))
        events = len(pilot_run(self.instrument, light, self.settings.seed))
        photons = self.photons or min(math.ceil(_EVENTS * PILOT_PHOTONS / max(events, 1)), _MOST_PHOTONS)
        if events * photons < _FEWEST_EVENTS * PILOT_PHOTONS:
            return events, PILOT_PHOTONS / beam.area(*self.instrument.bounding_sphere), None
        response = simulate_references(self.instrument, replace(light, photons=photons), self.settings.seed)
        self.warnings.update(dict.fromkeys(response.warnings))
        assert response.fluence is not None
        return len(response.runs[0]), response.fluence, response

    def forecaster(self, response: Response, method: str) -> Forecaster:
        """One method's forecasts with exact references, under one second of the background."""
        return Forecaster.of(
            response,
            self.background,
            method,
            self.settings,
            is_background_exact=True,
            least_response_ratio=math.inf,
        )
