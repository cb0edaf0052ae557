"""The observation beside its references, before any cut, as binned counts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.samples.references import Sample
from comptonpol.arguments import Interval
from comptonpol.data.background import Background
from comptonpol.data.background_rate import BackgroundRate
from comptonpol.data.binned_times import BinnedTimes
from comptonpol.data.exposure import Exposure
from comptonpol.data.steps import Steps
from comptonpol.runtime.arrays import Array

_MOST_BINS, _MOST_SEGMENTS = 100, 20


@dataclass(frozen=True, eq=False)
class LightCurveSegment:
    """The light curve of one interval."""

    is_on: bool
    edges: Array
    """The bins' edges, s."""
    counts: Array
    live: Array
    """The seconds that are used in each bin."""
    lost: Mapping[str, Array]
    """The seconds that are lost in each bin, by reason."""
    background: Array | None = None
    """The counts that the background's fitted rate expects."""
    weight: float = 1.0
    """The counts for which each event stands, if only a sample of them was binned."""
    is_used: bool = True
    """Whether the interval is on or off source."""
    pulses: Sequence[Interval] = ()
    """The pulses outside `on` that begin in this segment."""

    @classmethod
    def each_of(
        cls,
        is_on: bool,
        time: Array,
        weight: float,
        exposure: Exposure,
        width: float,
        rate: BackgroundRate | None,
    ) -> Iterator["LightCurveSegment"]:
        """A segment for each interval, or one for all if they are many. Each event counts `weight` times."""
        for start, stop in _drawn_intervals(exposure):
            counts, edges = np.histogram(time, _bins_in(start, stop, width), (start, stop))
            live, lost = _seconds_in_bins(exposure, edges)
            background = None if rate is None else live * rate.at((edges[1:] + edges[:-1]) / 2)
            yield cls(is_on, edges, weight * counts, live, lost, background, weight)

    @classmethod
    def unused(
        cls, times: BinnedTimes, exposure: Exposure, close: Sequence[Interval], width: float
    ) -> Iterator["LightCurveSegment"]:
        """The times of `exposure`, in bins of about `width` within the `close` intervals and wider beyond."""
        is_live = np.diff(exposure.live.before(times.edges)) > 0
        counts_before = np.r_[0, np.cumsum(times.counts * is_live)]
        for start, stop in _drawn_intervals(exposure):
            near = Steps.over(close).within(start, stop)
            parts = [*near.intervals, *Steps.over([(start, stop)]).without(near).intervals]
            wanted = [np.linspace(first, last, _bins_in(first, last, width) + 1) for first, last in parts]
            # Each bin is made of whole bins of `times`, so that its counts are exact.
            places = np.unique(np.searchsorted(times.edges, np.concatenate(wanted)))
            edges, counts = times.edges[places], np.diff(counts_before[places])
            yield cls(False, edges, counts, *_seconds_in_bins(exposure, edges), is_used=False)


def _seconds_in_bins(exposure: Exposure, edges: Array) -> tuple[Array, dict[str, Array]]:
    """The live seconds in each bin, and those lost by reason."""
    lost = {reason: np.diff(share.before(edges)) for reason, share in exposure.lost.items()}
    return np.diff(exposure.live.before(edges)), lost


def _drawn_intervals(exposure: Exposure) -> Array:
    intervals = exposure.asked.intervals
    return intervals if len(intervals) <= _MOST_SEGMENTS else np.array([exposure.asked.span])


def _bins_in(start: float, stop: float, width: float) -> int:
    return int(np.clip((stop - start) / width, 1, _MOST_BINS))


@dataclass(frozen=True, eq=False)
class Comparison:
    """The observed counts, and those that the references lead one to expect."""

    edges: Array
    counts: Array
    background: Array
    expected: Array | None
    """The expected counts of source and background; None with an ideal response."""
    pulls: Array | None = None
    """The residuals of a fit over their errors."""

    @classmethod
    def of(cls, sample: Sample, column: str, factor: float, edges: Array) -> "Comparison":
        observed, references = sample
        counts, off, source = (
            np.histogram(factor * getattr(scatters, column), edges)[0]
            for scatters in (observed, references.background, references.unpolarized)
        )
        background = references.background_scale * off
        per_event = max(len(observed) - references.background_counts, 0) / len(references.unpolarized)
        return cls(edges, counts, background, None if references.ideal else per_event * source + background)


@dataclass(frozen=True, eq=False)
class Overview:
    """The numbers behind a report's figures of the observation."""

    light_curve: Sequence[LightCurveSegment]
    """The light curve's segments, those on source first. It is empty if the events have no times."""
    energy: Comparison | None = None
    """The histogram of the measured energy in keV; None for a polarimeter that gives only azimuths."""
    arm: Comparison | None = None
    """The histogram of the ARM in deg; None for such a polarimeter too."""
    spectrum: Comparison | None = None
    """The counts and the folded model of a fitted spectrum, in the bins of its fit."""

    @classmethod
    def of(
        cls, sample: Sample, light_curve: Sequence[LightCurveSegment], spectrum: Comparison | None
    ) -> "Overview":
        energy = sample.observed.energy
        energy_edges = np.geomspace(0.9 * energy.min(), 1.1 * np.quantile(energy, 0.999), 31)
        return cls(
            light_curve,
            Comparison.of(sample, "energy", 1, energy_edges),
            Comparison.of(sample, "arm", 180 / np.pi, np.linspace(-61.5, 61.5, 42)),
            spectrum,
        )


def light_curve_of(
    time: Array | None, counts: int, on: Exposure | None, off: Exposure | None, background: Background | None
) -> list[LightCurveSegment]:
    """The segments on and off source. `time` has the times of a sample of the `counts` on source."""
    if time is None or on is None:
        return []
    has_losses, seconds = bool(on.lost), on.asked.total
    width = seconds / np.clip(counts // 60, 4, _MOST_BINS if has_losses else 40)
    rate = background.rate if background and off else None
    segments = list(LightCurveSegment.each_of(True, time, counts / len(time), on, width, rate))
    if background and off:
        segments += LightCurveSegment.each_of(
            False, background.events["time"], 1 / background.stream.share, off, width, rate
        )
    return segments
