"""The exposure of an observation that a forecast is made for."""

import math
from dataclasses import dataclass, replace
from typing import Any

from comptonpol.analysis.attitude.resampling import restricted
from comptonpol.analysis.reduction.visibility import in_view, planned_time, require_live
from comptonpol.analysis.samples.references import quasi_random
from comptonpol.analysis.samples.response import Response
from comptonpol.arguments import Number, positive
from comptonpol.data.background import Background
from comptonpol.data.exposure import Exposure
from comptonpol.data.orientation import Orientation
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.source import Source
from comptonpol.simulation.light_curves import flat
from comptonpol.workflow.objects import as_good_times, as_orientation
from comptonpol.workflow.references import SimulatedResponse


@dataclass(frozen=True, eq=False)
class Plan:
    response: Response
    orientation: Orientation | None = None
    exposure: Exposure | None = None
    live: Steps | None = None
    """With the times at which the source is out of view."""
    share_of_fluence: float = 1.0
    """That arrives in the exposure, as far as the response's area does not allow for it."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        response: Response,
        source: Source,
        orientation: Any,
        duration: Number,
        good_times: Any,
        most_deg: Number,
        *,
        needs_attitudes: bool,
    ) -> "Plan":
        if isinstance(response, SimulatedResponse) and (own := response.exposure):
            seconds = positive("duration", duration, "s") or own.asked.total
            if any(one is not None for one in (orientation, good_times, most_deg)) or not math.isclose(
                seconds, own.asked.total
            ):
                raise InputError(
                    f"The response already follows an orientation, for {own.asked.total:g} s. Give "
                    "`duration` and the other limits on the time to `simulate_response` instead."
                )
            return cls(response, response.illumination.orientation, own, own.taking_data or own.live)
        attitude = as_orientation(orientation, source)
        clock = next((one.clock for one in (attitude, *response.runs) if one and one.clock), None)
        response, good = response.on_clock(clock), as_good_times(good_times, clock)
        is_timed = source.is_on_sky and bool(response.runs) and response.runs[0].time is not None
        made_for, is_stated = response.runs[0].good_time if is_timed else None, attitude is not None
        if is_timed and not is_stated and (needs_attitudes or good is not None or most_deg is not None):
            attitude = Orientation.of(response.runs[0])
        time = planned_time(attitude, duration, good)
        # Without the orientation, only the response knows what time was lost.
        time = time and (time if is_stated else require_live(time.limited_to(made_for), "the response"))
        exposure = in_view(time or Exposure.over(flat(0, 1)), source, attitude, most_deg).limited_to(
            made_for if time else None
        )
        if time is None:
            return cls(response)
        plan = cls(
            response,
            attitude,
            exposure,
            time.live,
            exposure.live_share,
            attitude.warnings if attitude else (),
        )
        return (
            replace(plan, response=_restricted(response, exposure), share_of_fluence=1) if is_timed else plan
        )

    def holding(self, background: Background) -> Background:
        """Its scale is for the live time, whether or not the source is in view."""
        if self.exposure is None or self.live is None:
            return background
        return self.with_attitudes(
            replace(background, scale=background.scale * self.exposure.live.total / self.live.total)
        )

    def with_attitudes(self, background: Background) -> Background:
        """It is taken as fixed to the instrument."""
        if self.orientation is None or self.exposure is None:
            return background
        time = self.exposure.live.time_at(quasi_random(len(background.events)))
        return replace(background, events=self.orientation.applied_to(replace(background.events, time=time)))


def _restricted(response: Response, exposure: Exposure) -> Response:
    """The fluence is then that of the planned time."""
    own, time = response.runs[0].good_time, response.runs[0]["time"]
    runs = [restricted(run, exposure.live) for run in response.runs]
    if len(runs[0]) == len(time):
        return response
    made = Steps.over([own.span if own else (time.min(), time.max())])
    fluence = response.fluence and response.fluence * (made * exposure.asked).total / made.total
    return response.with_runs(runs, fluence=fluence)
