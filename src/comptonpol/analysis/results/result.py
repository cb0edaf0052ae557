"""What a fit and a forecast return."""

import html
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.results.histogram import AzimuthHistogram, GoodnessOfFit
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.bootstrap import Bootstrap
from comptonpol.analysis.uncertainty.correction import Correction
from comptonpol.analysis.uncertainty.minuit import Minos
from comptonpol.analysis.uncertainty.trials import Trials
from comptonpol.arguments import Interval


@dataclass(frozen=True)
class Systematic:
    """Half the change between the analyses at plus and at minus each stated error, added in quadrature."""

    q: float
    u: float
    fraction: float
    angle_deg: float
    shifts: dict[str, Interval]
    """Of (q, u), in each repeated analysis."""
    simulation_noise: float
    """About as much of q and of u is due to the repeats' own finite simulations."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Forecast:
    """The sensitivity of one method. The fields are the keys of the JSON, described in docs/results.md."""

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
    warnings: tuple[str, ...]
    _trials: Trials | None

    @classmethod
    def stacked(cls, each: Sequence["Forecast"], shape: tuple[int, ...]) -> "Forecast":
        """One whose fields are arrays of that shape."""
        fields: dict[str, Any] = {
            name: None if value is None else np.reshape([getattr(one, name) for one in each], shape)
            for name, value in vars(each[0]).items()
            if name not in ("method", "warnings", "_trials")
        }
        warnings = tuple(dict.fromkeys(text for one in each for text in one.warnings))
        return cls(method=each[0].method, warnings=warnings, _trials=None, **fields)

    @property
    def purity(self) -> float:
        return self.source_counts / (self.source_counts + self.background_counts)

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, lists and strings, as under `results` in the JSON."""
        hidden = ("method", "convention", "warnings")
        public = {key: value for key, value in vars(self).items() if key[0] != "_" and key not in hidden}
        return {key: _plain(value) for key, value in public.items()} | {"purity": self.purity}

    def summary(self) -> dict[str, str]:
        """Labels and values for people to read."""
        error = "" if self.mdp99_error is None else f" +- {self._rounded(self.mdp99_error)}"
        name = METHODS[self.method].calibration_symbol
        return {
            "MDP (99 %)": self._rounded(self.mdp99) + error,
            "MDP, closed form": self._rounded(self.mdp99_closed_form),
            "calibration": "none: UNCORRECTED"
            if self.calibration is None
            else f"{name} = {self.calibration:.3f} +- {self.calibration_error:.3f}",
            "counts": f"{self.counts:,.0f}",
            "of which background": f"{self.background_counts:,.1f}",
            "selection": str(self.selection),
        }

    def _rounded(self, fraction: float) -> str:
        return f"{fraction:.{max(3, 1 - math.floor(math.log10(self.mdp99)))}f}"

    def __repr__(self) -> str:
        rows = {"method": self.method} | self.summary()
        width = max(map(len, rows))
        lines = [f"{label:<{width}}  {text}" for label, text in rows.items()]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        rows = [
            ("method", self.method),
            *self.summary().items(),
            *(("warning", text) for text in self.warnings),
        ]
        cells = "".join(
            f"<tr><th>{html.escape(label)}</th><td>{html.escape(text)}</td></tr>" for label, text in rows
        )
        return f"<table>{cells}</table>"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Forecast):
    """One method's measurement. The fields are the keys of the JSON, described in docs/results.md."""

    convention: str
    fraction: float
    fraction_interval: Interval
    angle_deg: float
    angle_interval_deg: Interval
    q: float
    u: float
    covariance: tuple[Interval, Interval]
    electric_vector: tuple[float, float, float] | None
    upper_limit: float
    p_value: float
    p_value_closed_form: float
    detected: bool
    raw_fraction: float
    raw_angle_deg: float
    offset: Interval
    goodness_of_fit: GoodnessOfFit
    minos: Minos | None
    bootstrap: Bootstrap | None
    log_likelihood: Callable[[float, float], float]
    """ln L of the observation at a corrected (q, u), up to a constant and without the references' errors."""
    systematic: Systematic | None = None
    _histogram: AzimuthHistogram
    _correction: Correction

    def to_dict(self) -> dict[str, Any]:
        values = super().to_dict()
        del values["log_likelihood"]
        return values

    def summary(self) -> dict[str, str]:
        number, (low, high) = self._rounded, self.fraction_interval
        first, last = self.angle_interval_deg
        spread = "any angle" if last - first > 179.99 else f"{first:.1f} to {last:.1f}"
        note = " UNCORRECTED" if self.calibration is None else ""
        at_floor = self._trials is not None and self.p_value < 1.5 / (1 + len(self._trials.fractions))
        systematic = {}
        if self.systematic is not None:
            systematic["systematic error, not included"] = (
                f"{number(self.systematic.fraction)}, {self.systematic.angle_deg:.1f} deg"
            )
        # Without a detection the best fit is mostly noise, and must not be mistaken for a measurement.
        noise = "" if self.detected else ", not significant"
        return {
            "polarization": "DETECTED" if self.detected else "NOT DETECTED",
            "fraction (68 %)": f"{number(self.fraction)} ({number(low)} to {number(high)}){noise}{note}",
            f"angle, {self.convention} (68 %)": f"{self.angle_deg:.1f} deg ({spread}){noise}",
            **systematic,
            "upper limit (90 %)": number(self.upper_limit)
            + (" (no constraint)" if self.upper_limit >= 1 else ""),
            "p-value if unpolarized": f"{'< ' if at_floor else ''}{self.p_value:.2g}",
            **super().summary(),
            "histogram chi2 / dof": str(self.goodness_of_fit),
        }


def _plain(value: Any) -> Any:
    if isinstance(value, Selection):
        return value.to_dict()
    if isinstance(value, Bootstrap):
        return {"fraction_interval": list(value.fraction_interval), "upper_limit": value.upper_limit}
    if isinstance(value, Minos | GoodnessOfFit | Systematic):
        return _plain(asdict(value))
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    return [_plain(part) for part in value] if isinstance(value, tuple) else value
