"""An observation of Compton events, checked against its references and reduced to datasets."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from comptonpol.analysis.checks.comparison import MOST_EVENTS, Comparison
from comptonpol.analysis.checks.direction import direction_mismatch, direction_warning
from comptonpol.analysis.checks.fit_quality import fits_in_bands
from comptonpol.analysis.checks.hardness import spectrum_changes
from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.checks.mismatch import Mismatch
from comptonpol.analysis.checks.observation import event_warnings
from comptonpol.analysis.checks.scale import ScaleMismatch
from comptonpol.analysis.datasets.dataset import Dataset
from comptonpol.analysis.datasets.events import ObservedEvents
from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.fitting.binned import constancy_of
from comptonpol.analysis.models.model import Photons
from comptonpol.analysis.reduction.held import HeldEvents
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.reduction.off_events import REFERENCE_COPIES, EventMixing, OffEvents
from comptonpol.analysis.reduction.points.events import EventPoints, cells_for, require_hard_enough
from comptonpol.analysis.reduction.self_background import OffEventSums, copies_for, set_up_scorers
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.reduction.summed import SummedEvents, needs_sums
from comptonpol.analysis.results.spectrum import SpectrumFit
from comptonpol.analysis.samples.bins import WHOLE, Axis, Bin
from comptonpol.analysis.samples.fingerprint import of_references
from comptonpol.analysis.samples.grid import quantile_edges
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.spectra.fit import FittedSpectrum, SpectralResponse
from comptonpol.analysis.spectra.in_bins import BinSpectra
from comptonpol.analysis.uncertainty.matching import WEIGHT
from comptonpol.data.attitude import in_instrument_frame
from comptonpol.data.events import Events
from comptonpol.data.layout import Layout
from comptonpol.data.steps import Steps, closed
from comptonpol.data.stream import EventStream
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.frames.conventions import polarization_angle
from comptonpol.physics.spectra import BandWeights
from comptonpol.runtime.arrays import thinned

_MOST_CHECKED_BINS = 24
_BANDS = 5


@dataclass(frozen=True, eq=False)
class FramedEvents:
    """An observation in the frame of the analysis, with all that no method has a say in.

    Attributes:
        data: The observation, after any mending.
        events: Its events that are in memory, in that frame.
        inputs: What they are fitted with.
        off_events: With `self_background`, the way in which off events are made.
        spectral_response: What a spectrum is fitted with, if the references know their true energies.
        spectrum: The spectrum, if it was fitted. The references have since been thinned to it.
        unmended: The observation before any mending.
    """

    data: SourceData
    events: Events
    inputs: FitInputs
    off_events: OffEvents | None = None
    spectral_response: SpectralResponse | None = None
    spectrum: FittedSpectrum | None = None
    unmended: SourceData | None = None

    @cached_property
    def plain(self) -> Sample:
        """Those events and their references, before any method has weighed or cut them."""
        observed, references = self.inputs.samples(self.events, [])[0]
        if self.off_events is None:
            return Sample(observed, references)
        attached, roll_at, run = self.off_events.attached, self.inputs.roll_at, self.inputs.response.runs[0]
        unpolarized = attached(run, references.unpolarized, REFERENCE_COPIES, roll_at(run))
        observed = attached(self.events, observed, copies_for(self.data.counts), roll_at(self.events))
        return Sample(observed, replace(references, unpolarized=unpolarized))

    @cached_property
    def spectra(self) -> BinSpectra:
        """The spectrum of the whole, and of any bin."""
        response = self.spectral_response
        if response and self.off_events:
            held = OffEventSums(
                self.inputs, EventStream.of(self.events), self.plain.references, self.off_events, {}, [None]
            )
            response = replace(response, widening=1 + float(held.excess[WEIGHT]))
        return BinSpectra(response, self.plain, self.inputs.settings.selection)

    def comparison(self, layout: Layout | None) -> Comparison | None:
        """The data beside the references, whose sites are compared if the detectors' `layout` is given."""
        inputs = self.inputs
        if inputs.response.unpolarized is None:
            return None
        samples = (
            self.events,
            inputs.background.events if inputs.background else self.events[:0],
            inputs.response.runs[0],
        )
        events = [
            in_instrument_frame(thinned(one, MOST_EVENTS), inputs.source) if len(one) else one
            for one in samples
        ]
        return Comparison.of(self.plain, inputs.settings.selection, events, layout)


@dataclass(frozen=True, eq=False)
class EventReduction:
    """Gives the dataset of any method and bin. The checks and the spectra use the events that are in memory.

    Attributes:
        framed: The observation.
        inputs: What it is fitted with.
        estimates: Its events as the methods take them: held, summed, or summed less their off events.
        shown: The events and the references for the figures of the spectrum and the ARM.
        comparison: The data beside the references, unless those are ideal.
        axes: The axes of the bins that will be asked for.
        findings: The warnings that hold for every method.
        fingerprints: Gives the fingerprints of the samples.
    """

    framed: FramedEvents
    inputs: FitInputs
    estimates: HeldEvents | SummedEvents | OffEventSums
    shown: Sample
    comparison: Comparison | None
    axes: Sequence[Axis]
    findings: Sequence[Finding]
    fingerprints: Callable[[], Mapping[str, str]]
    _mismatches: dict[Bin, list[Mismatch]] = field(default_factory=dict, init=False)
    _mixed_in_bins: dict[tuple[float, ...], "EventReduction"] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        framed: FramedEvents,
        layout: Layout | None,
        axes: Sequence[Axis],
        known: Sequence[Finding],
        fingerprints: Callable[[], Mapping[str, str]],
    ) -> "EventReduction":
        """Check the events as a whole, and set the methods up."""
        data, events, inputs, off_events = framed.data, framed.events, framed.inputs, framed.off_events
        findings = [*known, *event_warnings(events, inputs.response, inputs.frame, inputs.resampling)]
        shown, scale = framed.plain, framed.plain.references.background_scale
        background = inputs.background and replace(inputs.background, scale=scale)
        if check := direction_mismatch(
            events, inputs.response, background, inputs.source, has_own_background=bool(off_events)
        ):
            inputs = inputs.misplaced_by(math.radians(check.separation_deg))
            findings.append(direction_warning(check, inputs.source, inputs.reporting.north_error))
        comparison = framed.comparison(layout)

        estimates: HeldEvents | SummedEvents | OffEventSums
        if off_events:
            shown, scorers = set_up_scorers(events, data.counts, inputs, off_events)
            stream, own = data.stream.converted(inputs.frame.holding), framed.plain.references
            unchanged = [axis for axis in axes if off_events.within(axis) is off_events]
            estimates = OffEventSums(inputs, stream, own, off_events, scorers, [None, *unchanged])
        else:
            estimates = HeldEvents(inputs, inputs.samples(events, inputs.settings.methods)[1])
            estimates = SummedEvents(estimates, data, axes) if needs_sums(data) else estimates
        return cls(framed, inputs, estimates, shown, comparison, axes, findings, fingerprints)

    def dataset(self, method: str, part: Bin = WHOLE, doubts: Sequence[Finding] = ()) -> Dataset:
        spectrum, findings = self._own_spectrum(part), list(self.findings if part is WHOLE else doubts)
        if part is not WHOLE and self.spectra.fitted(part):
            findings = [one for one in findings if one.code not in self._caused_by_the_spectrum(part)]
        if spectrum and self.spectra.are_asked_for:
            findings += [one for one in spectrum.findings() if not one.is_note]
        observed = self.estimates.observed(method, part, spectrum)
        dataset = self._dataset(observed, part, self.mismatches(part), self._scale_mismatch(part))
        dataset = self._with_energy_test(dataset) if part is WHOLE else dataset
        dataset = replace(dataset, findings=[*findings, *dataset.findings])
        if spectrum:
            return replace(dataset, samples=dict)
        bright = observed.calibrated.estimator.bright_times
        return self._with_brightness_test(dataset, bright) if bright else dataset

    def points(
        self,
        whole: Dataset,
        axes: tuple[str, ...],
        fastest_turn: float = 0.0,
        true_edges: Sequence[float] = (),
    ) -> StokesPoints:
        framed, sums, name = self.framed, self.estimates, whole.method
        if isinstance(sums, OffEventSums):
            passing, scored, others, most = (
                sums.scorers[name].selection.apply(self.plain.observed),
                sums.scored(name),
                None,
                math.inf,
            )
            if "time" in axes:
                others, most = sums.off_events.for_times(framed.events["time"], self.inputs.response.runs[0])
            cells = cells_for(passing, scored.references, axes, fastest_turn, true_edges, most)
            if others:
                scored = sums.scored(
                    name, others.between(cells.time.edges) if isinstance(others, EventMixing) else others
                )
        else:
            passing, scored = self._summed.scored(name, self.references)
            cells = cells_for(passing, scored.references, axes, fastest_turn, true_edges)
        if "energy" in axes:
            require_hard_enough(self.plain, framed.unmended or framed.data, self.inputs.response)
        spectrum = self._true_spectrum if "energy" in axes else None
        return EventPoints(
            scored,
            cells,
            framed.data,
            framed.events,
            self.inputs,
            whole,
            self.mismatches(),
            spectrum,
            true_edges,
        ).points()

    def typical_photons(self) -> Photons:
        events, run, timeline = (
            thinned(self.framed.events),
            self.inputs.response.unpolarized,
            self.inputs.timeline,
        )
        has_energies = self.inputs.response.has_true_energies and len(self.inputs.response.runs) > 1
        return Photons.of(
            math.nan
            if events.time is None or timeline is None or timeline.is_on_other_clock
            else events.time,
            np.resize(run["true_energy"], len(events)) if run and has_energies else math.nan,
            math.nan if events.phase is None else events.phase,
        )

    @cached_property
    def _summed(self) -> SummedEvents:
        held = self.estimates
        assert not isinstance(held, OffEventSums)
        return held if isinstance(held, SummedEvents) else SummedEvents(held, self.framed.data, ())

    @cached_property
    def _true_spectrum(self) -> BandWeights | None:
        """The fitted spectrum over the references'. It decides how many hard photons lose energy unseen."""
        with suppress(InputError):
            return self.spectra.whole().ratios if self.spectra.response else None
        return None

    def along(self, axis: Axis) -> "EventReduction":
        if axis.name == "time" and self.inputs.timeline and self.inputs.timeline.is_on_other_clock:
            raise InputError(
                "Time bins need references that have the observation's attitudes at its own times, and these "
                "do not. Simulate them along the same orientation, as `simulate_response` does."
            )
        for part in [part for part in self._mismatches if part.axis not in (None, axis)]:
            del self._mismatches[part]
        sums = self.estimates
        if not isinstance(sums, OffEventSums) or (within := sums.off_events.within(axis)) is sums.off_events:
            return self
        # Events are mixed within each bin of time, so all that rests on their off events is made anew.
        if (key := tuple(axis.edges)) not in self._mixed_in_bins:
            framed = replace(self.framed, off_events=within)
            axes = [one for one in self.axes if one.name == "time"]
            self._mixed_in_bins[key] = replace(
                self,
                framed=framed,
                estimates=replace(sums, off_events=within, axes=axes),
                comparison=self.comparison and framed.comparison(self.comparison.layout),
            )
        return self._mixed_in_bins[key]

    def about_bins(self, method: str, axis: Axis) -> tuple[tuple[SpectrumFit | None, ...], Sequence[Finding]]:
        fits: list[FittedSpectrum | None] = []
        for number in range(len(axis)):
            fits.append(None)
            with suppress(InputError):
                fits[-1] = self.spectra.own(axis.between(number, number + 1))
        has_spectra = any(fits) or (self.spectra.are_asked_for and axis.energies.energy is None)
        spectra = tuple(one.summary if one else None for one in fits) if has_spectra else ()
        return spectra, list(self._time_warnings(method, axis, has_spectra)) if axis.label == "time" else []

    @property
    def references(self) -> References:
        """The references, with the background's scale for all the events. It may have been fitted."""
        if isinstance(self.estimates, SummedEvents):
            return self.estimates.whole_references((self.inputs.settings.methods[0], None))
        return self.plain.references

    @property
    def plain(self) -> Sample:
        return self.framed.plain

    @property
    def spectra(self) -> BinSpectra:
        return self.framed.spectra

    def mismatches(self, part: Bin = WHOLE) -> list[Mismatch]:
        """How the data differ from the references. A fault of one bin alone is diluted in the whole."""
        if part not in self._mismatches:
            comparison, spectrum = self.comparison, self._own_spectrum(part)
            if comparison and part is not WHOLE:
                comparison = comparison.within(
                    part, self.plain.references.within(part), spectrum.ratios if spectrum else None
                )
            self._mismatches[part] = comparison.mismatches() if comparison else []
        return self._mismatches[part]

    def _dataset(
        self,
        observed: ObservedEvents,
        part: Bin,
        mismatches: Sequence[Mismatch] = (),
        scale_mismatch: ScaleMismatch | None = None,
    ) -> Dataset:
        inputs, estimator = self.inputs, observed.calibrated.estimator
        zero = float(inputs.basis.azimuth(inputs.frame.reported.zero))
        with_stated_errors = partial(inputs.with_stated_errors, estimator, part)
        dataset = observed.dataset(inputs.reporting, zero, with_stated_errors, mismatches, scale_mismatch)
        has_own_references = part.time is not None and estimator.references.follow_the_attitude
        samples = self.fingerprints if part is WHOLE else dict if has_own_references else self._shared_by_bins
        return replace(dataset, floor=inputs.settings.floor, samples=samples)

    def _shared_by_bins(self) -> Mapping[str, str]:
        """The bins' errors of the background are partly their own, and so are all taken as such."""
        return of_references(self.fingerprints())

    def _own_spectrum(self, part: Bin) -> FittedSpectrum | None:
        return None if part is WHOLE else self.spectra.own(part)

    def _scale_mismatch(self, part: Bin) -> ScaleMismatch | None:
        if part is WHOLE or part.time:
            with suppress(InputError):
                if isinstance(self.estimates, SummedEvents):
                    return self.estimates.scale_mismatch(part)
                return ScaleMismatch.of(self.plain.within(part))
        return None

    def _caused_by_the_spectrum(self, part: Bin) -> set[str]:
        """The codes of the whole's mismatches that a bin with the right spectrum does not inherit."""
        assert part.axis is not None
        # Spectra that differ add up to one that no form may fit.
        codes, whole = {"spectrum", "scatter-angle"}, part.axis.between(0, len(part.axis))
        if self.spectra.own(whole):
            left = self.mismatches(whole)
            codes |= {one.variable.code for one in left} - {
                one.variable.code for one in left if one.p_value < RARE
            }
        return codes

    def _time_warnings(self, method: str, axis: Axis, has_spectra: bool) -> Iterator[Finding]:
        def samples(edges: Sequence[float], *, is_cut: bool = False) -> Iterator[Sample]:
            for ends in itertools.pairwise(edges):
                with suppress(InputError):
                    sample = self.plain.within(Bin(time=closed(*ends)))
                    yield (
                        sample.select(replace(self.inputs.settings.selection, arm_deg=None))
                        if is_cut
                        else sample
                    )

        # The thirds of the counts are brighter than most bins, but miss what repeats with each orbit.
        bins = axis.edges[: _MOST_CHECKED_BINS + 1]
        thirds = np.clip(
            np.quantile(self.framed.events["time"], [0, 1 / 3, 2 / 3, 1]), axis.edges[0], axis.edges[-1]
        ).tolist()
        if any(map(ScaleMismatch.of, itertools.chain(samples(thirds), samples(bins)))):
            text = (
                "the background's rate is not the one by which it is shared among the time bins, which "
                "widens their errors. With `background_scale='fit'` each bin fits its own."
            )
            yield Finding("background-rate", text, method)
        # Off events cancel the background only in whole bins.
        elif not has_spectra and spectrum_changes(
            list(samples(bins if self.framed.off_events else thirds, is_cut=True))
        ):
            text = (
                "the spectrum changes in time, while all bins share one response. Each bin's errors allow "
                "for the difference that it shows. With references from `simulate_response`, each bin gets "
                "its own."
            )
            yield Finding("varying-spectrum", text, method)

    def _with_energy_test(self, dataset: Dataset) -> Dataset:
        """The dataset without a misfit of its histogram that only shows a change with the energy."""
        others = [one for one in dataset.findings if one.code != "harmonics"]
        if len(others) == len(dataset.findings) or dataset.histogram is None:
            return dataset
        try:
            estimates, parts = self._in_bands
            bands = [self._dataset(estimates.observed(dataset.method, part), part) for part in parts]
        except InputError:
            return dataset
        test = constancy_of([replace(one, findings=(), floor=0) for one in bands])
        histograms = [one.histogram for one in bands if one.histogram]
        if test is None or test.p_value >= RARE or not fits_in_bands(dataset.histogram, histograms):
            return dataset
        text = (
            f"the polarization depends on the energy (p = {test.p_value:.1g} if constant), so this is only a "
            f"mean. Resolve it with `true_energy_bins` or `models`."
        )
        warning = Finding("varying-polarization", text, dataset.method, subject="energy")
        return replace(dataset, findings=[*others, warning])

    @cached_property
    def _in_bands(self) -> tuple[HeldEvents | SummedEvents | OffEventSums, list[Bin]]:
        """The events for a few bands of energy with equal counts, and those bands."""
        energy = thinned(self.inputs.settings.selection.apply(self.plain.references.unpolarized).energy)
        axis, estimates = (
            Axis("energy", [0, *np.unique(quantile_edges(energy, _BANDS)), math.inf]),
            self.estimates,
        )
        if isinstance(estimates, SummedEvents):
            estimates = SummedEvents(estimates.held, self.framed.data, [axis])
        elif isinstance(estimates, OffEventSums):
            estimates = replace(estimates, axes=[axis])
        return estimates, [axis.between(first, first + 1) for first in range(len(axis))]

    def _with_brightness_test(self, dataset: Dataset, bright: Steps) -> Dataset:
        """The dataset of a mean that favours the bright moments, with a test that the faint ones agree."""
        dataset, live = replace(dataset, time_average="brightness"), self.framed.data.live
        held = self.estimates.held if isinstance(self.estimates, SummedEvents) else self.estimates
        assert live is not None
        try:
            parts = Bin(time=bright), Bin(time=live.support.without(bright))
            halves = [self._dataset(held.observed(dataset.method, part), part) for part in parts]
        except InputError:
            return dataset
        if (test := constancy_of(halves)) is None or test.p_value >= RARE:
            return replace(dataset, brightness_constancy=test)
        high, low = (
            f"{np.hypot(*half.stokes):.2f} at {np.degrees(polarization_angle(*half.stokes)):.0f} deg"
            for half in halves
        )
        text = (
            f"the polarization varies (p = {test.p_value:.1g} if constant). It is {high} at bright times and "
            f"{low} at faint ones. This method prints a mean that is weighted by brightness; the others "
            "weigh all the source's counts alike. Resolve it with `time_bins` or `models`."
        )
        warning = Finding("varying-polarization", text, dataset.method)
        return replace(dataset, brightness_constancy=test, findings=[*dataset.findings, warning])
