"""The Stokes points of a planned observation, without its noise: the Asimov data set (Cowan et al. 2011)."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from comptonpol.analysis.azimuths.response import AzimuthResponse
from comptonpol.analysis.datasets.calibrated import Calibrated
from comptonpol.analysis.datasets.dataset import Dataset, ExpectedDataset, Reporting
from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.models.model import Photons
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.reduction.points.assembly import CellBackground, CellSums, with_errors_of
from comptonpol.analysis.reduction.points.cells import SQUARES, SUMS, Cells
from comptonpol.analysis.reduction.points.events import cells_for, mean_turns, true_energies, with_anisotropy
from comptonpol.analysis.reduction.points.response import CellResponse, ScoredReferences
from comptonpol.analysis.reduction.summed import Scorer
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.timeline import Timeline
from comptonpol.analysis.uncertainty.matching import WEIGHT
from comptonpol.analysis.uncertainty.on_off import OnOff
from comptonpol.data.attitude import has_attitude
from comptonpol.data.steps import Steps
from comptonpol.runtime.arrays import Array

# So many evenly spread events stand for the observation when its cells are chosen.
_EVENTS = 16384


@dataclass(frozen=True, eq=False)
class PlannedRates:
    """When the events of a planned observation arrive. Their phases are even.

    Attributes:
        source: The source's count rate, up to a factor.
        live: The live time, which the background follows.
        is_turning: Whether the instrument turns, and each reference event has the time of its attitude.
    """

    source: Steps
    live: Steps
    is_turning: bool = False

    def events(self, purity: float) -> Photons:
        """The times and phases of all events, of which that share is the source's."""
        source, background = purity / self.source.total, max(1 - purity, 0) / self.live.total
        both = self.source.combined(self.live, lambda own, other: source * own + background * other)
        shares = (np.arange(_EVENTS) + 0.5) / _EVENTS
        return Photons.of(both.time_at(shares), phase=shares)


@dataclass(frozen=True, eq=False)
class ExpectedPoints:
    """The points that an unpolarized source is expected to give, from which any other's follow.

    Attributes:
        unpolarized: Those points.
        source_shares: The source's share of the variance of each point's gain. The rest is the background's.
    """

    unpolarized: StokesPoints
    source_shares: Array

    @classmethod
    def of_events(
        cls,
        calibrated: Calibrated,
        inputs: FitInputs,
        noise_share: float,
        rates: PlannedRates,
        axes: tuple[str, ...],
        fastest_turn: float,
    ) -> "ExpectedPoints":
        """The points of a Compton telescope. Of the references' variances, only `noise_share` counts."""
        estimator, references = calibrated.estimator, _scored(calibrated)
        if rates.is_turning:
            references = replace(references, timeline=Timeline(rates.live, None, follows_attitude=True))
        cells = cells_for(rates.events(estimator.purity), references, axes, fastest_turn)
        scored, run = ScoredReferences(references, cells), replace(references.unpolarized, variance=None)
        source = estimator.per_reference_event * scored.cells.sums(run, run.y)
        source = source * _shares(cells, None if rates.is_turning else rates.source)[..., None, None]

        response = scored.response()
        errors = {cause: noise_share * one for cause, one in response.errors.items()}
        energies = true_energies(scored) if "energy" in axes else None
        events = inputs.response.unpolarized
        has_turns = rates.is_turning and "time" in axes and events is not None and has_attitude(events)
        background = _background(references, cells, rates)
        sums = CellSums(
            cells,
            _with_background(source, background),
            replace(response, errors=errors),
            background,
            energies and replace(energies, variances=noise_share * energies.variances),
            mean_turns(events, inputs, cells) if events and has_turns else None,
        )
        points = with_anisotropy(sums.points(), scored)
        if (of_runs := points.errors.get("polarized matrix")) is not None:
            points = points.with_errors({"polarized matrix": math.sqrt(noise_share) * of_runs})
        whole = replace(calibrated.expected(), floor=inputs.settings.floor)
        return cls._with_errors(points, sums, source, whole, inputs.reporting)

    @classmethod
    def of_azimuths(
        cls,
        whole: ExpectedDataset,
        counts: OnOff,
        response: AzimuthResponse,
        rates: PlannedRates,
        axes: tuple[str, ...],
        fastest_turn: float,
    ) -> "ExpectedPoints":
        """The points of a polarimeter that expects those counts in its bins of azimuth."""
        cells = Cells.of(rates.events(counts.net.sum() / counts.on.sum()), axes, fastest_turn)
        y = np.vstack([response.relative, np.ones(len(counts.on))])

        def sums_of(in_bins: Array) -> Array:
            sums = np.zeros((1, 1, 1, 3, 6))
            sums[..., SUMS], sums[..., SQUARES] = y @ in_bins, y * in_bins @ y.T
            return sums

        source = sums_of(counts.net) * _shares(cells, rates.source)[..., None, None]
        shares = counts.scale * _shares(cells, rates.live)
        background = CellBackground(sums_of(counts.off), shares, counts.scale_error)
        sums = CellSums(
            cells, _with_background(source, background), CellResponse.of_azimuths(response), background
        )
        return cls._with_errors(sums.points(), sums, source, whole, Reporting("response"))

    @classmethod
    def _with_errors(
        cls, points: StokesPoints, sums: CellSums, source: Array, whole: ExpectedDataset, reporting: Reporting
    ) -> "ExpectedPoints":
        """The points with the systematic errors that a fit would add. `source` is its part of the sums."""
        unpolarized = Dataset(
            **{one.name: getattr(whole, one.name) for one in fields(whole)},
            raw=whole.null.origin,
            fitted=whole.null,
            reporting=reporting,
            goodness_of_fit=GoodnessOfFit(0, 0, 1),
        )
        own, total = (one[..., SQUARES][..., WEIGHT, WEIGHT].sum(axis=2) for one in (source, sums.observed))
        shares = np.ravel(own / np.maximum(total, 1e-300))
        return cls(
            with_errors_of(points, unpolarized, sums.background_pattern()),
            np.repeat(shares, len(points) // len(shares)),
        )

    def polarized(self, stokes: Array) -> StokesPoints:
        """The points of a source whose photons have those q + iu."""
        points = self.unpolarized
        mean = points.shares @ np.column_stack([stokes.real, stokes.imag])

        def correlated(covariances: Array) -> Array:
            # One more of the source's events raises both the gain and, by its polarization, the q and u.
            covariances, shared = covariances.copy(), self.source_shares * covariances[:, 2, 2]
            covariances[:, :2, 2] += shared[:, None] * mean
            covariances[:, 2, :2] += shared[:, None] * mean
            return covariances

        return replace(
            points,
            stokes=np.einsum("nij,nj->ni", points.gains, mean),
            covariances=correlated(points.covariances),
            squares=correlated(points.squares),
        )


def _scored(calibrated: Calibrated) -> References:
    """The references that pass a method's cuts, with its scores."""
    estimator = calibrated.estimator
    scorer, references = Scorer(estimator, calibrated.selection), estimator.references
    return replace(
        references,
        unpolarized=scorer(references.unpolarized, estimator.unpolarized_rows),
        polarized=tuple(map(scorer, references.polarized, calibrated.polarized_rows)),
        background=scorer(references.background, estimator.background_rows),
    )


def _shares(cells: Cells, rate: Steps | None) -> Array:
    """Each cell's share of events at that rate, shape (times, phases, 1). With None, of those of its time."""
    times = np.ones(1) if rate is None else np.diff(np.r_[0, rate.share_before(cells.time.edges), 1])
    return np.outer(times, cells.phase.counts)[..., None]


def _background(references: References, cells: Cells, rates: PlannedRates) -> CellBackground | None:
    if not references.background_counts:
        return None
    sample = references.background
    sums, shares = cells.for_sample(has_own_times=False).sums(sample, sample.y), _shares(cells, rates.live)
    if rates.is_turning:
        # Each attitude then has only its own part of the sample.
        sums, shares = sums * shares.sum(axis=1)[..., None, None, None], _shares(cells, None)
        shares = np.repeat(shares, len(sums), axis=0)
    scale = references.background_scale
    return CellBackground(sums, scale * shares, references.scale_error, references.is_background_exact)


def _with_background(source: Array, background: CellBackground | None) -> Array:
    return source + (background.shares[..., None, None] * background.sums if background else 0)
