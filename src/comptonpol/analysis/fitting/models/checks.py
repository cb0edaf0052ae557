"""What can be wrong with a model's best fit: a poor fit, a range's edge, an alias, a free parameter."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.fitting.models.best_fit import BestFit
from comptonpol.analysis.fitting.models.chi_square import ChiSquare
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.results.models import range_words

CodedText = tuple[str, str]
"""A finding's code and its text."""
# Another minimum fits as well if its chi-square is higher by less than this.
_AS_GOOD = 6
# As a share of a parameter's range: an interval that is wider says little more than the range.
_LOOSE, _LOOSE_JUMP = 0.7, 0.4
# Points that keep less of the model's fraction do not resolve its change.
_LEAST_KEPT = 0.7


def goodness_of_fit(fit: BestFit, binned: StokesPoints) -> GoodnessOfFit:
    """The model against those bins of its points, to which it is fitted again."""
    parameters = len(fit.values)
    if len(binned) < len(fit.points):
        smooth = fit.parameters.smooth
        fit, parameters = replace(fit, chi_square=ChiSquare(binned, fit.stokes)).refitted(smooth), len(smooth)
    freedom = max(2 * len(binned) - parameters, 0)
    return GoodnessOfFit(fit.least, freedom, float(chdtrc(freedom, fit.least)) if freedom else 1.0)


def poor_fit(goodness: GoodnessOfFit) -> Iterator[CodedText]:
    if goodness.p_value < RARE:
        factor = math.sqrt(goodness.chi_square / goodness.degrees_of_freedom)
        yield (
            "poor-fit",
            f"the fit is poor: chi2 / dof = {goodness}. The polarization changes in another way, or the data "
            f"scatter {factor:.1f} times as much as their errors say. Its intervals do not allow for that.",
        )


def parameter_warnings(fit: BestFit, *, is_polarized: bool, varies: bool) -> Iterator[CodedText]:
    """The warnings on the parameters, given whether each of the two p-values is significant."""
    if not is_polarized:
        if len(fit.values):
            yield (
                "unconstrained",
                "the data show no polarization of this kind, so they do not constrain its parameters. The "
                "best fit is noise; quote none of it.",
            )
        return
    if loose := list(_loose(fit, varies=varies)):
        names = " and ".join(f"`{name}`" for name in loose)
        yield (
            "unconstrained",
            f"the data do not constrain {names}. Fix what you know, or take a simpler model.",
        )
    yield from _edges(fit, [name for name in fit.model.ranges if name not in loose])
    if not loose:
        yield from _aliases(fit)


def _loose(fit: BestFit, *, varies: bool) -> Iterator[str]:
    intervals, parameters = fit.intervals, fit.parameters
    # Where a fraction may be zero, it goes without saying that its angle is free.
    idle = {
        angle
        for fraction, angle in fit.model.amplitudes
        if intervals.get(fraction, (fit.model.fixed.get(fraction),))[0] == 0
    }
    for (name, (low, high)), width, is_jump in zip(
        intervals.items(), parameters.widths, parameters.is_jump, strict=True
    ):
        share = (high - low) / width
        if name not in idle and (share > _LOOSE_JUMP or not varies if is_jump else share > _LOOSE):
            yield name


def _edges(fit: BestFit, names: list[str]) -> Iterator[CodedText]:
    for column, (name, ends) in enumerate(fit.model.ranges.items()):
        if name not in names or fit.parameters.is_periodic[column]:
            continue
        value, (low, high) = fit.values[column], fit.intervals[name]
        slack = (high - low) / 2 if fit.parameters.is_jump[column] else 1e-3 * (high - low)
        for end, reached in zip(ends, (low, high), strict=True):
            if end not in fit.model.limits.get(name, ()) and abs(reached - end) <= slack:
                yield (
                    "range-edge",
                    f"`{name}` lies at the edge of its range, {range_words(ends)}, so the best fit may lie "
                    "beyond it. Widen the range.",
                )
            elif name.startswith("fraction") and end == 1 and value > 1 - 1e-6:
                yield (
                    "range-edge",
                    f"`{name}` lies at its limit of 1. Quote only the lower end of its interval.",
                )


def _aliases(fit: BestFit) -> Iterator[CodedText]:
    parameters, shape = (
        fit.parameters,
        [one for one in fit.parameters.search.shape if not fit.parameters.is_jump[one]],
    )
    names, ends = list(fit.intervals), np.transpose(list(fit.intervals.values()))
    rivals = [replace(fit, values=row) for row in fit.rivals] if shape and not fit.jumps else []
    for rival in rivals:
        rival = rival.refitted(parameters.smooth)
        apart = np.abs(rival.values - fit.values)
        apart = np.where(
            parameters.is_periodic, np.minimum(apart % parameters.widths, -apart % parameters.widths), apart
        )
        far = [column for column in shape if apart[column] > 2 * (ends[1] - ends[0])[column]]
        if far and rival.least < fit.least + _AS_GOOD:
            value = parameters.wrapped(rival.values)[far[0]]
            yield (
                "aliased",
                f"`{names[far[0]]}` = {value:.4g} fits about as well as {fit.values[far[0]]:.4g}: the "
                f"sampling cannot tell these aliases apart. Narrow its range to the one that you know to be "
                f"right.",
            )
            return
    points, is_timed = fit.points, fit.points.axes == ("time",)
    kept = points.weights @ np.abs(fit.chi_square.folded(fit.stokes))
    if is_timed and kept < _LEAST_KEPT * points.weights @ fit.chi_square.folded(np.abs(fit.stokes)):
        yield (
            "aliased",
            "the angle turns too far within each point for the sampling to follow, so this rate may be an "
            "alias of another. Give finer points, or narrow the range.",
        )
