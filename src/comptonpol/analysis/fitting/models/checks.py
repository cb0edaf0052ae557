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
_SHOWN_ALIASES = 3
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
    loose = [] if fit.aliases else list(_loose(fit, varies=varies))
    if loose:
        yield (
            "unconstrained",
            f"the data do not constrain its {' and '.join(loose)}. Fix what you know, or take a simpler "
            f"model.",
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
                    f"its {name} lies at the edge of its range, {range_words(ends)}, so the best fit may lie "
                    "beyond it. Widen the range.",
                )
            elif name.startswith("fraction") and end == 1 and value > 1 - 1e-6:
                yield (
                    "range-edge",
                    f"its {name} lies at the limit of 1. Quote only the lower end of its interval.",
                )


def _aliases(fit: BestFit) -> Iterator[CodedText]:
    if fit.aliases:
        column, others = fit.aliases[0][0], [row[fit.aliases[0][0]] for _, row in fit.aliases]
        shown = ", ".join(f"{value:.4g}" for value in others[:_SHOWN_ALIASES])
        more = f" and {len(others) - _SHOWN_ALIASES} more" * (len(others) > _SHOWN_ALIASES)
        yield (
            "aliased",
            f"its {list(fit.model.ranges)[column]} fits about as well at {shown}{more} as at "
            f"{fit.values[column]:.4g}. The sampling cannot tell these aliases apart, so the intervals span "
            f"them all. Narrow the range to the one that you know to be right.",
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
