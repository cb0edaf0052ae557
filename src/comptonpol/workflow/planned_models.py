"""The models of a forecast, and the times at which its source shines."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.model_forecast import TrueModel, forecast_model
from comptonpol.analysis.models.model import Model, Photons
from comptonpol.analysis.reduction.points.expected import ExpectedPoints, PlannedRates
from comptonpol.analysis.results.model_forecast import ModelForecast
from comptonpol.analysis.samples.response import Response
from comptonpol.arguments import show
from comptonpol.data.exposure import Exposure
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.runtime import progress
from comptonpol.runtime.arrays import Array, quasi_random, thinned
from comptonpol.simulation.light_curves import flat
from comptonpol.workflow.features import MODEL_NEEDS
from comptonpol.workflow.models import ModelsLike, as_models
from comptonpol.workflow.objects import LightCurveLike, as_light_curve
from comptonpol.workflow.plan import Plan

ExpectedFor = Callable[[PlannedRates, tuple[str, ...], float], ExpectedPoints]
"""Makes the expected points along some axes, fine enough for a turn of so many deg/s."""
_SOME_PHOTONS = 4096
# A turning instrument's count rate is taken to be steady over so many reference events.
_EVENTS_PER_STEP = 100


def as_true_models(models: ModelsLike, *, has_light_curve: bool, has_time: bool) -> dict[str, Model]:
    """The models of a forecast by name. What is missing is refused here, before anything is simulated."""
    named = as_models(models)
    if has_light_curve and not named:
        raise InputError("`light_curve` is for `models`. The MDP leaves out the gain from a light curve.")
    for model in named.values():
        TrueModel.of(model, Photons.of(time=[0, 1], energy=[100, 1000]))
        if "time" in model.axes and not (has_time or has_light_curve):
            raise _needs_a_time(model)
    return named


@dataclass(frozen=True, eq=False)
class PlannedModels:
    """The models of a planned observation.

    Attributes:
        models: The models by name.
        rates: When its events arrive, if it has times.
        share_of_fluence: With a light curve, the share of the fluence that arrives in the exposure.
        true_energies: Those of the references, if a model can be folded through them.
    """

    models: Mapping[str, Model]
    rates: PlannedRates | None
    share_of_fluence: float | None = None
    true_energies: Array | None = None

    @classmethod
    def of(
        cls, models: Mapping[str, Model], exposure: Exposure | None, curve: Steps | None
    ) -> "PlannedModels":
        """The models in an instrument whose response does not change. The source is steady or has a curve."""
        if curve is None:
            return cls(models, PlannedRates(exposure.live, exposure.live) if exposure else None)
        exposure = exposure or Exposure.over(curve.support)
        start, stop = exposure.asked.span
        if curve.span[0] < start or curve.span[1] > stop:
            raise InputError(
                f"`light_curve` reaches outside the observation, {show((start, stop))}. Raise `duration`, or "
                "give its times within those."
            )
        if not (seen := curve * exposure.live):
            raise InputError("The source shines only outside the good time. Give another `light_curve`.")
        return cls(models, PlannedRates(seen, exposure.live), seen.total / curve.total)

    @classmethod
    def of_plan(
        cls, models: Mapping[str, Model], plan: Plan, light_curve: LightCurveLike | None
    ) -> "PlannedModels":
        """The models in a Compton telescope."""
        response, energies = plan.response, _true_energies(plan.response)
        if not models or not (response.source.is_on_sky and response.runs):
            clock = plan.orientation.clock if plan.orientation else None
            curve = None if light_curve is None else as_light_curve(light_curve, clock)
            fixed = cls.of(models, plan.exposure, curve)
            return cls(models, fixed.rates, fixed.share_of_fluence, energies)
        if light_curve is not None:
            raise InputError(
                "A response for a source on the sky is that of a steady source, and takes no `light_curve`. "
                "Give a burst's `source` as local:ZENITH,AZIMUTH."
            )
        if (time := response.runs[0].time) is None or np.ptp(time) == 0:
            return cls(models, None, None, energies)
        live = plan.exposure.live if plan.exposure else response.runs[0].good_time
        live = live or flat(time.min(), time.max())
        return cls(models, PlannedRates(_count_rate(time, live), live, is_turning=True), None, energies)

    @property
    def facts(self) -> dict[str, str]:
        """What is assumed of the source's times, by label."""
        if not (self.models and self.rates):
            return {}
        shape = "is steady" if self.share_of_fluence is None else "follows its light curve"
        start, stop = self.rates.source.span
        return {"for the models": f"the source {shape}, from {start:.15g} to {stop:.15g} s"}

    def forecasts(self, expected_for: ExpectedFor, method: str, seed: int) -> dict[str, ModelForecast]:
        """Each model's forecast, with that method's points."""
        rates, forecasts = self.rates or PlannedRates(flat(0, 1), flat(0, 1)), {}
        with progress.step("forecasting the models", len(self.models)) as advance:
            for name, model in self.models.items():
                expected = expected_for(rates, self._axes_for(model), model.fastest_turn())
                forecasts[name] = forecast_model(name, model, expected, method, seed)
                advance(1)
        return forecasts

    def _axes_for(self, model: Model) -> tuple[str, ...]:
        """The axes that a model uses, which the observation must have."""
        shares = quasi_random(_SOME_PHOTONS)
        time = self.rates.source.time_at(shares) if self.rates else math.nan
        energy = math.nan if self.true_energies is None else np.resize(self.true_energies, len(shares))
        axes = model.axes_for(Photons.of(time, energy, shares))
        if "time" in axes and self.rates is None:
            raise _needs_a_time(model)
        if "energy" in axes and self.true_energies is None:
            raise InputError(f"The model {model.name} depends on {MODEL_NEEDS['energy']}")
        return axes


def _needs_a_time(model: Model) -> InputError:
    return InputError(f"The model {model.name} depends on the time. Give `duration` or `light_curve`.")


def _true_energies(response: Response) -> Array | None:
    if not response.has_true_energies or len(response.runs) < 2:
        return None
    energies = thinned(response.runs[0]["true_energy"], _SOME_PHOTONS)
    return energies if np.ptp(energies) > 0 else None


def _count_rate(time: Array, live: Steps) -> Steps:
    """The rate of a steady source's reference events, which follows the effective area."""
    shares = np.linspace(0, 1, max(len(time) // _EVENTS_PER_STEP, 1) + 1)
    edges = np.unique(np.r_[live.span, live.time_at(shares[1:-1])])
    return Steps.of(edges, np.histogram(time, edges)[0].astype(float)) * live
