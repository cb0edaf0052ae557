"""The fitted models as astropy tables and in a paper. docs/results.md lists the columns."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from comptonpol.analysis.results import latex
from comptonpol.analysis.results.latex import Field, Layout, Row
from comptonpol.analysis.results.models import LEAST_P_VALUE, ModelResult, shown_error
from comptonpol.analysis.results.result import DETECTED, DOUBTFUL
from comptonpol.analysis.results.table import Columns, ResultTable

_NUMBER, _CHANCE, _VALUE = "{:9.2f}", "{:9.2e}", "{:18.12g}"
_NULLS = {"unpolarized": "no polarization", "constant": "a constant polarization"}
_FIRST: Columns = {
    "model": (str, None, "The model's name"),
    "verdict": (str, None, "The model's: detected, not detected or doubtful"),
}
_METHOD: Columns = {"method": (str, None, "The estimator whose weights and cuts the events have")}
_COMPARISON: Columns = {
    **_FIRST,
    **{f"p_{null}": (_CHANCE, None, f"Against {words}, after the search") for null, words in _NULLS.items()},
    **{f"significance_{null}": (_NUMBER, None, f"p_{null} in Gaussian sigmas, one-sided") for null in _NULLS},
    **{
        f"ln_bayes_{null}{ending}": (_NUMBER, None, f"{what} of the Bayes factor against {words}")
        for null, words in _NULLS.items()
        for ending, what in (("", "Logarithm"), ("_error", "Numerical error of the logarithm"))
    },
    "chi_square": (_NUMBER, None, "Of the model, on q and u in bins"),
    "degrees_of_freedom": ("{:6.0f}", None, "Of that chi-square"),
    "p_fit": (_CHANCE, None, "Chance that the right model fits as badly"),
    **_METHOD,
}
_PARAMETERS: Columns = {
    **_FIRST,
    "parameter": (str, None, "Its name. Times are in s and energies in keV"),
    "value": (_VALUE, None, "The best fit, which is no measurement unless detected; or the fixed value"),
    "low": (_VALUE, None, "Lower end of the 68 % interval"),
    "high": (_VALUE, None, "Upper end of the 68 % interval"),
    "median": (_VALUE, None, "The posterior's median"),
    "credible_low": (_VALUE, None, "Lower end of the 68 % credible interval"),
    "credible_high": (_VALUE, None, "Upper end of the 68 % credible interval"),
    "credible_limit": (_VALUE, None, "A fraction's credible upper limit, at 90 %"),
    "range_low": (_VALUE, None, "Lower end of the range that was searched, and of the flat prior"),
    "range_high": (_VALUE, None, "Upper end of that range"),
    "convention": (str, None, "Of the angles"),
    "uncorrected": (bool, None, "If true, no polarized run calibrated the fractions"),
    **_METHOD,
}


def comparison_table(
    models: Sequence[ModelResult], warnings: Sequence[str], about: Sequence[str]
) -> ResultTable:
    """A row for each model."""
    return ComparisonTable._of([_comparison_row(one) for one in models], warnings, about)


def parameter_table(
    models: Sequence[ModelResult], warnings: Sequence[str], about: Sequence[str]
) -> ResultTable:
    """A row for each parameter of each model."""
    rows = [_parameter_row(one, name) for one in models for name in one.parameters]
    return ParameterTable._of(rows, warnings, about)


MODEL_TABLES = {"models": comparison_table, "parameters": parameter_table}


def _comparison_row(model: ModelResult) -> dict[str, Any]:
    owners = [model, model.posterior, model.goodness_of_fit]
    row = {name: getattr(one, name) for name in _COMPARISON for one in owners if hasattr(one, name)}
    if model._is_constant:
        row |= {name: None for name in row if "_constant" in name}
    return row | {"model": model.name, "p_fit": model.goodness_of_fit.p_value}


def _parameter_row(model: ModelResult, name: str) -> dict[str, Any]:
    row: dict[str, Any] = {one: getattr(model, one) for one in ("verdict", "convention", "method")}
    row |= {"model": model.name, "parameter": name, "value": model.parameters[name]}
    row["uncorrected"] = model._is_uncorrected
    row["low"], row["high"] = model.intervals.get(name, (None, None))
    row["range_low"], row["range_high"] = model.ranges.get(name, (None, None))
    if posterior := model.posterior:
        row |= {"median": posterior.medians.get(name), "credible_limit": posterior.upper_limits.get(name)}
        row["credible_low"], row["credible_high"] = posterior.intervals.get(name, (None, None))
    return row


def _text_field(name: str) -> Field:
    return Field(name.title(), lambda row: latex.escaped(row[name]))


def _comparison_fields(rows: Sequence[Row]) -> dict[str, Field]:
    fields = {name: _text_field(name) for name in _FIRST}
    for (null, words), index in zip(_NULLS.items(), ("0", r"\mathrm{c}"), strict=True):
        p_value, ln_bayes = f"p_{null}", f"ln_bayes_{null}"
        fields[p_value] = Field(
            f"$p_{{{index}}}$",
            partial(_p_value, name=p_value),
            note=f"$p_{{{index}}}$ is the $p$-value against {words}, allowing for the ranges searched.",
        )
        fields[ln_bayes] = Field(
            rf"$\ln B_{{{index}}}$",
            partial(_ln_bayes, name=ln_bayes),
            (f"{ln_bayes}_error",),
            f"$B_{{{index}}}$ is the Bayes factor against {words}, with flat priors and its numerical error.",
        )
    fields["chi_square"] = Field(
        r"$\chi^2$/dof",
        lambda row: f"${row['chi_square']:.1f}/{row['degrees_of_freedom']:.0f}$",
        ("degrees_of_freedom",),
        r"$\chi^2$ is that of $q$ and $u$ in bins.",
    )
    return fields


def _p_value(row: Row, name: str) -> str | None:
    if (value := row[name]) is None:
        return None
    return latex.chance(max(value, LEAST_P_VALUE), is_limit=value < LEAST_P_VALUE)


def _ln_bayes(row: Row, name: str) -> str | None:
    return None if row[name] is None else rf"${row[name]:.2f} \pm {shown_error(row[f'{name}_error']):.2f}$"


def _parameter_fields(rows: Sequence[Row]) -> dict[str, Field]:
    conventions = dict.fromkeys(latex.convention_name(row) for row in rows if row.get("convention"))
    return {
        "model": _text_field("model"),
        "parameter": _text_field("parameter"),
        "value": Field(
            "Best fit",
            _best_fit,
            ("verdict", "low", "high", "convention", "uncorrected", "parameter"),
            r"Intervals are at 68\,\%. Times are in s and energies in keV. Angles are those of the electric "
            f"vector, in the {' or '.join(conventions)} convention.",
        ),
        "median": Field(
            "Posterior",
            _credible,
            ("verdict", "credible_low", "credible_high", "credible_limit"),
            r"The posterior's median is given; without a detection, a fraction's upper limit at 90\,\%. "
            "Priors are flat over the ranges.",
        ),
        "range_low": Field("Range", _range, ("range_high",)),
    }


def _best_fit(row: Row) -> str:
    if row["low"] is None:
        return f"${row['value']:.15g}$"
    if row["verdict"] != DETECTED:
        return latex.escaped(row["verdict"])
    return latex.measured(row["value"], row["low"], row["high"], None) + latex.DAGGER * _is_marked(row)


def _credible(row: Row) -> str | None:
    if row["median"] is None or row["verdict"] == DOUBTFUL:
        return None
    if row["verdict"] == DETECTED:
        return latex.measured(row["median"], row["credible_low"], row["credible_high"], None)
    return None if row["credible_limit"] is None else latex.upper_limit(row["credible_limit"])


def _range(row: Row) -> str:
    return "fixed" if row["range_low"] is None else f"${row['range_low']:.15g}$ to ${row['range_high']:.15g}$"


def _is_marked(row: Row) -> bool:
    return bool(row["uncorrected"] and row["verdict"] == DETECTED and row["parameter"].startswith("fraction"))


def _legend(rows: Sequence[Row], printed: Sequence[str]) -> Iterator[str]:
    if any(row.get("verdict") == DOUBTFUL for row in rows):
        yield latex.DOUBTFUL_NOTE
    if "value" in printed and any(map(_is_marked, rows)):
        yield latex.UNCORRECTED_NOTE


class ComparisonTable(ResultTable):
    """The table that compares the models."""

    _own_columns = _COMPARISON
    _layout = Layout(_comparison_fields, _legend, "method")


class ParameterTable(ResultTable):
    """The table of the models' parameters."""

    _own_columns = _PARAMETERS
    _layout = Layout(_parameter_fields, _legend, "method")
