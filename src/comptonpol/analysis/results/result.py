"""One method's Forecast, and its Result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import Field, asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.methods.method import Method
from comptonpol.analysis.results.constancy import Constancy
from comptonpol.analysis.results.curves import Distribution
from comptonpol.analysis.results.histogram import AzimuthHistogram, GoodnessOfFit
from comptonpol.analysis.results.systematic import Systematic
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.bootstrap import Bootstrap
from comptonpol.analysis.uncertainty.minuit import Minos
from comptonpol.analysis.uncertainty.trials import Trials
from comptonpol.arguments import Interval
from comptonpol.display.blocks import Block, Displayed, Grid, Sentence
from comptonpol.findings import INVALIDATING_CODES, Finding, HasFindings, in_order
from comptonpol.runtime.arrays import Array

if TYPE_CHECKING:
    from astropy.table import Table

DETECTED, NOT_DETECTED, DOUBTFUL = "detected", "not detected", "doubtful"
Matrix = tuple[Interval, Interval]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Forecast(HasFindings, Displayed):
    """The sensitivity of one method. Fractions run from 0 to 1.

    For an array of counts, each number and `selection` is an array of that shape.

    Attributes:
        method: "weighted", "mlm" or "standard".
        mdp99: The minimum detectable polarization: the 99th percentile of the unpolarized trials.
        mdp99_error: The MDP's error from the finite number of trials. None without trials.
        mdp99_closed_form: The MDP without trials.
        mdp99_analytic: The MDP from the counts and mu_100 alone, for "standard". Otherwise None.
        calibration: Pi_100, or mu_100 for "standard". If it is None, all fractions and the MDP are
            uncorrected, and only lower limits.
        calibration_error: The calibration's standard error.
        counts: Events after the cuts. All counts are NaN for a table of Stokes points.
        background_counts: The background expected among them.
        source_counts: The source's events among them.
        source_counts_error: The standard error of `source_counts`.
        purity: The source's share of the counts.
        selection: The cuts.
        systematic_error: The error of q and of u from `systematic_floor`, and what the failed checks could
            fake. It is in the MDP, and in a Result's intervals, limits, covariance and significance.
        warnings: Sentences on what may be wrong, the most harmful first.
        findings: A Finding for each warning, with its `code`.
        notes: The Findings that are of no consequence.
    """

    method: str
    mdp99: float
    mdp99_error: float | None
    mdp99_closed_form: float
    mdp99_analytic: float | None
    calibration: float | None
    calibration_error: float | None
    counts: float
    background_counts: float
    source_counts: float
    source_counts_error: float
    selection: Selection
    systematic_error: float = 0.0
    _findings: tuple[Finding, ...]
    _trials: Trials | None
    _asked_counts: float | Array | None = None
    """The source's events before any cut, for which a forecast was asked."""

    @classmethod
    def stacked(cls, each: Sequence["Forecast"], shape: tuple[int, ...]) -> "Forecast":
        """Several forecasts as one, whose fields are arrays of that shape."""
        arrays: dict[str, Any] = {
            name: None if value is None else np.reshape([getattr(one, name) for one in each], shape)
            for name, value in each[0]._numbers().items()
        }
        findings = in_order(finding for one in each for finding in one._findings)
        arrays["_asked_counts"] = np.reshape([one._asked_counts for one in each], shape)
        return cls(method=each[0].method, _findings=findings, _trials=None, **arrays)

    @property
    def purity(self) -> float:
        return self.source_counts / (self.source_counts + self.background_counts)

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, lists and strings, as under `results` in the JSON."""
        return _plain(self._numbers() | {"purity": self.purity})

    def to_table(self) -> "Table":
        """An astropy table that writes as FITS, as ECSV, and as LaTeX for a paper.

        It has one row, or one for each of an array of counts.
        """
        from comptonpol.analysis.results.table import results_table

        return results_table(self._unstacked(), [], self.warnings)

    def headline(self) -> str:
        """The outcome in one sentence, which gives no fraction unless it is a detection."""
        values = ", ".join(f"{value:.3g}" for value in np.ravel(self.mdp99))
        bound = "at least " * (self.calibration is None)
        return f"The minimum detectable polarization is {bound}{values} ({self._method_label})."

    def summary(self) -> dict[str, str]:
        """Labels and values for people to read."""
        if self._is_stacked:
            each = [one.summary() for one in self._unstacked()]
            return {label: "; ".join(summary[label] for summary in each) for label in each[0]}
        error = "" if self.mdp99_error is None else f" +- {self._rounded(self.mdp99_error)}"
        systematic = self._rounded(self.systematic_error) if self.systematic_error else "none"
        bound, calibration = "at least ", "none: UNCORRECTED"
        if self.calibration is not None:
            symbol = METHODS.get(self.method, Method).calibration_symbol
            bound, calibration = "", f"{symbol} = {self.calibration:.3f} +- {self.calibration_error:.3f}"
        errors = {
            "MDP (99 %)": bound + self._rounded(self.mdp99) + error,
            "MDP, closed form": bound + self._rounded(self.mdp99_closed_form),
            "systematic error, included": systematic,
        }
        if not self._has_counts:
            return errors
        return errors | {
            "calibration": calibration,
            "counts": f"{self.counts:,.0f}",
            "of which background": f"{self.background_counts:,.1f}",
            "selection": str(self.selection),
        }

    @property
    def _has_counts(self) -> bool:
        """Whether it comes from events. A table of Stokes points has no counts, cuts or calibration."""
        return not math.isnan(self.counts)

    @property
    def _is_stacked(self) -> bool:
        return np.ndim(self.mdp99) > 0

    @property
    def _method_label(self) -> str:
        return self.method + (", uncorrected" if self.calibration is None else "")

    @property
    def _trial_count(self) -> int:
        return 0 if self._trials is None else len(self._trials.fractions)

    @property
    def _trial_distribution(self) -> Distribution | None:
        return Distribution.of(self._trials.fractions, (0, 1.6 * self.mdp99)) if self._trials else None

    @classmethod
    def _stored_fields(cls) -> list[Field[Any]]:
        """The fields that are keys of the JSON. A new one needs a default, for the files that lack it."""
        hidden = ("method", "convention", "log_likelihood")
        return [one for one in fields(cls) if not one.name.startswith("_") and one.name not in hidden]

    def _numbers(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in self._stored_fields()}

    def _unstacked(self) -> list["Forecast"]:
        if not self._is_stacked:
            return [self]
        arrays = {name: value for name, value in self._numbers().items() if value is not None}
        arrays["_asked_counts"] = self._asked_counts
        return [
            replace(self, **{name: values.item(index) for name, values in arrays.items()})
            for index in range(np.size(self.mdp99))
        ]

    def _rounded(self, fraction: float, least_decimals: int = 3) -> str:
        return f"{fraction:.{max(least_decimals, 1 - math.floor(math.log10(self.mdp99)))}f}"

    def _blocks(self) -> list[Block]:
        if not self._is_stacked:
            rows = {"method": self.method} | self.summary()
            return [Sentence(self.headline(), is_bold=True), Grid(list(rows.items()))]
        each = [
            {"source counts before cuts": f"{one._asked_counts:,.0f}", **one.summary()}
            for one in self._unstacked()
        ]
        labels = list(each[0])
        return [
            Sentence(f"The minimum detectable polarization ({self._method_label}).", is_bold=True),
            Grid([[summary[label] for label in labels] for summary in each], labels),
        ]

    def _shown_findings(self) -> Sequence[Finding]:
        return self._findings


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Forecast):
    """One method's measurement. It has the attributes of a Forecast too. Fractions run from 0 to 1.

    Attributes:
        verdict: "detected", "not detected", or "doubtful": a signal that a failed check could explain.
        detected: True for the first alone. If it is false, quote `upper_limit`, and neither fraction nor
            angle.
        significance: The significance against no polarization, in Gaussian sigmas, one-sided.
        fraction: The corrected best fit. It is biased high near zero, and can exceed 1.
        fraction_interval: The fraction's 68 % interval, within [0, 1].
        upper_limit: The upper limit on the fraction, at 90 %. A limit of 1 constrains nothing.
        lower_limit: The lower limit on the fraction, at 90 %.
        convention: The convention of the angles, and of q and u.
        angle_deg: The angle of the electric vector, deg, in [0, 180).
        angle_interval_deg: The angle's 68 % interval, deg. Its ends can pass 0 or 180.
        q: The corrected Stokes Q / I.
        u: The corrected Stokes U / I.
        covariance: The covariance of (q, u), with the errors of all references, all that were stated, and
            `systematic_error`.
        covariance_parts: The covariance by cause, without `systematic_error`: "counts", "background",
            "unpolarized", "polarized" and "spectrum"; and from stated errors "position", "north", "index" and
            "polarized_fraction".
        electric_vector: A unit vector in the instrument frame. None unless the attitude is fixed.
        p_value: The share of unpolarized trials that reach the fraction; at least 1 / (trials + 1).
        p_value_closed_form: The p-value without trials, which holds far beyond their reach.
        raw_fraction: The fraction before any correction.
        raw_angle_deg: The angle before any correction, deg.
        offset: The false (q, u) of unpolarized references, which has been subtracted.
        goodness_of_fit: `chi_square`, `degrees_of_freedom` and `p_value` of the azimuthal histogram.
        minos: MINOS's `fraction_interval` and `angle_interval_deg`, or None.
        bootstrap: The paper's `fraction_interval` and `upper_limit`, or None.
        systematic: The part of the errors of `q`, `u`, `fraction` and `angle_deg` that comes from stated
            errors of the position, the index and the polarized runs' fraction. None if there are none.
        is_linear_fit: Whether a linear fit replaced the likelihood, for much background or many events.
        time_average: The kind of mean, if the polarization varies: one in which all the source's "counts"
            weigh alike, or one that is weighted by "brightness" too.
        brightness_constancy: The test of one polarization at bright and at faint times, with "brightness".
        log_likelihood: `log_likelihood(q, u)` is ln L at a corrected (q, u), up to a constant and without
            the references' errors. Numbers give a float; arrays and dimensionless quantities broadcast. A
            result from `read_analysis` has no events, and raises an InputError.
    """

    convention: str
    fraction: float
    fraction_interval: Interval
    angle_deg: float
    angle_interval_deg: Interval
    q: float
    u: float
    covariance: Matrix
    covariance_parts: dict[str, Matrix] | None
    electric_vector: tuple[float, float, float] | None
    upper_limit: float
    lower_limit: float | None
    p_value: float
    p_value_closed_form: float
    significance: float | None
    """The significance. Like `lower_limit` and `covariance_parts`, it is None if a stored run lacks it."""
    verdict: str
    detected: bool
    raw_fraction: float
    raw_angle_deg: float
    offset: Interval
    goodness_of_fit: GoodnessOfFit
    minos: Minos | None
    bootstrap: Bootstrap | None
    log_likelihood: Callable[[ArrayLike, ArrayLike], Any]
    systematic: Systematic | None = None
    is_linear_fit: bool = False
    time_average: str = "counts"
    brightness_constancy: Constancy | None = None
    _histogram: AzimuthHistogram | None

    def headline(self) -> str:
        method, number = self._method_label, self._rounded
        limit = f"the fraction is below {self.upper_limit:.3g} at 90 %"
        if self.calibration is None:
            limit = "without a polarized reference there is no upper limit"
        elif any(one.code in INVALIDATING_CODES for one in self.findings):
            limit = "a failed check leaves no upper limit"
        elif self.upper_limit >= 1:
            limit = "these data set no upper limit"
        if self.verdict == DOUBTFUL:
            codes = ", ".join(dict.fromkeys(one.code for one in self.findings if one.casts_doubt))
            return (
                f"Doubtful ({method}): a signal stands out from the statistical noise, but a failed check"
                f"{codes and f' ({codes})'} could explain it. Quote no detection; see the warnings."
            )
        if not self.detected:
            mdp = "at least " * (self.calibration is None) + f"{self.mdp99:.3g}"
            return f"No polarization detected ({method}): {limit}, and the MDP is {mdp}."
        fraction = "{} ({} to {} at 68 %)".format(*map(number, (self.fraction, *self.fraction_interval)))
        if self._is_lower_limit:
            fraction = f"above {number(self._lowest[0])} at {self._lowest[1]} %"
        first, last = self.angle_interval_deg
        sigmas = "" if self.significance is None else f", {self.significance:.1f} sigma"
        return (
            f"Polarization detected ({method}{sigmas}): fraction {fraction}, angle {self.angle_deg:.1f} +- "
            f"{(last - first) / 2:.{1 if last - first > 0.3 else 2}f} deg in the {self.convention} "
            f"convention."
        )

    def summary(self) -> dict[str, str]:
        number, (low, high) = self._rounded, self.fraction_interval
        first, last = self.angle_interval_deg
        spread = "any angle" if last - first > 179.99 else f"{first:.1f} to {last:.1f}"
        fraction = f"{number(self.fraction)} ({number(low)} to {number(high)})"
        if self.calibration is None:
            fraction = f"above {number(low)}, UNCORRECTED"
        systematic = {}
        if (stated := self.systematic) is not None:
            label = "error from source and beam, " + ("included" if stated.is_included else "not included")
            systematic[label] = f"{number(stated.fraction)}, {stated.angle_deg:.1f} deg"
        # Without a detection the best fit is mostly noise, and must not be mistaken for a measurement.
        noise = {DETECTED: "", DOUBTFUL: ", doubtful"}.get(self.verdict, ", not significant")
        return {
            "polarization": self.verdict.upper(),
            "fraction (68 %)": fraction + noise,
            f"angle, {self.convention} (68 %)": f"{self.angle_deg:.1f} deg ({spread}){noise}",
            **systematic,
            **({"mean over time": self._time_average_label} if self._has_counts else {}),
            "upper limit (90 %)": number(self.upper_limit)
            + (" (no constraint)" if self.upper_limit >= 1 else ""),
            "significance": self._significance_label,
            **super().summary(),
            "fit, chi2 / dof": str(self.goodness_of_fit),
        }

    @property
    def _is_lower_limit(self) -> bool:
        """Whether only the lower end of the fraction's interval tells anything."""
        return self.fraction_interval[1] >= 1 or self.calibration is None

    @property
    def _lowest(self) -> tuple[float, int]:
        """The lower limit, and its level in per cent."""
        return (self.fraction_interval[0], 68) if self.lower_limit is None else (self.lower_limit, 90)

    @property
    def _significance_label(self) -> str:
        if self.significance is None:
            return f"p {'<' if self._p_value_is_limit else '='} {self.p_value:.2g}"
        chance = float(ndtr(-self.significance))
        return f"{max(self.significance, 0):.1f} sigma" + f" (p = {chance:.2g})" * (chance > 1e-15)

    @property
    def _time_average_label(self) -> str:
        test = self.brightness_constancy
        return f"weighted by {self.time_average}" + (f" (p = {test.p_value:.2g} if constant)" if test else "")

    @property
    def _p_value_is_limit(self) -> bool:
        """Whether no trial reached the fraction."""
        return self._trial_count > 0 and self.p_value < 1.5 / (1 + self._trial_count)

    @property
    def _bootstrap_distribution(self) -> Distribution | None:
        if self.bootstrap is None:
            return None
        low, high = np.quantile(self.bootstrap.fractions, [0.0005, 0.9995])
        return Distribution.of(self.bootstrap.fractions, (low, high))


def _plain(value: object) -> Any:
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, Selection):
        return value.to_dict()
    if isinstance(value, Bootstrap):
        return {"fraction_interval": list(value.fraction_interval), "upper_limit": value.upper_limit}
    if isinstance(value, Constancy | Minos | GoodnessOfFit | Systematic):
        return _plain(asdict(value))
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    return [_plain(part) for part in value] if isinstance(value, tuple | list) else value
