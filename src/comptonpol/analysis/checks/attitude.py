"""Attitudes that the analysis does not know of, or that the references lack."""

import math
from collections.abc import Iterator

import numpy as np

from comptonpol.analysis.attitude.relative_rate import Data, Model, RelativeRate
from comptonpol.analysis.attitude.resampling import AttitudeResampling
from comptonpol.data.attitude import axis_vectors
from comptonpol.data.events import Events
from comptonpol.data.track import MOST_MOTION_DEG, Track
from comptonpol.findings import Finding
from comptonpol.frames.vectors import angle_between
from comptonpol.runtime.arrays import Array, thinned

_MOST_TURN_DEG = 1.0
# An even roll by this much lowers the fraction by 0.5 %.
_HARMFUL_TURN_DEG = 10.0
_CLEAR = 4.5
# The clearest of the tree's 14,000 cuts passes this by chance less than once in a thousand.
_CLEAR_CUT = 5.2
# The Earth fills less than half of the sky, and the instrument's area does the rest.
_LEAST_HIDDEN_SHARE, _MOST_HIDDEN_SHARE = 0.05, 0.6
# A burst has quiet times of its own, but seldom such long ones.
_LEAST_HIDDEN_SECONDS = 200


def attitude_warnings(events: Events) -> Iterator[Finding]:
    if events.x_axis is None or events.z_axis is None:
        return
    turn = 0.0
    for axis in (events.x_axis, events.z_axis):
        vectors = axis_vectors(axis[thinned(np.flatnonzero(np.isfinite(axis[:, 0])))])
        turn = max(turn, math.degrees(angle_between(vectors, vectors[:1]).max(initial=0)))
    if turn > _MOST_TURN_DEG:
        yield Finding(
            "turning" if turn < _HARMFUL_TURN_DEG else "other-attitudes",
            f"The instrument turns by {turn:.1f} deg during the events of {events.name}, but the source is "
            "fixed in the instrument frame. Give a source on the sky as galactic:L,B or icrs:RA,DEC.",
        )


def resampling_warnings(resampling: AttitudeResampling) -> Iterator[Finding]:
    rate = resampling.source_rate
    yield from (hidden := list(occultation_warnings(resampling, rate)))
    if not resampling.is_thinning:
        return
    unpolarized, *polarized = resampling.response.runs
    if rate.significance > _CLEAR_CUT and not (hidden or resampling.is_burst):
        yield Finding(
            "varying-source",
            f"The source's events have other attitudes than those of {unpolarized.name} "
            f"({rate.significance:.0f} sigma): it varies, or is hidden for a time. The references were "
            "thinned to follow it. If the Earth hides it, give an `orientation` with the zenith and the "
            "altitude.",
        )
    track = Track.of(unpolarized, resampling.source)
    unlike = [run for run in polarized if not track.resembles(Track.of(run, resampling.source))]
    for run in [unpolarized] if _differ(resampling.data, resampling.model_of(unpolarized)) else unlike:
        yield Finding(
            "other-attitudes",
            f"The attitudes in {run.name} differ from the observation's, which can fake a polarization. "
            "Simulate it along the same orientation, as `simulate_response` does.",
        )


def occultation_warnings(resampling: AttitudeResampling, rate: RelativeRate) -> Iterator[Finding]:
    """A warning if the source is absent for a time and steady otherwise, as when the Earth hides it."""
    if rate.significance < _CLEAR_CUT:
        return
    ratios, shares, errors = rate.ratios, rate.shares, rate.errors
    is_hidden = ratios < 0.5 * np.average(ratios[ratios >= 1], weights=shares[ratios >= 1])
    share, live = shares[is_hidden].sum(), resampling.attitudes.live
    if not _LEAST_HIDDEN_SHARE < share < _MOST_HIDDEN_SHARE:
        return
    if resampling.is_burst and live and share * live.total < _LEAST_HIDDEN_SECONDS:
        return
    left, level = (np.average(ratios[rows], weights=shares[rows]) for rows in (is_hidden, ~is_hidden))
    error = np.linalg.norm((errors * shares)[is_hidden]) / share
    unsteadiness = np.average(((ratios - level) ** 2 - 9 * errors**2)[~is_hidden], weights=shares[~is_hidden])
    if left < 3 * error + 0.15 * level and unsteadiness < (0.3 * level) ** 2:
        yield Finding(
            "occultation",
            f"The source is absent at {100 * share:.0f} % of the attitudes and steady at the others, as in "
            "an occultation by the Earth that was missed. The references follow it, but those times add "
            "only background. Give an `orientation` with the zenith and the altitude, or leave them out of "
            "`on`.",
        )


def _differ(data: Data, model: Model) -> bool:
    """Whether data and model differ in the mean or the spread of any component of the pointing."""

    def weighted_means(points: Data | Model) -> tuple[Array, Array]:
        offsets = points.features[1:] - centre[:, None]
        weights = points.values / points.values.sum(dtype=float)
        both = np.vstack([offsets, np.abs(offsets)])
        mean = both @ weights
        return mean, (both - mean[:, None]) ** 2 @ weights**2

    if data.values.sum() < _CLEAR * np.linalg.norm(data.values):
        return False
    centre = model.features[1:].mean(axis=1)
    (first, first_variance), (second, second_variance) = weighted_means(data), weighted_means(model)
    allowed = math.radians(MOST_MOTION_DEG) + _CLEAR * np.sqrt(first_variance + second_variance)
    return bool(np.any(np.abs(first - second) > allowed))
