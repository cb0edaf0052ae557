"""An observation and a response, made alike and brought into one frame."""

from dataclasses import dataclass, replace

import numpy as np

from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.spectra.fit import Simulated
from comptonpol.data.events import Events
from comptonpol.frames.source import Source
from comptonpol.workflow.differences import find_mending
from comptonpol.workflow.mending import Mended, Mending
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.references import SimulatedResponse


@dataclass(frozen=True, eq=False)
class Settings:
    source: Source
    selection: Selection
    convention: str | None = None
    binning: str = "adaptive"
    horizon_deg: float | None = None
    floor: float = 0.0
    mend: bool = True


@dataclass(frozen=True, eq=False)
class Setup:
    mending: Mending
    mended: Mended
    events: Events
    """In the frame of the analysis."""
    inputs: FitInputs

    @classmethod
    def of(cls, observation: Observation, response: Response, settings: Settings) -> "Setup":
        view, response = observation.view(settings.source), response.on_clock(observation.events.clock)
        mending = find_mending(
            observation, view, response, settings.selection, settings.horizon_deg, mend=settings.mend
        )
        mended = mending.applied(view, response)
        events, inputs = FitInputs.of(
            mended.view.events,
            mended.response,
            mended.view.background,
            settings.source,
            settings.convention,
            settings.binning,
            view.live,
            holds_its_background=observation.self_background,
        )
        return cls(mending, mended, events, replace(inputs, floor=settings.floor, layout=mending.layout))

    @property
    def knows_spectrum(self) -> bool:
        """Whether the references can be thinned to another spectrum."""
        response = self.mended.response
        return (
            response.has_true_energies
            and response.spectrum is not None
            and bool(np.ptp(response.spectrum.energy))
        )

    @property
    def simulated(self) -> Simulated:
        response, exposure = self.mended.response, self.mended.view.exposure
        assert response.spectrum is not None
        fluence = response.fluence and response.fluence * len(self.inputs.response.runs[0]) / len(
            response.runs[0]
        )
        if fluence and response.source.is_on_sky:
            # The area changes along the way, so the runs must have followed this source's light curve.
            is_own = isinstance(response, SimulatedResponse) and response.exposure is exposure
            fluence = fluence * exposure.live_share if is_own and exposure else None
        return Simulated(response.spectrum, fluence, self.mended.view.live)
