"""The exposure and the background of an observation that a forecast is made for."""

import math
from dataclasses import dataclass, replace

from comptonpol.analysis.attitude.resampling import restricted
from comptonpol.analysis.mending.horizon import Zenith
from comptonpol.analysis.reduction.backgrounds.from_sample import stated_background
from comptonpol.analysis.reduction.backgrounds.kind import BackgroundOptions
from comptonpol.analysis.reduction.visibility import in_view, planned_time, require_live
from comptonpol.analysis.samples.response import Response
from comptonpol.arguments import FilePath, Number, positive
from comptonpol.data.background import Background, relative_error
from comptonpol.data.exposure import Exposure
from comptonpol.data.orientation import Orientation
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.source import Source
from comptonpol.runtime.arrays import quasi_random
from comptonpol.simulation.light_curves import flat
from comptonpol.simulation.run import lit_by
from comptonpol.workflow.objects import GoodTimesLike, as_good_times, as_orientation, as_sky
from comptonpol.workflow.references import SimulatedResponse, simulate_background


@dataclass(frozen=True, eq=False)
class Plan:
    """A planned observation's response, attitude and time."""

    response: Response
    orientation: Orientation | None = None
    exposure: Exposure | None = None
    live: Steps | None = None
    """The instrument's live time, including the times at which the source is out of view."""
    share_of_fluence: float = 1.0
    """The share of the fluence that arrives in the exposure, unless the response's area allows for that."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        response: Response,
        source: Source,
        orientation: FilePath | None,
        duration: Number | None,
        good_times: GoodTimesLike | None,
        most_deg: Number | None,
        *,
        needs_attitudes: bool,
    ) -> "Plan":
        if isinstance(response, SimulatedResponse) and (own := response.exposure):
            seconds = positive("duration", duration, "s") or own.asked.total
            is_limited = any(one is not None for one in (orientation, good_times, most_deg))
            if is_limited or not math.isclose(seconds, own.asked.total):
                raise InputError(
                    f"The response already follows an orientation, for {own.asked.total:g} s. Give "
                    "`duration` and the other limits on the time to `simulate_response` instead."
                )
            return cls(response, response.illumination.orientation, own, own.taking_data or own.live)
        attitude = as_orientation(orientation, source)
        clock = next((one.clock for one in (attitude, *response.runs) if one and one.clock), None)
        response, good = response.on_clock(clock), as_good_times(good_times, clock)
        is_timed = source.is_on_sky and bool(response.runs) and response.runs[0].time is not None
        made_for = response.runs[0].good_time if is_timed else None
        if is_timed and orientation is None and (needs_attitudes or good is not None or most_deg is not None):
            attitude = Orientation.of(response.runs[0])
        if (time := planned_time(attitude, duration, good)) is None:
            in_view(Exposure.over(flat(0, 1)), source, attitude, most_deg)
            return cls(response)
        if orientation is None:
            # Only the response then knows what time was lost.
            time = require_live(time.limited_to(made_for), "the response")
        exposure = in_view(time, source, attitude, most_deg).limited_to(made_for)
        response, share = (
            (_restricted(response, exposure), 1) if is_timed else (response, exposure.live_share)
        )
        return cls(response, attitude, exposure, time.live, share, attitude.warnings if attitude else ())

    @property
    def zenith(self) -> Zenith:
        times = self.exposure.live.time_at(quasi_random(2000)) if self.exposure else None
        return Zenith.of(self.orientation, times)

    def sample_background(self, options: BackgroundOptions) -> Background | None:
        """The background of a sample, whose scale is stated for the live time, source in view or not."""
        if (stated := stated_background(options, self.live)) is None:
            return None
        background = stated.whole()
        if self.exposure is None or self.live is None:
            return background
        scale = background.scale * self.exposure.live.total / self.live.total
        return self._with_attitudes(replace(background, scale=scale))

    def sky_background(
        self, sky: FilePath, scale: float, options: BackgroundOptions, seed: int
    ) -> Background:
        """The simulated background of a sky, whose brightness is multiplied by `scale`."""
        stated = options.background, options.background_scale, options.background_counts
        if any(one is not None for one in stated):
            raise InputError("`sky` replaces `background` and its scale. Give one kind of background.")
        error = relative_error("background_scale_error", options.background_scale_error, is_fitted=False)
        if not isinstance(self.response, SimulatedResponse):
            raise InputError("`sky` is simulated, and so needs `simulate_response`.")
        if self.exposure is None:
            raise InputError("`sky` needs the observation's length in seconds, `duration`.")
        live, instrument = self.exposure.live, self.response.instrument
        light = lit_by(model := as_sky(sky, self.orientation), 0, live, self.orientation)
        if light.orientation:
            background = simulate_background(instrument, model, live.total * scale, seed, light)
        else:
            background = self._with_attitudes(
                simulate_background(instrument, model, live.total * scale, seed)
            )
        return replace(background, scale_error=error)

    def _with_attitudes(self, background: Background) -> Background:
        """A background that is fixed to the instrument, spread over the planned attitudes."""
        if self.orientation is None or self.exposure is None:
            return background
        time = self.exposure.live.time_at(quasi_random(len(background.events)))
        return replace(background, events=self.orientation.applied_to(replace(background.events, time=time)))


def _restricted(response: Response, exposure: Exposure) -> Response:
    """The response with only the events, and the fluence, of the planned time."""
    own, time = response.runs[0].good_time, response.runs[0]["time"]
    runs = [restricted(run, exposure.live) for run in response.runs]
    if len(runs[0]) == len(time):
        return response
    made = Steps.over([own.span if own else (time.min(), time.max())])
    fluence = response.fluence and response.fluence * (made * exposure.asked).total / made.total
    return response.with_runs(runs, fluence=fluence)
