"""Data that are a table of ready-made angles."""

from dataclasses import replace

import numpy as np

from comptonpol.analysis.mending.samples import DataAndReference, InstrumentEvents
from comptonpol.data.attitude import in_instrument_frame
from comptonpol.frames.conventions import working_basis

_ROUNDING = 1e-4


class AnglesAlone:
    """The correction that removes the references' ARM, for data that have none to be cut or weighted by."""

    code, is_in_data = "unchecked", True
    fault = "The data are ready-made angles, with no ARM"

    @classmethod
    def needed(cls, pair: DataAndReference) -> bool:
        run = pair.run.scatters
        return pair.on.events.azimuth is not None and run is not None and np.abs(run.arm).max() > _ROUNDING

    def __call__(self, seen: InstrumentEvents) -> InstrumentEvents:
        if not len(seen) or (scatters := seen.scatters) is None:
            return seen
        events = replace(seen.events, sites=None)
        direction = working_basis(seen.source).scattered(scatters.theta, scatters.eta)
        return seen.holding(in_instrument_frame(replace(events, direction=direction), seen.source))
