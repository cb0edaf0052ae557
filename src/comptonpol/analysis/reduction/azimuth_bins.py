"""Azimuths as counts in bins, and the arguments that go with them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from comptonpol.analysis.uncertainty.on_off import EXACT, OnOff
from comptonpol.arguments import Number, NumberPair, Numbers, numbers, positive, with_error
from comptonpol.data.azimuths import Histogram
from comptonpol.data.background import Background, relative_error
from comptonpol.data.events import Events
from comptonpol.data.steps import Steps
from comptonpol.data.stream import EventStream
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array

_FINE_BINS = 720
_EVENTS_PER_VALUE = 3
# Of a bin's counts to their error; and of a variance to the usual one.
_STEADY_RATIO, _OUTLIER = 10, 4


@dataclass(frozen=True, eq=False)
class AzimuthBins:
    """Equal bins of azimuth over 180 or 360 deg."""

    azimuth: Array
    """The centres of equal bins, rad."""
    span_deg: int
    words: str
    """What a modulation factor means for them."""

    @classmethod
    def of_histogram(cls, histogram: Histogram) -> "AzimuthBins":
        return cls(
            histogram.azimuth, histogram.span_deg, "as a cosine through the centres of these bins has it"
        )

    @classmethod
    def of_events(cls, events: Events) -> "AzimuthBins":
        """Azimuths that take few values, evenly spaced, get a bin for each."""
        if bins := events.polarimeter and events.polarimeter.bins:
            return cls(
                np.arange(bins) * 2 * np.pi / bins, 360, f"in bins that lie at SABIN x {360 / bins:g} deg"
            )
        degrees = np.degrees(events["azimuth"])
        span = 180 if np.ptp(degrees) <= 180 + 1e-6 else 360
        values = np.unique(np.round(degrees, 3) % span)
        if 1 < len(values) <= min(_FINE_BINS, len(degrees) / _EVENTS_PER_VALUE):
            bins = round(span / np.diff(values).min())
            places = (values - values[0]) * bins / span
            if bins <= _FINE_BINS and np.allclose(places, np.round(places), atol=0.05):
                centres = np.radians(values[0] + np.arange(bins) * span / bins)
                return cls(centres, span, f"at the {bins} azimuths that the events take")
        centres = np.radians((np.arange(_FINE_BINS) + 0.5) * span / _FINE_BINS)
        return cls(centres, span, f"of unbinned azimuths over {span} deg")

    def against(
        self, on: Array, like: Events | None, background: Background | None, live: Steps | None
    ) -> OnOff:
        """Those counts with the background's, which must have azimuths `like` those events."""
        if background is None:
            return OnOff(on, np.zeros(len(on)))
        if background.is_free:
            raise InputError("Azimuths alone do not tell a source from its background. Give its scale.")
        own, other = like and like.polarimeter, background.events.polarimeter
        if other is None or other.bins != (own.bins if own else len(on)):
            raise InputError(
                f"The background {background.events.name} has other azimuths than the observation. Give one "
                "that was made like it."
            )
        return OnOff(
            on, self.total(background.stream), background.event_scale, background.relative_error(live)
        )

    def places(self, events: Events) -> Array:
        """The number of each event's bin."""
        bins = len(self.azimuth)
        places = (events["azimuth"] - self.azimuth[0]) * bins / math.radians(self.span_deg)
        return np.floor(places + 0.5 + 1e-6).astype(int) % bins

    def filled(self, events: Events, numbers: Array, rows: int) -> Array:
        """The counts by azimuth in so many rows. `numbers` has each event's row, or -1."""
        bins = len(self.azimuth)
        cells = numbers * bins + self.places(events)
        return np.bincount(cells[numbers >= 0], minlength=rows * bins).reshape(rows, bins).astype(float)

    def total(self, stream: EventStream) -> Array:
        """The counts of all the events, by azimuth."""
        return np.sum([self.filled(one, np.zeros(len(one), int), 1)[0] for one in stream.chunks()], axis=0)


def counts_of(histogram: Histogram, scale: Number | None, error: Number | None) -> OnOff:
    """A histogram's counts. Its background is that expected in them; or, with a scale, a count of its own."""
    if histogram.background is None and (scale is not None or error is not None):
        raise InputError(f"{histogram.name} has no column background. Drop `background_scale` and its error.")
    background = np.zeros(len(histogram.counts)) if histogram.background is None else histogram.background
    scale = positive("background_scale", scale, "")
    return OnOff(
        histogram.counts,
        background if scale else background / EXACT,
        scale or EXACT,
        relative_error("background_scale_error", error, is_fitted=False),
        _variances(histogram),
    )


def _variances(histogram: Histogram) -> Array | None:
    """Errors taken from few counts are smaller in the bins that came out low, which biases a fit."""
    if histogram.error is None:
        return None
    stated = histogram.error**2
    if np.median(histogram.counts / histogram.error) >= _STEADY_RATIO:
        return stated
    columns = [
        one for one in (np.ones(len(stated)), histogram.unpolarized, histogram.background) if one is not None
    ]
    design, is_usual = np.transpose(columns), stated < _OUTLIER * np.median(stated)
    smooth = design @ nnls(design[is_usual], stated[is_usual])[0]
    return np.where(stated > _OUTLIER * smooth, stated, smooth)


def as_modulation(value: NumberPair) -> tuple[float, float]:
    """A modulation factor and its error."""
    factor, error = with_error("modulation_factor", value)
    if not (0 < factor <= 1 and 0 <= error < factor / 3):
        raise InputError(
            "`modulation_factor` must lie above 0 and up to 1, and any error below a third of it: give "
            "0.4:0.02 for 40 +- 2 %."
        )
    return factor, error


def as_groups(value: int | str | Numbers | None, bins: int) -> Array | None:
    """Each bin's group, from a count of groups that take turns, or from a label for each bin."""
    if value is None:
        return None
    labels = np.atleast_1d(numbers("bin_groups", value.split(",") if isinstance(value, str) else value, ""))
    if labels.shape == (1,) and labels[0] in range(1, bins):
        return np.arange(bins) % int(labels[0])
    if labels.shape != (bins,):
        raise InputError(
            f"Cannot use `bin_groups` {value!r}. Give a number of groups that take turns, such as 2 for "
            f"even and odd bins; or the number of a group for each of the {bins} bins."
        )
    return np.unique(labels, return_inverse=True)[1]
