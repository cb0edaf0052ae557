"""The sensitivity of an observation that has not been made."""

import math
from dataclasses import dataclass, replace

from scipy.optimize import brentq

from comptonpol.analysis.attitude.frame import Frame
from comptonpol.analysis.checks.references import method_warnings
from comptonpol.analysis.datasets.calibrated import Calibrated
from comptonpol.analysis.fitting.verdict import forecast_of
from comptonpol.analysis.mending.horizon import Zenith
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.reduction.mending import within_horizon
from comptonpol.analysis.reduction.points.expected import ExpectedPoints, PlannedRates
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.results.result import Forecast
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.uncertainty.tail import NullDistribution, gaussian_mdp
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.findings import coded, in_order
from comptonpol.frames.conventions import working_convention

# The MDP of a usual instrument, times the square root of its counts before any cut.
_USUAL_MDP = 12
_COUNTS_STEP, _MOST_COUNTS, _COUNTS_TOLERANCE = 1.6, 1e12, 0.004


def usual_counts(mdp: float) -> float:
    """The counts at which a usual instrument reaches that MDP with no background.

    References that are sized for so many serve for that MDP under any background.
    """
    return (_USUAL_MDP / mdp) ** 2


@dataclass(frozen=True, eq=False)
class Forecaster:
    """One method's forecasts for a source of any brightness. A source's `counts` are those before any cut."""

    inputs: FitInputs
    method: str
    references: References
    kept: float
    """The share of the source's events that pass the cut at the horizon."""
    least_response_ratio: float
    """The response is taken to have at least so many events for each of the source's. Infinity is exact."""

    @classmethod
    def of(
        cls,
        response: Response,
        background: Background | None,
        method: str,
        settings: Settings,
        example: Events | None = None,
        *,
        zenith: Zenith | None = None,
        is_background_exact: bool = False,
        least_response_ratio: float = 0.0,
    ) -> "Forecaster":
        zenith = zenith or Zenith.of()
        response, background, kept = within_horizon(response, background, zenith, settings.horizon_deg)
        typical = response.unpolarized[:1000] if response.unpolarized else example
        if not typical:
            raise InputError(
                "A forecast for an ideal response needs `example` events for the source's spectrum."
            )
        background = background and replace(
            background, events=in_frame_of(background.events, response.source, None)
        )
        # A forecast states no angle, and the usual convention fails straight below the instrument.
        frame = Frame.towards(response.source, working_convention(response.source))
        inputs = FitInputs(response, background, frame, settings)
        references = inputs.samples(typical, [method], holds_background=False)[1][method].references
        references = replace(references, is_background_exact=is_background_exact)
        return cls(inputs, method, references, kept, least_response_ratio)

    @property
    def background_counts(self) -> float:
        """The events within the horizon of the background, at the scale with which it was given."""
        return self.inputs.background.counts if self.inputs.background else 0.0

    @property
    def floor(self) -> float:
        return self.inputs.settings.floor

    def under(self, background_counts: float) -> "Forecaster":
        """The forecaster for so many background events within the horizon, before any other cut."""
        scale = background_counts / max(len(self.references.background), 1)
        return replace(self, references=replace(self.references, background_scale=scale))

    def forecast(self, counts: float, trials: int = 0, seed: int = 0) -> Forecast:
        calibrated = self._expected(counts)
        warnings = method_warnings(calibrated.method, calibrated.estimator, calibrated.null, calibrated.null)
        findings = [*coded("references", self.inputs.response.warnings), *warnings]
        # No data are at hand, so nothing that the references show can fake a polarization in them.
        forecast = forecast_of(replace(calibrated.expected(), floor=self.floor), trials, seed)
        return replace(forecast, _findings=in_order(findings), _asked_counts=counts)

    def mdp(self, counts: float) -> float:
        """The MDP from its closed form."""
        expected = self._expected(counts)
        return NullDistribution(expected.estimator).mdp(expected.null.widened(self.floor))

    def counts_for(self, target: float) -> float:
        """The counts at which the closed form of the MDP is `target`."""

        def excess(log_counts: float) -> float:
            return math.log(self.mdp(math.exp(log_counts)) / target)

        limit = self._expected(_MOST_COUNTS / self.kept).null.widened(self.floor)
        if (least := gaussian_mdp(limit.covariance)) > 0.95 * target:
            raise InputError(
                f"No source reaches a `target_mdp` of {target:g}: the errors of the references and any "
                f"`systematic_floor` alone give {least:.3g}. Raise the target, or take larger references."
            )
        # The start leaves enough events under any cut, and the steps are as short as the first miss allows.
        low = high = math.log(max(usual_counts(target), 1000) / self.kept)
        if (first := excess(low)) > 0:
            high += first + math.log(_COUNTS_STEP)
            while (miss := excess(high)) > 0:
                low, high = high, high + miss + math.log(_COUNTS_STEP)
        else:
            while excess(low := low - math.log(_COUNTS_STEP)) < 0:
                high = low
        return math.exp(brentq(excess, low, high, xtol=_COUNTS_TOLERANCE))

    def points(
        self, counts: float, rates: PlannedRates, axes: tuple[str, ...], fastest_turn: float
    ) -> ExpectedPoints:
        """The Stokes points to expect along those axes, fine enough for a turn of so many deg/s."""
        expected, share = self._expected(counts), self._noise_share(counts)
        return ExpectedPoints.of_events(expected, self.inputs, share, rates, axes, fastest_turn)

    def _noise_share(self, counts: float) -> float:
        """The share of the response's variance that counts as an error."""
        size = len(self.references.unpolarized)
        return size / max(size, self.least_response_ratio * self.kept * counts)

    def _expected(self, counts: float) -> Calibrated:
        selection = self.inputs.settings.selection
        expected = self.inputs.expect(self.method, self.references, self.kept * counts, selection)
        null, share = expected.null, self._noise_share(counts)
        null = replace(
            null,
            unpolarized_covariance=share * null.unpolarized_covariance,
            polarized_covariance=share * null.polarized_covariance,
        )
        return replace(expected, null=null)
