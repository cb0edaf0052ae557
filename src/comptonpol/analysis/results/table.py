"""Results as an astropy table. docs/results.md lists its columns."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike, fspath
from typing import Any, ClassVar, Self

from astropy.table import Column, MaskedColumn, Table

from comptonpol.analysis.results.binned import AXIS_UNITS, SHARED_COUNTS, BinnedResult
from comptonpol.analysis.results.latex import RESULTS, Layout, write_latex
from comptonpol.analysis.results.result import Forecast, Result
from comptonpol.analysis.samples.bins import TRUE_ENERGY

# FITS keeps a format only if it has a width.
_FRACTION, _ANGLE, _COUNTS, _CHANCE = "{:7.4f}", "{:7.2f}", "{:10.1f}", "{:9.2e}"
_EDGE = "{:15.12g}"
Columns = Mapping[str, tuple[type | str, str | None, str]]
"""By a column's name: its type or the format of its floats, its unit, and its description."""
_COLUMNS: Columns = {
    "method": (str, None, "The estimator"),
    "axis": (str, None, "What the row is a bin of, or 'whole'"),
    **{
        f"{axis}_{end}": (_EDGE, None if axis == "phase" else unit, f"The bin's {word} edge")
        for axis, unit in AXIS_UNITS.items()
        for end, word in (("low", "lower"), ("high", "upper"))
    },
    "verdict": (str, None, "detected, not detected, or doubtful: a failed check could explain the signal"),
    "detected": (bool, None, "If false, quote upper_limit, and neither fraction nor angle"),
    "fraction": (_FRACTION, None, "Best-fit polarization fraction; no measurement unless detected"),
    "fraction_low": (_FRACTION, None, "Lower end of the fraction's 68 % interval"),
    "fraction_high": (_FRACTION, None, "Upper end of the fraction's 68 % interval"),
    "fraction_systematic": (_FRACTION, None, "The error of the fraction that comes from stated errors"),
    "upper_limit": (_FRACTION, None, "On the fraction, at 90 %; 1 constrains nothing"),
    "lower_limit": (_FRACTION, None, "On the fraction, at 90 %; quote it where the interval reaches 1"),
    "angle_deg": (_ANGLE, "deg", "Of the electric vector; no measurement unless detected"),
    "angle_low_deg": (_ANGLE, "deg", "Lower end of the angle's 68 % interval; it can pass 0"),
    "angle_high_deg": (_ANGLE, "deg", "Upper end of the angle's 68 % interval; it can pass 180"),
    "angle_systematic_deg": (_ANGLE, "deg", "The error of the angle that comes from stated errors"),
    "includes_systematic": (bool, None, "If true, the intervals and limits include those two"),
    "convention": (str, None, "Of the angle, q and u"),
    "uncorrected": (bool, None, "If true, no polarized run calibrated the fractions and the MDP"),
    "time_average": (str, None, "Of a polarization that varies: weighted by 'counts' or by 'brightness'"),
    "q": (_FRACTION, None, "Stokes Q / I"),
    "q_error": (_FRACTION, None, "Standard error of q"),
    "u": (_FRACTION, None, "Stokes U / I"),
    "u_error": (_FRACTION, None, "Standard error of u"),
    "qu_covariance": (_CHANCE, None, "Covariance of q and u"),
    "systematic_error": (_FRACTION, None, "Of q and of u; it is included in all errors and in the MDP"),
    "significance": (_ANGLE, None, "Against no polarization, in Gaussian sigmas, one-sided"),
    "p_value": (_CHANCE, None, "Chance that an unpolarized source reaches the fraction"),
    "p_value_is_limit": (bool, None, "If true, no trial reached the fraction, and p_value is an upper limit"),
    "mdp99": (_FRACTION, None, "Minimum detectable polarization at 99 %"),
    "mdp99_error": (_FRACTION, None, "Error of mdp99 from the finite number of trials"),
    "mdp99_closed_form": (_FRACTION, None, "The MDP from the covariance"),
    "calibration": (_FRACTION, None, "Pi_100, or mu_100 for the standard method"),
    "calibration_error": (_FRACTION, None, "Standard error of the calibration"),
    "counts_before_cuts": (_COUNTS, None, "The source's events for which the forecast was asked"),
    "counts": (_COUNTS, None, "Events after the cuts"),
    "background_counts": (_COUNTS, None, "Background events expected among them"),
    "source_counts": (_COUNTS, None, "The source's events among them"),
    "source_counts_error": (_COUNTS, None, "Standard error of source_counts"),
    "selection": (str, None, "The cuts"),
    "failed": (str, None, "Why the bin has no result"),
}
_OF_EVENTS = "counts", "background_counts", "source_counts", "calibration", "time_average"
# FITS would cut a longer comment in the middle of a word.
_COMMENT_WIDTH = 70


class ResultTable(Table):  # type: ignore[misc]
    """An astropy table that takes the form of a paper's table when it is written as LaTeX."""

    _own_columns: ClassVar[Columns] = _COLUMNS
    _layout: ClassVar[Layout] = RESULTS

    @classmethod
    def _of(cls, rows: Sequence[Mapping[str, Any]], warnings: Sequence[str], about: Sequence[str]) -> Self:
        """The table of those rows. The lines `about` and the warnings become its comments."""
        present = {name for row in rows for name in row}
        columns = [
            _column(name, *kind, [row.get(name) for row in rows])
            for name, kind in cls._own_columns.items()
            if name in present
        ]
        remarks = [*about, *(f"Warning: {text}" for text in warnings)]
        comments = [line for text in remarks for line in textwrap.wrap(_ascii(text), _COMMENT_WIDTH)]
        return cls(columns, meta={"comments": comments} if comments else {})

    def write(self, *arguments: Any, **options: Any) -> None:
        """Write the table, as `astropy.table.Table.write` does.

        Args:
            arguments: The file or its name.
            options: astropy's, such as `format`, `overwrite`, `caption` and `latexdict`.
        """
        target = arguments[0] if arguments else None
        name = fspath(target) if isinstance(target, str | PathLike) else getattr(target, "name", "")
        form = options.get("format") or ("latex" if str(name).endswith(".tex") else "")
        if form.removeprefix("ascii.") in ("latex", "aastex"):
            units = {name: unit for name, (_, unit, _) in self._own_columns.items()}
            write_latex(Table(self), self._layout, units, *arguments, **options | {"format": form})
        else:
            Table(self).write(*arguments, **options)


def results_table(
    whole: Sequence[Forecast],
    binned: Sequence[BinnedResult],
    warnings: Sequence[str],
    about: Sequence[str] = (),
) -> ResultTable:
    """A row for each result and each bin. The lines `about` and the warnings become the comments."""
    rows = [_row(result) | ({"axis": "whole"} if binned else {}) for result in whole]
    rows += [row for one in binned for row in _bin_rows(one)]
    notes = [SHARED_COUNTS] * any(one.axis == TRUE_ENERGY for one in binned)
    return ResultTable._of(rows, warnings, [*about, *notes])


def _row(result: Forecast) -> dict[str, Any]:
    row = {name: getattr(result, name) for name in _COLUMNS if hasattr(result, name)}
    row |= {"uncorrected": result.calibration is None, "selection": str(result.selection)}
    if not result._has_counts:
        row = {name: value for name, value in row.items() if not name.startswith(_OF_EVENTS)}
    if not isinstance(result, Result):
        return row | ({} if result._asked_counts is None else {"counts_before_cuts": result._asked_counts})
    (qq, qu), (_, uu) = result.covariance
    row["fraction_low"], row["fraction_high"] = result.fraction_interval
    row["angle_low_deg"], row["angle_high_deg"] = result.angle_interval_deg
    row |= {"q_error": math.sqrt(qq), "u_error": math.sqrt(uu), "qu_covariance": qu}
    row["p_value_is_limit"] = result._p_value_is_limit
    if result.systematic is not None:
        row["fraction_systematic"] = result.systematic.fraction
        row["angle_systematic_deg"] = result.systematic.angle_deg
        row["includes_systematic"] = result.systematic.is_included
    return row


def _bin_rows(binned: BinnedResult) -> Iterator[dict[str, Any]]:
    # A bin with no result still has every column, even if no bin has one.
    first = next((_row(result) for result in binned.results if result), {})
    blank = dict.fromkeys(name for name in _COLUMNS if not _is_optional(name))
    blank |= {name: first.get(name) for name in ("convention", "uncorrected")}
    for (low, high), result, why in zip(binned.bins, binned.results, binned.failed, strict=True):
        axis = binned.axis
        place = {"method": binned.method, "axis": axis, f"{axis}_low": low, f"{axis}_high": high}
        if band := binned.band:
            place |= {"axis": f"{axis} and energy", "energy_low": band[0], "energy_high": band[1]}
        yield (_row(result) if result else blank | {"failed": why}) | place


def _is_optional(name: str) -> bool:
    return (
        name.endswith(("_systematic", "_systematic_deg"))
        or name == "counts_before_cuts"
        or name.startswith(tuple(AXIS_UNITS))
    )


def _column(name: str, kind: type | str, unit: str | None, description: str, values: list[Any]) -> Column:
    about: dict[str, object] = {"name": name, "unit": unit, "description": description}
    if kind is bool:
        # FITS would bring a masked truth value back as true.
        return Column([bool(value) for value in values], **about)
    mask = [value is None for value in values]
    if kind is str:
        data: list[Any] = [_ascii(value or "") for value in values]
    else:
        data, about["format"] = [math.nan if value is None else float(value) for value in values], kind
    return MaskedColumn(data, mask=mask, **about) if any(mask) else Column(data, **about)


def _ascii(text: str) -> str:
    """The text with escapes for all but ASCII: FITS takes nothing else, and a file's name can."""
    return "".join(one if " " <= one <= "~" else one.encode("unicode_escape").decode() for one in text)
