"""The Stokes points of Compton events: held, summed, or net of their off events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from comptonpol.analysis.checks.mismatch import Mismatch
from comptonpol.analysis.datasets.dataset import Dataset
from comptonpol.analysis.datasets.points import StokesPoints, factors
from comptonpol.analysis.models.model import Photons
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.reduction.points.assembly import (
    CellBackground,
    CellSums,
    TrueEnergies,
    with_errors_of,
)
from comptonpol.analysis.reduction.points.cells import SQUARES, SUMS, Cells, band_edges
from comptonpol.analysis.reduction.points.response import ScoredReferences, centring, weighted_runs
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.reduction.summed import ScoredEvents
from comptonpol.analysis.samples.contrast import closeness, peak_width
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty.matching import WEIGHT
from comptonpol.data.attitude import axis_vectors, has_attitude
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.physics.spectra import BandWeights
from comptonpol.runtime.arrays import Array, thinned

# A band's calibration then has an error of 7 %, which dilutes a fraction by half a per cent.
_POLARIZED_PER_BAND, _FEWEST_PER_BAND = 2500, 300
_AMPLE_PER_BAND = 12_000
# An event lies beyond the references by so much more than the energy resolution. So small a share of the
# source does no harm there, and the background may be off by so much.
_BEYOND, _FEW, _BACKGROUND_SLACK, _CLEAR_SIGMAS = 1.05, 0.002, 0.05, 4
_FEWEST_BANDS, _USUAL_BANDS, _MOST_BANDS = 3, 6, 24
# A harder spectrum lowers the modulation at each measured energy. This share is lost for each e-fold of the
# mean energy, in a germanium array; and so much of that loss is left where the bands are unfolded.
_LOST_TO_HARDNESS, _LEFT_BY_UNFOLDING = 0.2, 0.3
_REFERENCES_PER_CELL, _FEWEST_TIME_CELLS = 25, 16
# By the number of axes that a model uses.
_TRUE_ENERGIES = 1024, 128, 48
# Below these the background, or the difference between its ARM and the source's, is too slight to follow.
_LEAST_BACKGROUND, _LEAST_CONTRAST = 0.02, 0.05


def cells_for(
    passing: Scatters | Photons,
    references: References,
    axes: tuple[str, ...],
    fastest_turn: float = 0.0,
    wanted_edges: Sequence[float] = (),
    most_times: float = math.inf,
) -> Cells:
    """As fine a grid as those scored references can calibrate, for the events that pass the cuts."""
    run = references.unpolarized
    weights = run.y[WEIGHT].astype(float)
    size = weights.sum() ** 2 / (weights @ weights)
    # The share of the events that count is about the same in all runs.
    polarized = sum(map(len, references.polarized)) * size / len(run) or size
    if "energy" in axes:
        wanted = np.clip(polarized / _POLARIZED_PER_BAND, _USUAL_BANDS, _MOST_BANDS)
    else:
        # More bands follow a changing spectrum better, but leave a turning instrument fewer cells.
        plenty = min(polarized / _AMPLE_PER_BAND, _MOST_BANDS)
        wanted = max(np.clip(polarized / _POLARIZED_PER_BAND, _FEWEST_BANDS, _USUAL_BANDS), plenty)
    bands = max(int(min(wanted, size / _FEWEST_PER_BAND)), 1)
    if references.follow_the_attitude and not references.ideal:
        most_times = min(max(size / bands / _REFERENCES_PER_CELL, _FEWEST_TIME_CELLS), most_times)
    edges = band_edges(thinned(run.energy[weights > 0]), bands, wanted_edges)
    return replace(Cells.of(passing, axes, fastest_turn, most_times), band_edges=edges)


def require_hard_enough(sample: Sample, unmended: SourceData, response: Response) -> None:
    """Refuse references that lack the source's hardest photons, whose events would pass for softer ones."""
    (observed, references), highest = sample, float(response.runs[0]["true_energy"].max())
    on = observed.net_weight * (observed.energy > _BEYOND * highest)
    off: Array = np.zeros(0)
    if not unmended.has_own_background:
        # The mending may have cut those events away, but not the ones that lost part of their energy.
        on = 1.0 * (unmended.events.energy > _BEYOND * highest)
        off = 1.0 * (unmended.background.events.energy > _BEYOND * highest) if unmended.background else off
    scale, background = references.background_scale, references.background_scale * off.sum()
    error = math.sqrt(on @ on + scale**2 * off @ off + (references.scale_error * background) ** 2)
    source = observed.net_weight.sum() - references.background_counts
    net = on.sum() - background
    if net > _CLEAR_SIGMAS * error + _FEW * source + _BACKGROUND_SLACK * background:
        raise InputError(
            f"{100 * net / max(source, net):.2g} % of the source's events lie above {highest:.0f} keV, where "
            f"the references end, so their true energies cannot be told. Simulate the references with a "
            f"`spectrum` that reaches as high as the source does."
        )


def true_energies(references: ScoredReferences, wanted_edges: Sequence[float] = ()) -> TrueEnergies:
    """The true energies behind the references' bands, in narrow intervals that end at any wanted edges."""
    run = references.references.unpolarized
    assert run.true_energy is not None
    low, high = float(run.true_energy.min()), float(run.true_energy.max())
    edges = np.geomspace(low, high * (1 + 1e-6), _TRUE_ENERGIES[len(references.cells.axes) - 1] + 1)
    edges = np.union1d(edges, np.clip(wanted_edges, low, high))
    counts = np.maximum(np.histogram(run.true_energy, edges, weights=run.y[WEIGHT].astype(float))[0], 0)
    shares, variances = references.redistribution(edges)
    is_used = variances.any(axis=0)
    middles = np.sqrt(edges[1:] * edges[:-1])
    return TrueEnergies(
        middles[is_used], counts[is_used], shares[:, is_used], variances[:, is_used], wanted_edges
    )


def with_anisotropy(points: StokesPoints, references: ScoredReferences) -> StokesPoints:
    """The points with the errors of a calibration that depends on the angle, in the axes of the analysis.

    The error of its mean size is in the points already.
    """
    calibration, errors = references.calibration, {}
    if references.references.ideal:
        return points
    if points.turns is not None or not calibration.is_matrix:
        turns = np.ones(len(points)) if points.turns is None else points.turns
        parts = [factors(part * turns**2, of_mirror_image=True) for part in (1, 1j)]
        errors["polarized angle"] = calibration.anisotropy * np.concatenate(parts)
    if calibration.is_matrix:
        own = np.pad(references.matrix_errors(), ((0, 0), (0, 0), (1, 0)))
        errors["polarized matrix"] = np.repeat(own[:, None], len(points), axis=1)
    if calibration.is_matrix and "unpolarized" in points.errors and not references.references.baseline:
        # The polarized runs have the same error of the offset, which the calibration then takes back.
        errors["unpolarized"] = shared = points.errors["unpolarized"].copy()
        means = (
            np.average(shared[..., 0], axis=1, weights=points.weights) @ np.linalg.inv(calibration.inverse).T
        )
        shared[..., 1:] += np.sum(
            [references.through_run(run, means) for run in range(len(calibration.beams))], 0
        )[:, None]
    return points.with_errors(errors)


def mean_turns(events: Events, inputs: FitInputs, cells: Cells) -> Array:
    """In each cell of time, the events' mean exp(2i angle) of a direction that is fixed to the instrument."""
    if (angle := inputs.roll_at(events)) is None:
        # The instrument's x axis, carried from its zenith to the source.
        x, z = axis_vectors(events["x_axis"]), axis_vectors(events["z_axis"])
        source = inputs.basis.towards_source
        carried = x - ((x @ source) / np.maximum(1 + z @ source, 1e-9))[:, None] * (z + source)
        angle = inputs.basis.azimuth(carried)
    cell, size = np.searchsorted(cells.time.edges, events["time"], "right"), len(cells.time)
    sums = np.bincount(cell, np.cos(2 * angle), size) + 1j * np.bincount(cell, np.sin(2 * angle), size)
    return sums / np.maximum(np.bincount(cell, minlength=size), 1)


@dataclass(frozen=True, eq=False)
class EventPoints:
    """One method's events, on their way to Stokes points.

    Attributes:
        scored: The events and their references, with their scores.
        cells: The grid.
        data: The observation.
        events: Its events that are in memory, in the frame of the analysis.
        inputs: What they are fitted with.
        whole: The dataset of the whole observation, whose checks and stated errors hold for the points.
        mismatches: How the data differ from the references.
        spectrum: The source's spectrum over that of the references, if it was fitted.
        wanted_edges: The edges of any bins of true energy.
    """

    scored: ScoredEvents
    cells: Cells
    data: SourceData
    events: Events
    inputs: FitInputs
    whole: Dataset
    mismatches: Sequence[Mismatch] = ()
    spectrum: BandWeights | None = None
    wanted_edges: Sequence[float] = ()

    def points(self) -> StokesPoints:
        references, background = self._references, self._background()
        response = references.response()
        sums = CellSums(
            self.cells,
            self._observed(background),
            response,
            background,
            true_energies(references, self.wanted_edges) if "energy" in self.cells.axes else None,
            self._turns(),
            self._mismatch_shifts(response.offset),
        )
        points = with_anisotropy(sums.points(), references)
        if "energy" not in self.cells.axes:
            points = points.with_errors(
                {"spectrum hardness": factors(sums.mean_of_bands(self._hardness_errors()))}
            )
        return with_errors_of(points, self.whole, sums.background_pattern())

    def _hardness_errors(self) -> Array:
        """For each band, the relative error of the modulation that an event there stands for."""
        energy, bands = thinned(self.scored.references.unpolarized.energy), self.cells.shape[-1]
        in_band = np.searchsorted(self.cells.band_edges, energy, "right")
        logs = np.bincount(in_band, np.log(energy), bands) / np.maximum(
            np.bincount(in_band, minlength=bands), 1
        )
        return _LOST_TO_HARDNESS * (_LEFT_BY_UNFOLDING if self._references.can_unfold else 1) * logs

    @cached_property
    def _references(self) -> ScoredReferences:
        references = self.scored.references
        return ScoredReferences(
            weighted_runs(references, self.spectrum.at) if self.spectrum else references, self.cells
        )

    @property
    def _has_background_times(self) -> bool:
        timeline = self.inputs.timeline
        return bool(
            timeline
            and timeline.background
            and (timeline.follows_attitude or timeline.background.is_simultaneous)
        )

    def _background(self) -> CellBackground | None:
        references, timeline = self.scored.references, self.inputs.timeline
        if self.scored.background is None:
            return None
        own = self.cells.for_sample(has_own_times=self._has_background_times)
        rate = timeline.background_rate if timeline and not self._has_background_times else None
        shares = self.cells.background_shares(self.data, rate)
        return CellBackground(
            self.scored.background(lambda part: own.sums(part, part.y)),
            references.background_scale * references.background_share * shares,
            references.scale_error,
        )

    def _observed(self, background: CellBackground | None) -> Array:
        if background and (lines := self._background_lines()) is not None:
            return self._with_fitted_background(background, lines)
        sums = self.scored.observed(lambda part: self.cells.sums(part, part.y))
        widening = np.sqrt(1 + self.scored.excess)
        sums[..., SQUARES] *= np.outer(widening, widening)
        return sums

    def _background_lines(self) -> Array | None:
        """In each band, the background's y as a straight line in an event's closeness to the ARM peak.

        It has the background's mean y over the background, and none over the source; shape (bands, 3, 2). It
        is None unless the background's rate against time is unknown, and the ARM can show it.
        """
        references, timeline = self.scored.references, self.inputs.timeline
        is_known = timeline is None or timeline.knows_background_rate or self._has_background_times
        is_slight = references.background_counts < _LEAST_BACKGROUND * self.data.counts
        if (
            is_known
            or is_slight
            or len(self.cells.time) == 1
            or references.ideal
            or self.events.azimuth is not None
        ):
            return None
        bands = self.cells.for_sample(has_own_times=False)

        def means(sample: Scatters) -> Array:
            in_band, count = bands.numbers(sample), bands.shape[-1]
            sums = [np.bincount(in_band, one, count) for one in (self._closeness(sample), *sample.y)]
            return sums / np.maximum(np.bincount(in_band, minlength=count), 1)

        (source, *_), (background, *y) = means(references.unpolarized), means(references.background)
        contrast = np.where(source - background > _LEAST_CONTRAST, source - background, np.inf)
        return np.einsum("ib,jb->bij", y, np.array([source, -np.ones(len(source))]) / contrast)

    def _closeness(self, events: Scatters) -> Array:
        return closeness(events.arm, self._peak_width)

    @cached_property
    def _peak_width(self) -> float:
        return 2 * peak_width(self.scored.references.unpolarized.arm)

    def _with_fitted_background(self, background: CellBackground, lines: Array) -> Array:
        """The observed sums, as if the background had followed the live time: equation 18.5.

        The ARM only shares the background among the times. Its total stays as it was stated.
        """
        bands = self.cells.for_sample(has_own_times=False)

        def sums(part: Scatters) -> Array:
            own = lines[bands.numbers(part)]
            net = part.y - (own[..., 0] + own[..., 1] * self._closeness(part)[:, None]).T
            return np.array([self.cells.sums(part, net), self.cells.sums(part, part.y)])

        fitted, plain = self.scored.observed(sums)
        # In a band whose ARM cannot show the background, it follows the live time.
        fitted[..., SUMS] -= background.expected * np.all(lines == 0, axis=(1, 2), keepdims=True)[:, 0]
        missed = np.sum(plain[..., SUMS] - background.expected - fitted[..., SUMS], axis=(0, 1))
        source = fitted[..., WEIGHT, SUMS].sum(axis=2, keepdims=True)
        fitted[..., SUMS] += background.expected + (source / source.sum())[..., None] * missed
        return fitted

    def _turns(self) -> Array | None:
        events, inputs, times = self.events, self.inputs, self.cells.for_sample(has_own_times=True)
        if len(times.time) == 1 or inputs.frame.is_fixed or not has_attitude(events):
            return None
        if not (inputs.timeline and inputs.timeline.follows_attitude):
            return None
        return mean_turns(events, inputs, times)

    def _mismatch_shifts(self, offset: Array) -> dict[str, Array]:
        """What each mismatch that failed its check does to the mean scores, as the references show it."""
        failed = {one.code for one in self.whole.weighed_findings if one.false_fraction}
        references, shifts = self._references, {}
        for number, one in enumerate(self.mismatches):
            if one.variable.code in failed:
                run = references.references.unpolarized
                assert run.row is not None
                is_used = run.row % one.step == 0
                some, change = run.where(is_used), one.factors[one.bins[run.row[is_used] // one.step]] - 1
                sums = references.cells.sums(some, some.y * change)[..., SUMS]
                scores = np.einsum("...ij,...j->...i", centring(offset), sums)
                shifts[f"{one.variable.code} {number}"] = one.step * scores / references.weight[..., None]
        return shifts
