"""Light curves: the times at which photons arrive."""

import numpy as np

from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.physics.spectra import interpolated, running_integral
from comptonpol.runtime.arrays import Array

LIGHT_CURVE_FORMS = {"flat": "flat:START,STOP", "pulse": "pulse:START,PEAK,STOP"}


def flat(start: float, stop: float) -> Steps:
    return Steps.over([(start, stop)])


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def tabulated_light_curve(
    name: str, time: Array, rate: Array, *, log_x: bool = False, log_y: bool = False
) -> Steps:
    """A light curve of straight lines between the points, by default on linear axes."""
    if len(time) < 2 or not (np.all(np.isfinite([time, rate])) and np.all(np.diff(time) > 0)):
        raise InputError(f"The light curve {name} needs two or more finite points, at rising times.")
    _check_rate(name, rate)
    grid = np.interp(np.arange(20 * len(time) - 19) / 20, np.arange(len(time)), time)
    cumulative = running_integral(name, interpolated(grid, time, rate, log_x=log_x, log_y=log_y), grid)
    return Steps.of(grid, np.diff(cumulative / cumulative[-1]) / np.diff(grid))


@np.errstate(over="ignore", invalid="ignore")
def binned_light_curve(name: str, edges: Array, rate: Array) -> Steps:
    """A light curve whose rate is constant within each bin."""
    _check_rate(name, rate)
    shape = rate / rate.max()
    return Steps.of(edges, shape / (shape @ np.diff(edges)))


def _check_rate(name: str, rate: Array) -> None:
    if not (rate.min() >= 0 and 0 < rate.max() < np.inf):
        raise InputError(f"The light curve {name} needs a finite rate that is never negative nor all zero.")


def named_light_curve(text: str) -> Steps | None:
    """The curve that `text` spells out, or None if it begins with none of the forms."""
    form, _, numbers = text.strip().lower().partition(":")
    if form not in LIGHT_CURVE_FORMS:
        return None
    try:
        times = np.array(numbers.split(","), float)
    except ValueError:
        times = np.empty(0)
    if (
        len(times) != LIGHT_CURVE_FORMS[form].count(",") + 1
        or not np.all(np.isfinite(times))
        or np.any(np.diff(times) <= 0)
    ):
        raise InputError(
            f"Cannot read the light curve {text!r}. Write {LIGHT_CURVE_FORMS[form]}, in rising seconds."
        )
    if form == "flat":
        return flat(*times)
    # A straight rise, then an exponential decay that is cut off at 2 % of the peak.
    start, peak, stop = times
    decay = np.linspace(0, 1, 100)
    return tabulated_light_curve(text, np.r_[start, peak + decay * (stop - peak)], np.r_[0, 0.02**decay])
