"""Attitude resampling: giving the references and the background the observation's attitudes.

The source's attitudes follow the live time and its measured light curve. References on the sky are thinned to
that, and those in the instrument frame get attitudes that are drawn from it. The background is taken as fixed
to the instrument, and gets attitudes drawn from its own times.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from comptonpol.analysis.attitude.relative_rate import Data, Model, RelativeRate, rates_by_energy
from comptonpol.analysis.attitude.sample import AttitudeSample, pointing
from comptonpol.analysis.samples.contrast import USUAL_WIDTH, closeness, contrast, peak_width
from comptonpol.analysis.samples.other_spectrum import ceiling_of
from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.timeline import Timeline
from comptonpol.arguments import Interval
from comptonpol.data.attitude import has_attitude, in_frame_of
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.data.steps import Steps
from comptonpol.data.track import MOST_MOTION_DEG
from comptonpol.errors import InputError
from comptonpol.frames.conventions import Basis
from comptonpol.frames.source import Source
from comptonpol.runtime.arrays import Array, quasi_random, quasi_random_choice, thinned

_MOST_POINTS = 400_000
_EVENTS_PER_STRETCH = 50
# Of the events under the ARM peak: what the side bands may miss of a real background.
_CONTRAST_SLACK = 0.005
_NEARLY_ALL = 0.99
# References may fall short by so large a share of the source's events, and by no more than so many, if that
# saves so many times as much of them.
_MOST_MISSED_SHARE, _MOST_MISSED_EVENTS, _WORTHWHILE_GAIN = 0.01, 100, 1.25


def restricted(run: Events, live: Steps) -> Events:
    """The run thinned to that live share, as far as it was not made with it."""
    if run.time is None:
        return run
    good = live if run.good_time is None else live.combined(run.good_time, np.minimum)
    return replace(_kept(run, _live_ratio(run, live)), good_time=good)


def thinning_level(ratios: Array, source_counts: float) -> float:
    """The ratio of the data's rate to the references' at which all of them are kept (method.md, section 9).

    In a burst's faint tail, a few events can be several times what the references have there. To follow those
    in full would cost most of the references at all other times.
    """
    # A few events in a sliver of live time do not set the level.
    level = float(np.quantile(ratios[ratios > 0], 0.999))
    lower = ceiling_of(ratios, min(_MOST_MISSED_SHARE, _MOST_MISSED_EVENTS / max(source_counts, 1)))
    return lower if _WORTHWHILE_GAIN * lower < level else level


def _live_ratio(run: Events, live: Steps) -> Array:
    own = np.ones(len(run)) if run.good_time is None else run.good_time.at(run["time"])
    return live.at(run["time"]) / np.where(own > 0, own, 1)


def _kept(run: Events, chance: Array) -> Events:
    keep = quasi_random(len(run)) < chance
    return run if keep.all() else run[keep]


@dataclass(frozen=True, eq=False)
class AttitudeResampling:
    """A response and a background, resampled to the times and attitudes of an observation."""

    attitudes: AttitudeSample
    source: Source
    """The source, on the sky."""
    basis: Basis
    """The axes of the analysis."""
    given_response: Response
    given_background: Background | None
    has_background: bool
    """Whether the data hold background, which they can without there being a sample of it."""

    @property
    def is_thinning(self) -> bool:
        response = self.given_response
        return response.source.is_on_sky and bool(response.runs) and all(map(has_attitude, response.runs))

    @property
    def is_burst(self) -> bool:
        return self.given_background is not None and self.given_background.rate is not None

    @property
    def is_turning(self) -> bool:
        return _turns(self._pointing) or not self.given_response.source.is_on_sky

    @cached_property
    def timeline(self) -> Timeline | None:
        if self.attitudes.live is None:
            return None
        is_on_other_clock = self.is_turning and self.is_thinning and not self._has_clock
        return Timeline(
            self.attitudes.live, self.background, self.is_turning and not is_on_other_clock, is_on_other_clock
        )

    @cached_property
    def response(self) -> Response:
        return self.resampled(self.given_response)

    def resampled(self, response: Response) -> Response:
        """A response with the observation's attitudes. It must be the given one, or simulated like it."""
        if response.unpolarized is None:
            return response
        if not response.source.is_on_sky:
            runs = list(map(self._with_drawn_attitudes, response.runs))
        elif self.is_thinning and self._attitudes_differ:
            chances = [self._live_ratio(run) * self._rate_at(run) for run in response.runs]
            top = thinning_level(chances[0], self.data.significance**2)
            if np.minimum(chances[0], top).mean() > _NEARLY_ALL * top:
                return response
            runs = [_kept(run, own / top) for run, own in zip(response.runs, chances, strict=True)]
            if len(fewest := min(runs, key=len)) < MIN_REFERENCE_EVENTS:
                raise InputError(
                    f"Only {len(fewest)} events of {fewest.name} have the attitudes at which "
                    "the source shines. Simulate the references for this observation, as "
                    "`simulate_response` does."
                )
        else:
            return response
        return response.with_runs(runs)

    @cached_property
    def background(self) -> Background | None:
        """The background with the observation's attitudes, in the frame of the analysis."""
        given, attitudes = self.given_background, self.attitudes
        if given is None:
            return None
        is_own = (
            given.is_simultaneous
            and attitudes.share_the_clock_of(given.events)
            and self._keeps_pace(given.events)
        )
        return replace(given, events=self.resampled_background(given.events, is_own), is_simultaneous=is_own)

    def resampled_background(self, events: Events, has_own_times: bool) -> Events:
        """Background events in the frame of the analysis, at the attitudes of their own or of drawn times."""
        rows = (
            self.attitudes.nearest(events["time"])
            if has_own_times
            else quasi_random_choice(len(events), self.background_shares)
        )
        return in_frame_of(self.attitudes.given_to(events, rows), self.given_response.source, None)

    @cached_property
    def background_shares(self) -> Array:
        """The background's share of each attitude. Without a measured rate, it is what the source leaves."""
        given, attitudes = self.given_background, self.attitudes
        if given and given.rate and attitudes.live:
            return attitudes.shares(given.rate.over(attitudes.live))
        source, run = self._source_shares, self.response.unpolarized
        if self.is_thinning and self._has_clock and run is not None:
            # Unlike the live time, the references know how the area changes.
            source = np.bincount(attitudes.nearest(run["time"]), minlength=len(attitudes)) / len(run)
        stretch = np.arange(len(attitudes)) * max(len(attitudes) // _EVENTS_PER_STRETCH, 1) // len(attitudes)
        purity = np.clip(self.source_counts / len(attitudes), 0, 0.999)
        left = np.maximum(
            1 - purity * len(attitudes) * np.bincount(stretch, source) / np.bincount(stretch), 0
        )
        return left[stretch] / left[stretch].sum()

    @cached_property
    def source_counts(self) -> float:
        given = self.given_background
        if not self.has_background or (given and not given.is_free):
            return len(self.attitudes) - (given.counts if given else 0)
        seen, own = (contrast(arm, self._width).mean(dtype=float) for arm in (self._arm, self._source_arm))
        return float(len(self.attitudes) * seen / own)

    @cached_property
    def source_rate(self) -> RelativeRate:
        """The source's rate over that of the given references on the sky, or else over the live time."""
        return RelativeRate.of(self.data, self._model, expects_variation=not self.is_thinning)

    def light_curve(self) -> tuple[Steps, RelativeRate]:
        """The light curve of the source's photons in live time, if the references are a steady source's."""
        assert self.attitudes.live is not None
        rate = RelativeRate.of(self.data, self._model, expects_variation=self.is_burst)
        if not (rate.splits and self.is_turning):
            return self.attitudes.live, rate
        return self.attitudes.live * Steps.of(self.attitudes.edges, rate.at(self._observed_features)), rate

    @cached_property
    def data(self) -> Data:
        """What the source adds to the observation, against time and attitude."""
        arm, features = self._arm, self._observed_features
        if not self.is_burst:
            slack = _CONTRAST_SLACK * self.has_background * closeness(arm, self._width)
            return Data(features, self._values(arm), slack, self.attitudes.events.energy)
        assert self.background is not None
        off = thinned(replace(self.background.events, sites=None), _MOST_POINTS)
        scale = self.background.counts / len(off)
        if self.background.is_free:
            scale = max(len(arm) * (1 - self.source_counts / len(self.attitudes)), 0) / len(off)
        values = np.r_[self._values(arm), -scale * self._values(Scatters.of(off, self.basis).arm)]
        energy = np.r_[self.attitudes.events.energy, off.energy]
        return Data(np.hstack([features, self._features(off)]), values, np.zeros(len(values)), energy)

    def model_of(self, run: Events) -> Model:
        run = thinned(replace(run, sites=None), _MOST_POINTS)
        values = self._values(Scatters.of(run, self.basis).arm)
        return Model(self._features(run), values, values**2, run.energy)

    @cached_property
    def _model(self) -> Model:
        if self.is_thinning:
            return self.model_of(self._steady_run)
        shares, values = self.attitudes.shares(self.attitudes.live), self._values(self._source_arm)
        return Model(self._observed_features, shares, shares * np.mean(values**2) / values.mean(), None)

    @cached_property
    def _bands(self) -> list[tuple[Interval, RelativeRate]]:
        if not self.is_turning:
            return []
        return rates_by_energy(
            self.data, self._model.times(self.source_rate), self.given_response.runs[0].energy
        )

    def _in_bands(self, run: Events) -> Iterator[tuple[Array, RelativeRate]]:
        """The run's rows in each band of energy, with that band's own rate."""
        for (low, high), rate in self._bands:
            yield np.flatnonzero((run.energy >= low) & (run.energy < high)), rate

    def _with_drawn_attitudes(self, run: Events) -> Events:
        chosen = quasi_random_choice(len(run), self._source_shares)
        for rows, rate in self._in_bands(run):
            chosen[rows] = quasi_random_choice(
                len(rows), self._source_shares * rate.at(self._observed_features)
            )
        return self.attitudes.given_to(run, chosen)

    @cached_property
    def _arm(self) -> Array:
        return Scatters.of(self.attitudes.events, self.basis).arm

    @cached_property
    def _source_arm(self) -> Array:
        run = self.given_response.unpolarized
        return np.zeros(1) if run is None else Scatters.of(thinned(replace(run, sites=None)), self.basis).arm

    @cached_property
    def _width(self) -> float:
        return peak_width(self._source_arm) if self.given_response.runs else USUAL_WIDTH

    def _values(self, arm: Array) -> Array:
        """What an event counts for. Where the background's rate is not known, it must count for nothing."""
        if not self.has_background:
            return np.ones(len(arm))
        if not self.is_burst:
            return contrast(arm, self._width)
        return 1 + 3 * np.clip(1 - self._purity, 0, 1) * closeness(arm, self._width)

    @cached_property
    def _purity(self) -> float:
        given = self.given_background
        return 0.0 if given is None or given.is_free else 1 - given.counts / len(self.attitudes)

    @cached_property
    def _pointing(self) -> Array:
        return pointing(self.attitudes.events, self.source)

    @cached_property
    def _observed_features(self) -> Array:
        return self._with_time(self.attitudes.events, self._pointing)

    def _features(self, events: Events) -> Array:
        return self._with_time(events, pointing(events, self.source))

    def _with_time(self, events: Events, pointing: Array) -> Array:
        """The pointing under a row with the share of the live time passed, or 0 if time says nothing."""
        live = self.attitudes.live
        is_timed = live is not None and self.is_turning and (not self.is_thinning or self._has_clock)
        clock = live.share_before(events["time"]) if live and is_timed else np.zeros(len(events))
        # Rounded to a third of a degree, so that no split follows an axis that stands still.
        return np.vstack([clock, np.round(pointing * 200) / 200], dtype=np.float32)

    @cached_property
    def _attitudes_differ(self) -> bool:
        run = thinned(replace(self.given_response.runs[0], sites=None))
        return _turns(self._pointing) or _turns(pointing(run, self.source))

    @cached_property
    def _has_clock(self) -> bool:
        live, runs = self.attitudes.live, self.given_response.runs
        return live is not None and all(
            self.attitudes.share_the_clock_of(run)
            and np.count_nonzero(live.holds(run["time"])) >= MIN_REFERENCE_EVENTS
            for run in runs
        )

    def _live_ratio(self, run: Events) -> Array:
        live = self.attitudes.live
        return _live_ratio(run, live) if live and self._has_clock else np.ones(len(run))

    def _rate_at(self, run: Events) -> Array:
        if not (self.source_rate.splits or self._bands):
            return np.ones(len(run))
        features = self._features(run)
        ratio = self.source_rate.at(features)
        for rows, rate in self._in_bands(run):
            ratio[rows] *= rate.at(features[:, rows])
        return ratio

    @property
    def _steady_run(self) -> Events:
        """The unpolarized run in the live time."""
        run = replace(self.given_response.runs[0], sites=None)
        ratio = self._live_ratio(run)
        return _kept(run, ratio / np.quantile(ratio[ratio > 0], 0.999))

    @cached_property
    def _source_shares(self) -> Array:
        shares = self.attitudes.shares(self.attitudes.live) * self.source_rate.at(self._observed_features)
        return shares / shares.sum()

    def _keeps_pace(self, sample: Events) -> bool:
        """Whether a background of the same times rises and falls with the observation's."""
        values = self.background_shares * len(self.attitudes) * max(1 - self._purity, 0.01)
        rows = self.attitudes.nearest(thinned(sample["time"], _MOST_POINTS))
        ones = np.ones(len(rows))
        data = Data(self._observed_features, values, np.zeros(len(values)), self.attitudes.events.energy)
        model = Model(self._observed_features[:, rows], ones, ones, ones)
        return not RelativeRate.of(data, model, expects_variation=False).splits


def _turns(pointing: Array) -> bool:
    """Whether the rms turn from the mean attitude is large enough to matter."""
    spread = math.sqrt(thinned(pointing.T).var(axis=0, dtype=float).sum() / 2)
    return spread > math.radians(MOST_MOTION_DEG) / 2
